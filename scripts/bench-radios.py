#!/usr/bin/env python3
"""Measures `tiot decode` beside GNU Radio, and prints the tables of docs/performance.md.

TIOT names the binary (default target/release/tiot). It needs numpy and matplotlib. GNU Radio,
gr-lora_sdr and gr-ieee802-15-4 are measured if this Python can import them, and
ice9-bluetooth-sniffer if it is on the PATH.
"""

import argparse
import functools
import importlib
import itertools
import json
import os
import platform
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from radio_bench import channels, peers, rf
from radio_bench.rf import Signal

TIOT = os.environ.get("TIOT", "target/release/tiot")
BUILD = "cargo build --release -p tiot -p tiot-blocks --bins --examples"
FRAMES = 200
RUNS = 3
# Of the bursts that rf.air returns, and a level at which it adds no noise.
AMPLITUDE = 0.2
NO_NOISE = 300

Samples = rf.Array
Curve = dict[float, float]


@dataclass(frozen=True)
class Phy:
    """A standard trial, and the receiver that tiot is compared with."""

    name: str
    title: str
    axis: str
    noise_bandwidth: float
    levels: Sequence[float]
    peer: str
    peer_levels: Sequence[float] = ()


def steps(first: float, last: float, step: float) -> list[float]:
    return [first + step * k for k in range(round((last - first) / step) + 1)]


# fmt: off
PHYS = [
    Phy("lora", "LoRa SF9, 500 kHz", "SNR", 500e3, steps(-19, -16, 0.5),
        "gr-lora_sdr", steps(-15, -12, 1)),
    Phy("oqpsk", "O-QPSK 2450 MHz", "Eb/N0", 250e3, steps(2, 7, 0.5),
        "gr-ieee802-15-4", steps(10, 16, 1)),
    Phy("ble", "BLE 1M", "Eb/N0", 1e6, steps(3.5, 8, 0.5),
        *((peers.ICE9, steps(14, 30, 2)) if peers.is_installed(peers.ICE9) else ("gfsk_demod", steps(10, 20, 2)))),
    Phy("sun-fsk", "SUN FSK 50 kb/s", "Eb/N0", 50e3, steps(5, 10, 0.5),
        "gfsk_demod", steps(12, 22, 2)),
    Phy("sun-oqpsk", "SUN O-QPSK mode 0", "Eb/N0", 6250, steps(1, 5, 0.5), "ideal receiver"),
]
# fmt: on


@dataclass
class Rates:
    """The share of frames received at each level."""

    phy: Phy
    ours: Curve = field(default_factory=dict)
    theirs: Curve = field(default_factory=dict)
    false: int = 0


@dataclass(frozen=True)
class Decoded:
    """What a run of `tiot decode` printed, and what the whole process used."""

    payloads: list[bytes]
    cpu_seconds: float
    peak_megabytes: float


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()


def encode(spec: str, rate: float, payload: bytes) -> Samples:
    command = [TIOT, "encode", "-", "--phy", spec, "--rate", str(rate), "--gap", "0"]
    run = subprocess.run([*command, "--payload", payload.hex()], capture_output=True, check=True)
    burst = np.frombuffer(run.stdout, np.complex64)
    return burst / np.sqrt(np.mean(np.abs(burst) ** 2))


def decode(path: Path, rate: float, specs: Sequence[str], watch_memory: bool = False) -> Decoded:
    command = [TIOT, "decode", str(path), "--json", "--rate", str(rate)]
    command += [f"--phy={spec}" for spec in specs]
    quiet = {**os.environ, "TIOT_LOG": "error"}
    with tempfile.TemporaryFile() as lines, subprocess.Popen(command, stdout=lines, env=quiet) as child:
        peak = peak_megabytes(child.pid) if watch_memory else 0
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit(f"{' '.join(command)} failed")
        lines.seek(0)
        payloads = [bytes.fromhex(json.loads(line)["payload"]) for line in lines]
    return Decoded(payloads, usage.ru_utime + usage.ru_stime, peak)


def peak_megabytes(pid: int) -> float:
    """Follows a child until it ends. Its `ru_maxrss` would include this process's memory."""
    peak = 0.0
    while marks := [x for x in Path(f"/proc/{pid}/status").read_text().splitlines() if "VmHWM" in x]:
        peak = int(marks[0].split()[1]) * 1024 / 1e6
        time.sleep(0.05)
    return peak


@functools.lru_cache(maxsize=1)
def ingredients(name: str, seed: int) -> tuple[Signal, Samples]:
    """A trial's bursts and its noise apart, since modulating is too slow to do for each level."""
    clean = sun_oqpsk_trial(seed) if name == "sun-oqpsk" else rf.trial(name, NO_NOISE, FRAMES, seed)
    noise = np.random.default_rng([seed, 1]).standard_normal(2 * len(clean.samples), np.float32)
    return clean, noise.view(np.complex64)


def signal(phy: Phy, level: float, seed: int) -> Signal:
    """The standard trial, with the noise level and the scale that rf.air gives it."""
    clean, noise = ingredients(phy.name, seed)
    deviation = (clean.rate / phy.noise_bandwidth * 10 ** (-level / 10) / 2) ** 0.5
    samples = noise * np.float32(AMPLITUDE * deviation)
    samples += clean.samples
    samples *= np.float32(1 / max(1, deviation))
    return replace(clean, samples=samples)


def sun_oqpsk_trial(seed: int) -> Signal:
    # No outside modulator exists, so this trial takes tiot's and adds the same errors.
    rate, center, bit_rate = 400e3, 868.3e6, 6250
    rng = np.random.default_rng(seed)
    sent = [rng.bytes(30) for _ in range(FRAMES)]
    errors = rng.uniform(-20e-6, 20e-6, FRAMES)
    bursts = []
    for payload, error in zip(sent, errors, strict=True):
        fine = encode("sun-oqpsk", 8 * rate / (1 + error), payload)
        bursts.append(fine[rng.integers(8) :: 8])
    carriers = iter(errors * center)
    samples = rf.air(bursts, rate, rng, NO_NOISE, bit_rate, 0.01, lambda: next(carriers))
    return Signal(samples, rate, center, "sun-oqpsk", sent)


def run_tiot(trial: Signal) -> tuple[list[bytes], float]:
    with tempfile.NamedTemporaryFile(suffix=".cf32") as file:
        trial.samples.tofile(file.name)
        run = decode(Path(file.name), trial.rate, [trial.spec])
    return run.payloads, run.cpu_seconds


def threshold(curve: Curve) -> str:
    """The level from which 90% of the frames arrive, between the two nearest points."""
    points = sorted(curve.items())
    if not points:
        return "not measured"
    if points[-1][1] < 0.9:
        return f"not reached ({points[-1][1]:.0%} at {points[-1][0]:g} dB)"
    for (low, worse), (high, better) in reversed(list(itertools.pairwise(points))):
        if worse < 0.9:
            return f"{low + (high - low) * (0.9 - worse) / (better - worse):.1f} dB"
    return f"below {points[0][0]:g} dB"


def against_peer(phy: Phy, seed: int) -> Rates:
    rates = Rates(phy)
    peer_levels = phy.peer_levels if peers.is_installed(phy.peer) else ()
    for level in sorted({*phy.levels, *peer_levels}):
        trial = signal(phy, level, seed)
        got = set(run_tiot(trial)[0])
        rates.ours[level] = len(got & set(trial.sent)) / FRAMES
        rates.false += len(got - set(trial.sent))
        if level in peer_levels:
            rates.theirs[level] = peers.receive(phy.peer, trial)[0] / FRAMES
        print(phy.name, level, rates.ours[level], rates.theirs.get(level, ""), file=sys.stderr)
    return rates


def against_ideal(phy: Phy) -> Rates:
    """SUN O-QPSK has no peer. An example program compares it with an ideal receiver."""
    rates = Rates(phy)
    program = Path(TIOT).parent / "examples/sun_oqpsk_trial"
    if not program.exists():
        print(f"{program} is missing; run `{BUILD}`", file=sys.stderr)
        return rates
    output = subprocess.check_output([str(program), str(FRAMES), *map(str, phy.levels)])
    for point in map(json.loads, output.splitlines()[:-1]):
        rates.ours[point["eb_n0_db"]] = point["tiot"] / FRAMES
        rates.theirs[point["eb_n0_db"]] = point["ideal"] / FRAMES
        rates.false += point["false"]
    return rates


def sensitivity(phys: Sequence[Phy], seed: int, figure: Path) -> None:
    results = [against_peer(phy, seed) if phy.peer_levels else against_ideal(phy) for phy in phys]
    rows = [
        [
            f"{rates.phy.title} ({rates.phy.axis})",
            threshold(rates.ours),
            f"{rates.phy.peer}: {threshold(rates.theirs)}",
            f"{rates.false} in {FRAMES * len(rates.ours)}",
        ]
        for rates in results
    ]
    table(["90% of frames", "tiot", "Compared with", "tiot's wrong frames"], rows)
    plot(results, figure)


def plot(results: Sequence[Rates], path: Path) -> None:
    importlib.import_module("matplotlib").rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "tiot"})
    figure = importlib.import_module("matplotlib.figure").Figure(figsize=(10.5, 6), layout="constrained")
    for index, rates in enumerate(results):
        phy = rates.phy
        axes = figure.add_subplot(2, 3, index + 1)
        for label, curve, style in [("tiot", rates.ours, "o-"), (phy.peer, rates.theirs, "s--")]:
            if curve:
                lost = [100 * (1 - share) for share in curve.values()]
                axes.plot(list(curve), lost, style, label=label, markersize=3.5)
        axes.axhline(10, color="grey", linewidth=0.8, linestyle=":")
        axes.set(title=phy.title, xlabel=f"{phy.axis} (dB)", ylabel="Frames lost (%)", ylim=(-3, 103))
        axes.grid(alpha=0.25)
        axes.legend(loc="upper right")
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def speed_row(phy: Phy, seed: int) -> list[str]:
    once = signal(phy, 0 if phy.name == "lora" else 25, seed)
    copies = max(1, 30_000_000 // len(once.samples))
    trial = Signal(np.tile(once.samples, copies), once.rate, once.center, once.spec, once.sent)
    ours, theirs = [], []
    # Taking turns gives both the same share of whatever else the machine is doing.
    for _ in range(RUNS):
        payloads, seconds = run_tiot(trial)
        if len(payloads) < 0.99 * copies * FRAMES:
            sys.exit(f"{phy.name}: tiot lost frames in the speed trial")
        ours.append(len(trial.samples) / seconds / 1e6)
        if peers.is_installed(phy.peer):
            theirs.append(len(trial.samples) / peers.receive(phy.peer, trial)[1] / 1e6)
    row = [phy.title, f"{trial.rate / 1e6:g} MS/s", f"{statistics.median(ours):.0f}"]
    if not theirs:
        return [*row, "not measured" if phy.peer_levels else "none", ""]
    ratio = statistics.median(ours) / statistics.median(theirs)
    return [*row, f"{phy.peer}: {statistics.median(theirs):.1f}", f"{ratio:.1f}×"]


def real_channels(pattern: str, frames: int, seed: int) -> None:
    def row(case: channels.Case) -> list[str]:
        trial, others = channels.build(case, frames, seed)
        got = Counter(run_tiot(trial)[0])
        right, wrong = got & Counter(trial.sent), got - Counter(trial.sent + others)
        return [f"{case.phy} {case.title}", f"{right.total()} of {frames}", str(wrong.total())]

    chosen = (case for case in channels.cases() if re.search(pattern, f"{case.phy} {case.title}"))
    table(["Case", "Received", "Wrong, with `crc` ok"], map(row, chosen))


def load_row(title: str, rate: float, tunings: Sequence[tuple[str, float]], seconds: float) -> list[str]:
    """Listens to noise, then to every channel busy half of the time, 10 dB above the noise."""
    rng = np.random.default_rng(1)
    samples = rng.standard_normal(2 * int(rate * seconds), np.float32).view(np.complex64)
    specs = [spec for spec, _ in tunings]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "load.cf32"
        samples.tofile(path)
        idle = statistics.median(decode(path, rate, specs).cpu_seconds for _ in range(3))
        sent = 0
        for spec, bandwidth in tunings:
            variants = {spec.replace("sf=any", f"sf={sf}") for sf in range(7, 13)}
            bursts = [encode(variant, rate, b"\x42\x12" + rng.bytes(18)) for variant in sorted(variants)]
            at = 0
            for burst in itertools.cycle(bursts):
                at += int(len(burst) * rng.uniform(0.5, 1.5))
                if at + len(burst) > len(samples):
                    break
                samples[at : at + len(burst)] += burst * np.sqrt(20 * bandwidth / rate)
                at, sent = at + len(burst), sent + 1
        samples.tofile(path)
        runs = [decode(path, rate, specs) for _ in range(3)]
    busy = statistics.median(run.cpu_seconds for run in runs)
    return [title, f"{idle / seconds:.0%}", f"{busy / seconds:.0%}", f"{len(runs[0].payloads)} of {sent}"]


def loads() -> None:
    lora = [(f"lora:sf=any,bw=125k,offset={k}k", 125e3) for k in range(-700, 701, 200)]
    # Centred on 2412.5 MHz: channels 11 to 14, and BLE channel 4 between 12 and 13.
    mixed = [(f"oqpsk:offset={mhz}M", 2e6) for mhz in (-7.5, -2.5, 2.5, 7.5)]
    mixed.append(("ble:channel=4,offset=-0.5M", 1e6))
    # Centred on 2441 MHz, with the channels in order of frequency.
    order = [37, *range(11), 38, *range(11, 37), 39]
    ble = [(f"ble:channel={channel},offset={2 * slot - 39}M", 1e6) for slot, channel in enumerate(order)]
    rows = [
        load_row("8 LoRa channels of 125 kHz, SF7 to 12, from 2 MS/s", 2e6, lora, 12),
        load_row("4 O-QPSK channels and 1 BLE channel from 20 MS/s", 20e6, mixed, 2),
        load_row("40 BLE channels from 80 MS/s", 80e6, ble, 0.5),
    ]
    table(["Share of one core in real time", "Idle", "Busy", "Frames received"], rows)


def memory() -> None:
    """A sparse file: a frame in noise at every 100 MB, and zeros between."""
    rate, size, spec = 2e6, 10**10, "lora"
    rng = np.random.default_rng(1)
    stretch = rf.air([encode(spec, rate, bytes(30))], rate, rng, 0, 500e3, 0.05)
    offsets = range(0, size, 10**8)
    with tempfile.NamedTemporaryFile(suffix=".cf32") as file:
        for offset in offsets:
            file.seek(offset)
            file.write(stretch.tobytes())
        file.truncate(size)
        run = decode(Path(file.name), rate, [spec], watch_memory=True)
    row = ["10 GB, LoRa SF9", f"{run.peak_megabytes:.0f} MB", f"{len(run.payloads)} of {len(offsets)}"]
    table(["File", "Peak resident memory", "Frames received"], [row])


def main() -> None:
    parts = ["sensitivity", "channels", "speed", "loads", "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="default: all")
    parser.add_argument("--phy", choices=[phy.name for phy in PHYS], action="append", help="default: all")
    parser.add_argument("--case", default="", help="a regular expression that picks among the channels")
    parser.add_argument("--frames", type=int, default=100, help="for each of the channels")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--figure", type=Path, default=Path("docs/error-rates.svg"))
    args = parser.parse_args()
    if not shutil.which(TIOT):
        parser.error(f"{TIOT} is missing; run `{BUILD}`, or set TIOT")
    # GNU Radio logs to standard output, where the tables go.
    os.environ["GR_CONF_LOG_LOG_LEVEL"] = "error"
    rf.check()
    phys = [phy for phy in PHYS if phy.name in (args.phy or [phy.name])]
    parts = args.only or parts

    print(f"{platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}\n")
    if "sensitivity" in parts:
        sensitivity(phys, args.seed, args.figure)
    if "channels" in parts:
        real_channels(args.case, args.frames, args.seed)
    if "speed" in parts:
        header = ["Million samples a CPU second", "Input", "tiot", "Peer", "Ratio"]
        table(header, [speed_row(phy, args.seed) for phy in phys])
    if "loads" in parts:
        loads()
    if "memory" in parts:
        memory()


if __name__ == "__main__":
    main()

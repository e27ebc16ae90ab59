#!/usr/bin/python3
"""Measures the Companion's receiver beside GNU Radio's gfsk_demod, on the same BLE recordings.

It needs GNU Radio, and the blocks from `tiot install gnuradio` on PYTHONPATH. The modem's process is counted too.
"""

import gc
import importlib
import resource
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

np: Any = importlib.import_module("numpy")
gr_tiot: Any = importlib.import_module("gr_tiot")
gr, blocks, digital, filters = (
    importlib.import_module(f"gnuradio.{name}") for name in ["gr", "blocks", "digital", "filter"]
)

RATE = 4e6
SAMPLES = 30_000_000
RUNS = 3


def record(path: Path, gap: str) -> int:
    """Writes frames of 30 octets that lie `gap` apart, in noise, and gives their number."""
    rng = np.random.default_rng(1)
    payloads = ["421e" + rng.bytes(30).hex() for _ in range(20)]
    encode = [gr_tiot.modem.binary(), "encode", "-", "--phy=ble", f"--rate={RATE}", f"--gap={gap}", "--payload"]
    clean = np.frombuffer(subprocess.run([*encode, *payloads], check=True, capture_output=True).stdout, np.complex64)
    noisy = clean + 0.05 * rng.standard_normal(2 * len(clean), np.float32).view(np.complex64)
    repeats = -(-SAMPLES // len(noisy))
    np.tile(noisy, repeats).tofile(path)
    return repeats * len(payloads)


def cpu_seconds() -> float:
    usages = map(resource.getrusage, [resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN])
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def companion(path: Path) -> int:
    top, receiver, store = gr.top_block(), gr_tiot.Receiver("ble", RATE), blocks.message_debug()
    top.connect(blocks.file_source(gr.sizeof_gr_complex, str(path)), receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    top.run()
    # A child's time counts once it has ended, and new settings end it.
    receiver.configure("ble", RATE)
    return int(store.num_messages())


def gfsk_demod(path: Path) -> None:
    top, source = gr.top_block(), blocks.file_source(gr.sizeof_gr_complex, str(path))
    low_pass = filters.fft_filter_ccf(1, filters.firdes.low_pass(1, RATE, 550e3, 550e3 / 3))
    top.connect(source, low_pass, digital.gfsk_demod(4, np.pi / 8), blocks.null_sink(1))
    top.run()


def speed(run: Callable[[Path], object], path: Path) -> float:
    """Million samples a CPU second."""
    times = []
    for _ in range(RUNS):
        gc.collect()
        start = cpu_seconds()
        run(path)
        times.append(cpu_seconds() - start)
    return path.stat().st_size / 8e6 / statistics.median(times)


def main() -> None:
    print("| Gap between frames | Frames heard | tiot Receiver | gfsk_demod | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ble.cf32")
        for gap in ["500us", "20ms"]:
            sent = record(path, gap)
            ours, peer = speed(companion, path), speed(gfsk_demod, path)
            print(f"| {gap} | {companion(path)} of {sent} | {ours:.0f} | {peer:.0f} | {ours / peer:.1f} |")


if __name__ == "__main__":
    main()

"""Usage: compat_check.air RELEASED PRESENT, which are two tiot binaries. Each serves the other's nodes on loopback."""

import filecmp
import json
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from firmware_check.image import Failure
from firmware_check.live import check
from firmware_check.process import Process, until

# BLE cuts packets into fragments. The quorum of 3 needs votes from both radios.
SITE = """
name = "shed"
radio = [
    { name = "fsk", phy = "sun-fsk", frequency = "868.95MHz" },
    { name = "ble", phy = "ble", frequency = "2402MHz" },
]
link = [{ radio = "fsk", udp = "127.0.0.1:%d" }, { radio = "ble", udp = "127.0.0.1:%d" }]
device = [
    { name = "button", radio = "fsk", handlers = ["press"] },
    { name = "bell", radio = "ble", handlers = ["ring"] },
    { name = "door", radio = "ble", handlers = ["open"] },
    { name = "lamp", radio = "fsk", handlers = ["on"] },
]

[[chain]]
name = "call"
rule = [
    { when = "button:press", then = "bell:ring" },
    { when_all = ["bell:ring", "door:open"], then = "lamp:on" },
]
"""
ROUNDS = 4


def free_ports() -> tuple[int, int]:
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as two:
        one.bind(("127.0.0.1", 0))
        two.bind(("127.0.0.1", 0))
        return one.getsockname()[1], two.getsockname()[1]


class Site:
    def __init__(self, gateway: Path, nodes: Path, folder: Path) -> None:
        self.gateway, self.nodes, self.folder = gateway, nodes, folder
        self.file, self.data = folder / "site.toml", folder / "data"
        self.started: list[Process] = []
        self.running: dict[str, Process] = {}

    def command(self, *arguments: str | Path) -> str:
        done = subprocess.run([self.gateway, *arguments], capture_output=True, text=True)
        if done.returncode:
            raise Failure(f"tiot {arguments[0]} failed: {done.stdout}{done.stderr}")
        return done.stdout

    def restart(self, name: str) -> None:
        if name in self.running:
            self.running[name].kill()
        if name == "gateway":
            process = Process(name, self.gateway, "gateway", self.file, "--data", self.data, "--listen", "127.0.0.1:0")
        else:
            process = Process(name, self.nodes, "node", self.file, name)
        self.started.append(process)
        self.running[name] = process
        process.expect("is running|has joined")

    def causes(self) -> dict[str, list[str]]:
        events = map(json.loads, self.command("events", "--data", self.data, "--json").splitlines())
        return {event["id"]: event["causes"] for event in events}

    def play_round(self, number: int) -> dict[str, list[str]]:
        """Gives the events that it should add, with their causes."""
        press, ring, door, lamp = (f"{name}:{number}" for name in ["button:press", "bell:ring", "door:open", "lamp:on"])
        self.running["button"].type("press\n")
        self.running["door"].type("open\n")
        until(f"{lamp} in the ledger", lambda: lamp in self.causes())
        return {press: [], door: [], ring: [press], lamp: [ring, door]}

    def run(self, title: str) -> None:
        self.command("init", self.folder)
        self.file.write_text(SITE % free_ports())
        expected: dict[str, list[str]] = {}
        try:
            # The gateway and each node are killed once, so they also meet with a history.
            everyone = ["gateway", "button", "bell", "door", "lamp"]
            for number, names in enumerate([everyone, ["button", "bell"], ["gateway"], ["door", "lamp"]], 1):
                for name in names:
                    self.restart(name)
                expected |= self.play_round(number)
            causes = {event: sorted(its) for event, its in self.causes().items()}
            self.command("verify", "--data", self.data)
            check(causes == expected, f"{title}: {len(expected)} events are registered with their causes")
            actions = [sum(len(it.said(f"^{action}$")) for it in self.started) for action in ["ring", "on"]]
            check(actions == [ROUNDS, ROUNDS], f"{title}: each command is carried out once")
            check(not any(it.said("ALARM") for it in self.started), f"{title}: no alarm is raised")
        except Failure:
            for process in self.started:
                print(f"--- {process.name}", *process.lines[-20:], sep="\n", file=sys.stderr)
            raise
        finally:
            for process in self.running.values():
                process.kill()


released, present = map(Path, sys.argv[1:])
try:
    if filecmp.cmp(released, present, shallow=False):
        raise Failure(f"{released} and {present} are the same program")
    with tempfile.TemporaryDirectory() as scratch:
        Site(present, released, Path(scratch) / "one").run("the release's nodes, this gateway")
        Site(released, present, Path(scratch) / "two").run("these nodes, the release's gateway")
except Failure as failure:
    sys.exit(f"air: {failure}")

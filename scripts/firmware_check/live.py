"""Three images under QEMU and a C program, as the nodes of a real gateway."""

import json
import shutil
import signal
import subprocess
import sys
import urllib.request
from collections import Counter
from pathlib import Path
from typing import Any

from .image import Failure
from .process import Process, until

HERE = Path(__file__).resolve().parent
RUN_QEMU = HERE.parent.parent / "node-fw/boards/cortex-m3/run-qemu"
# What one press of the hub's button leads to.
CASCADE = ["press", "ring", "flash", "log"]
PRESSES = 8


def check(holds: object, what: str) -> None:
    if not holds:
        raise Failure(f"not so: {what}")
    print(f"ok: {what}", flush=True)


class Site:
    def __init__(self, tiot: Path, built: Path, folder: Path) -> None:
        self.tiot, self.built, self.folder = tiot, built, folder
        self.processes: list[Process] = []
        self.url = ""

    def command(self, *arguments: str | Path) -> None:
        done = subprocess.run([self.tiot, *arguments], capture_output=True, text=True)
        if done.returncode:
            raise Failure(f"tiot {arguments[0]} failed: {done.stdout}{done.stderr}")

    def start(self, name: str, *command: str | Path) -> Process:
        self.processes.append(Process(name, *command))
        return self.processes[-1]

    def boot(self, device: str, image: str) -> Process:
        return self.start(device, RUN_QEMU, self.built / f"{image}.elf", self.folder / f"{device}.bin")

    def get(self, route: str) -> Any:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{self.url}/api/v1/{route}?limit=1000", timeout=60) as answer:
            return json.load(answer)

    def sections(self) -> list[Any]:
        return [section for block in self.get("blocks")["blocks"] for section in block.get("sections", [])]

    def registered(self) -> Counter[str]:
        return Counter(event["id"].rsplit(":", 1)[0] for section in self.sections() for event in section["events"])

    def await_events(self, handler: str, count: int) -> None:
        until(f"{count} of {handler} in the ledger", lambda: self.registered()[handler] >= count)

    def run(self) -> int:
        """Gives the hub's peak stack."""
        try:
            return self._run()
        except Failure:
            for process in self.processes:
                print(f"{process.name} said:", *process.lines[-20:], sep="\n    ", file=sys.stderr)
            raise
        finally:
            for process in self.processes:
                process.kill()

    def _run(self) -> int:
        site, data = self.folder / "site.toml", self.folder / "data"
        self.command("init", self.folder)
        shutil.copy(HERE / "site.toml", site)
        for device in ["hub", "door", "porch", "lamp"]:
            self.command("provision", "write", site, device, "--out", self.folder)
        gateway = self.start("gateway", self.tiot, "gateway", site, "--data", data, "--listen", "127.0.0.1:0")
        hub, door, porch = self.boot("hub", "node"), self.boot("door", "sensor"), self.boot("porch", "actuator")
        lamp = self.start("lamp", self.built / "lamp", self.folder / "lamp.bin", self.folder / "lamp.port")
        self.url = gateway.expect(r"serving (http://[\d.:]+)")[1]
        check(hub.expect(r"^joined, chains (\d+)")[1] == "5", "the hub joins as a miner of 5 chains")

        for light in ["on", "off"]:
            door.type(" ")
            porch.expect(f"^LED {light}")
            self.await_events(f"porch:{light}", 1)
        check(len(porch.said("^LED")) == 2, "the example sensor switches the example actuator")

        for press in range(1, PRESSES - 1):
            hub.type("0")
            self.await_events("hub:log", press)
        hub.type("?")
        check(hub.expect(r"^kept (\d+)")[1] == "20", "its events and commands fill its cut of 20")
        stack = int(hub.expect(r"^stack (\d+)")[1])

        # One power cut with an event that the gateway has yet to read, and one amid commands.
        gateway.child.send_signal(signal.SIGSTOP)
        hub.type("0")
        hub.expect("^event press", PRESSES - 1)
        hub.kill()
        gateway.child.send_signal(signal.SIGCONT)
        second = self.boot("hub", "node")
        self.await_events("hub:log", PRESSES - 1)
        rings = len(second.said("^command ring"))
        second.type("0")
        second.expect("^command ring", rings + 1)
        second.kill()
        third = self.boot("hub", "node")
        self.await_events("hub:log", PRESSES)
        third.type("?")
        stack = max(stack, int(third.expect(r"^stack (\d+)")[1]))

        self.await_events("lamp:on", 2)
        until("the C program's failure in the ledger", lambda: "no bulb" in str(self.get("commands")))
        values = [event["value"] for event in self.get("events")["events"] if "value" in event]
        check(values == [-11.4, "abcdefghijklmnopqrstuvwxyz012345"], "the C program's values are in the ledger")
        self._audit([hub, second, third])
        check(lamp.child.poll() is None, "the C program's checks hold, across a reset during a command")
        self.command("verify", "--data", data)
        print("ok: the ledger verifies")
        return stack

    def _audit(self, lives: list[Process]) -> None:
        expected = {f"hub:{handler}": PRESSES for handler in CASCADE}
        expected |= {"door:opened": 1, "door:closed": 1, "porch:on": 1, "porch:off": 1, "lamp:button": 2, "lamp:on": 2}
        expected |= {"lamp:dial": 1}
        check(self.registered() == expected, "across two power cuts, each event is registered exactly once")
        commands = [int(said[1]) for life in lives for said in life.said(r"^command \w+ (\d+)$")]
        interrupted = {int(said[1]) for life in lives for said in life.said(r"^interrupted \w+ (\d+)$")}
        check(
            len(set(commands)) == len(commands) and set(commands) | interrupted == set(range(1, 3 * PRESSES + 1)),
            "and each command is carried out exactly once",
        )
        votes = [section["votes"] for section in self.sections() if section["chain"]]
        proposed, voted = (sum(miners[place] == "hub" for miners in votes) for place in (0, 1))
        check(proposed and voted, f"the hub proposed {proposed} blocks, and voted for {voted} more")

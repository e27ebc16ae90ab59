"""Programs whose output a check waits for."""

import re
import subprocess
import threading
import time
from collections.abc import Callable
from pathlib import Path

from .image import Failure

# In seconds. Only a failure takes this long.
PATIENCE = 180


def until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"waited in vain for {what}")
        time.sleep(0.05)


class Process:
    def __init__(self, name: str, *command: str | Path) -> None:
        self.name = name
        self.lines: list[str] = []
        self.child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self.reader = threading.Thread(target=self._read, daemon=True)
        self.reader.start()

    def _read(self) -> None:
        for line in self.child.stdout or []:
            self.lines.append(line.decode(errors="replace").rstrip())

    def type(self, keys: str) -> None:
        assert self.child.stdin
        self.child.stdin.write(keys.encode())
        self.child.stdin.flush()

    def said(self, pattern: str) -> list[re.Match[str]]:
        return [match for line in self.lines[:] if (match := re.search(pattern, line))]

    def expect(self, pattern: str, times: int = 1) -> re.Match[str]:
        until(f"{self.name} to say {pattern!r}", lambda: len(self.said(pattern)) >= times or not self.reader.is_alive())
        if len(matches := self.said(pattern)) < times:
            raise Failure(f"{self.name} ended before it said {pattern!r}")
        return matches[times - 1]

    def kill(self) -> None:
        self.child.kill()
        self.child.wait()
        self.reader.join()

"""Runs a Rust modem as a child process, `tiot modem`, and speaks to it over pipes.

Each request and each answer is a 32-bit little-endian length and that many octets. An answer's first octet is 0, or 1
if the rest is a reason for refusing. The child opens with an answer that says whether its settings will do.
"""

import contextlib
import os
import shutil
import struct
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

PROTOCOL = 2
LENGTH = struct.Struct("<I")
# The source of a `tx_eob` tag after which the stream pauses, rather than go on with silence.
PAUSE = "tiot pause"


class ModemError(RuntimeError):
    """The modem cannot be started with these settings, or has gone."""


class Refused(ModemError):
    """The modem turned something down, and says why."""


def spec(name: str, keys: Mapping[str, object], more: str = "") -> str:
    """A PHY as `tiot decode --phy` takes it: spec("lora", {"sf": 7}, "invert=on") is "lora:sf=7,invert=on"."""
    # In a field of the Companion, the bare word any is Python's function of that name.
    settings = [f"{key}={'any' if value is any else value}" for key, value in keys.items()]
    return f"{name}:{','.join(filter(None, [*settings, more]))}"


def binary() -> str:
    """The tiot that installed these blocks, since a desktop's PATH seldom holds ~/.cargo/bin; or else any."""
    with contextlib.suppress(OSError):
        installer = os.fsdecode(Path(__file__).with_name("binary").read_bytes())
        if os.access(installer, os.X_OK):
            return installer
    found = shutil.which("tiot")
    if found is None:
        raise ModemError("cannot find the tiot program; run `tiot install gnuradio` again")
    return found


class Modem:
    """One child process. It ends when its input is closed, so it cannot outlive the flowgraph."""

    def __init__(
        self, role: str, phys: Sequence[str], rate: float, center: float | None, *options: str, keep: Sequence[int] = ()
    ) -> None:
        """The child keeps the file descriptors in `keep`."""
        command = [binary(), "modem", f"--protocol={PROTOCOL}", f"--rate={float(rate)}"]
        command += [f"--phy={phy}" for phy in phys]
        command += [f"--center={float(center)}"] if center else []
        # In a session of its own, Ctrl-C leaves it running until the flowgraph has stopped.
        self._child = subprocess.Popen(
            [*command, role, *options],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            pass_fds=keep,
        )
        assert self._child.stdin and self._child.stdout
        self._requests, self._answers = self._child.stdin, self._child.stdout
        try:
            self._answer()
        except ModemError:
            self.close()
            raise

    def ask(self, request: bytes) -> memoryview:
        """The answer to one request."""
        # If it has gone, reading says so.
        with contextlib.suppress(BrokenPipeError):
            self._requests.write(LENGTH.pack(len(request)))
            self._requests.write(request)
            self._requests.flush()
        return self._answer()

    def close(self) -> None:
        """Ends the child."""
        with contextlib.suppress(BrokenPipeError):
            self._requests.close()
        self._answers.close()
        self._child.wait()

    def _answer(self) -> memoryview:
        (length,) = LENGTH.unpack(self._read(LENGTH.size))
        answer = memoryview(self._read(length))
        if answer[0]:
            raise Refused(bytes(answer[1:]).decode())
        return answer[1:]

    def _read(self, length: int) -> bytes:
        octets = self._answers.read(length)
        if len(octets) < length:
            raise ModemError(f"tiot's modem ended with status {self._child.wait()}")
        return octets

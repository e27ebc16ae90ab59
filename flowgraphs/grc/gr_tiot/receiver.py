"""Samples to PDUs."""

import mmap
import os
import struct
import tempfile
import threading
import time
from collections.abc import Sequence
from typing import IO

import numpy as np
import pmt  # type: ignore[import-not-found]
from gnuradio import blocks, gr  # type: ignore[import-not-found]

from .modem import LENGTH, PAUSE, Modem, Samples

REQUEST = struct.Struct("<QQ")
# Bounds a request. The modem takes up to 2**20.
MAX_SAMPLES = 1 << 17
# A call into Python costs as much as decoding this many samples, so fewer wait a moment for more.
FEW_SAMPLES = 1 << 15
MOMENT_SECONDS = 0.001


class Receiver(gr.hier_block2):  # type: ignore[misc]
    """Publishes a PDU on the port `pdus` for each frame: its payload, and the keys of `tiot decode --json`.

    `phy` is a SPEC as for `tiot decode`, or a list of them. With `failed`, frames whose checksum failed come too.
    """

    def __init__(
        self, phy: str | Sequence[str], samp_rate: float, center_freq: float | None = None, failed: bool = False
    ) -> None:
        stream, nothing = gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        gr.hier_block2.__init__(self, "tiot receiver", stream, nothing)
        self.message_port_register_hier_out("pdus")
        self._inlet = blocks.copy(gr.sizeof_gr_complex)
        self._inlet.set_min_output_buffer(0, 2 * MAX_SAMPLES)
        self._options = ["--failed"] if failed else []
        self._demodulator = _Demodulator(self._inlet)
        self.configure(phy, samp_rate, center_freq)
        self.connect(self, self._inlet, self._demodulator)
        # A buffer is sized for its greediest reader, so with this one the block upstream works in large pieces too.
        self._greedy = blocks.null_sink(gr.sizeof_gr_complex)
        self._greedy.set_output_multiple(MAX_SAMPLES // 2)
        self.connect(self, self._greedy)
        self.msg_connect(self._demodulator, "pdus", self, "pdus")

    def configure(self, phy: str | Sequence[str], samp_rate: float, center_freq: float | None = None) -> None:
        """Changes the settings from the next sample on. If they will not do, it raises and keeps the old ones."""
        phys = [phy] if isinstance(phy, str) else phy
        shared = self._demodulator.shared.fileno()
        options = *self._options, f"--samples=/dev/fd/{shared}"
        self._demodulator.use(Modem("receive", phys, samp_rate, center_freq, *options, keep=[shared]))


class _Demodulator(gr.basic_block):  # type: ignore[misc]
    """Feeds the modem and waits for its answer, so that no frame is under way when the flowgraph ends.

    A frame that reaches to the end of a file comes out only once the modem knows of that end. `stop` is too late,
    since the blocks downstream have been told to finish by then, and Python cannot ask whether its input has ended.
    So this leaves one sample unconsumed, which earns it a last call, and asks the `inlet` before it.
    """

    def __init__(self, inlet: gr.basic_block) -> None:
        gr.basic_block.__init__(self, name="tiot demodulator", in_sig=[np.complex64], out_sig=None)
        self._inlet = inlet
        self._lock = threading.Lock()
        self._modem: Modem | None = None
        # The position of the next sample for the modem.
        self._fed = 0
        self._waited = False
        self.shared = _file_in_memory()
        self.shared.truncate(MAX_SAMPLES * gr.sizeof_gr_complex)
        self._room = np.frombuffer(mmap.mmap(self.shared.fileno(), 0), np.complex64)
        self._port = pmt.intern("pdus")
        self.message_port_register_out(self._port)

    def use(self, modem: Modem) -> None:
        with self._lock:
            old, self._modem = self._modem, modem
        if old:
            old.close()

    def forecast(self, _outputs: int, _streams: int) -> list[int]:
        return [1 if self._inlet.detail().done() else 2]

    def general_work(self, inputs: Sequence[Samples], _outputs: Sequence[Samples]) -> int:
        first, samples = self.nitems_read(0), inputs[0][:MAX_SAMPLES]
        end = first + len(samples)
        last = self._inlet.detail().done() and end == self._inlet.nitems_written(0)
        self._waited = len(samples) < FEW_SAMPLES and not (last or self._waited)
        if self._waited:
            time.sleep(MOMENT_SECONDS)
            return 0
        with self._lock:
            for position in sorted(self._breaks(end) | ({end} if last else set())):
                self._feed(samples[self._fed - first : position - first])
                self._ask(samples[:0])
            self._feed(samples[self._fed - first :])
        self.consume(0, len(samples) - (not last))
        return 0

    def _breaks(self, end: int) -> set[int]:
        """The positions at which the new samples are not continuous."""
        # USRP sources put this tag on the first sample after an overflow or a retune.
        overflows = self.get_tags_in_range(0, self._fed, end, pmt.intern("rx_time"))
        # A frame is reported some symbols after its end, which would be in a transmitter's next burst.
        ends = self.get_tags_in_range(0, self._fed, end, pmt.intern("tx_eob"))
        pauses = {tag.offset + 1 for tag in ends if pmt.eq(tag.srcid, pmt.intern(PAUSE))}
        return {tag.offset for tag in overflows} | pauses

    def _feed(self, samples: Samples) -> None:
        if len(samples):
            self._ask(samples)
            self._fed += len(samples)

    def _ask(self, samples: Samples) -> None:
        """No samples mean a break in the stream."""
        assert self._modem
        self._room[: len(samples)] = samples
        pdus = self._modem.ask(REQUEST.pack(self._fed, len(samples)))
        deserialise, publish, start = pmt.deserialize_str, self.message_port_pub, 0
        while start < len(pdus):
            end = start + LENGTH.size + LENGTH.unpack_from(pdus, start)[0]
            publish(self._port, deserialise(bytes(pdus[start + LENGTH.size : end])))
            start = end


def _file_in_memory() -> IO[bytes]:
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("tiot samples"), "r+b")
    return tempfile.TemporaryFile()

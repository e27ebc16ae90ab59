"""Samples to PDUs."""

import json
import threading
from collections.abc import Sequence

import numpy as np
import pmt  # type: ignore[import-not-found]
from gnuradio import blocks, gr  # type: ignore[import-not-found]

from .modem import Modem, Samples

# Bounds a request. The modem takes up to 2**20.
MAX_SAMPLES = 1 << 16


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
        self._demodulator = _Demodulator(self._inlet, failed)
        self.configure(phy, samp_rate, center_freq)
        self.connect(self, self._inlet, self._demodulator)
        self.msg_connect(self._demodulator, "pdus", self, "pdus")

    def configure(self, phy: str | Sequence[str], samp_rate: float, center_freq: float | None = None) -> None:
        """Changes the settings from the next sample on. If they will not do, it raises and keeps the old ones."""
        phys = [phy] if isinstance(phy, str) else phy
        self._demodulator.use(Modem("receive", phys, samp_rate, center_freq))


class _Demodulator(gr.basic_block):  # type: ignore[misc]
    """Feeds the modem and waits for its answer, so that no frame is under way when the flowgraph ends.

    A frame that reaches to the end of a file comes out only once the modem knows of that end. `stop` is too late,
    since the blocks downstream have been told to finish by then, and Python cannot ask whether its input has ended.
    So this keeps one sample unread, which earns it a last call, and asks the `inlet` before it.
    """

    def __init__(self, inlet: gr.basic_block, failed: bool) -> None:
        gr.basic_block.__init__(self, name="tiot demodulator", in_sig=[np.complex64], out_sig=None)
        self._inlet = inlet
        self._failed = failed
        self._lock = threading.Lock()
        self._modem: Modem | None = None
        # The samples that went to earlier modems, and to all of them.
        self._origin = self._fed = 0
        self._port = pmt.intern("pdus")
        self.message_port_register_out(self._port)

    def use(self, modem: Modem) -> None:
        with self._lock:
            old, self._modem, self._origin = self._modem, modem, self._fed
        if old:
            old.close()

    def forecast(self, _outputs: int, _streams: int) -> list[int]:
        return [1 if self._inlet.detail().done() else 2]

    def general_work(self, inputs: Sequence[Samples], _outputs: Sequence[Samples]) -> int:
        first, samples = self.nitems_read(0), inputs[0][:MAX_SAMPLES]
        last = self._inlet.detail().done() and first + len(samples) == self._inlet.nitems_written(0)
        if not last:
            samples = samples[:-1]
        # USRP sources put this tag on the first sample after an overflow or a retune.
        tags = self.get_tags_in_window(0, 0, len(samples), pmt.intern("rx_time"))
        stretches = np.split(samples, sorted(tag.offset - first for tag in tags))
        with self._lock:
            for stretch in stretches:
                if len(stretch):
                    self._feed(stretch)
                if last or stretch is not stretches[-1]:
                    self._feed(stretch[:0])
        self.consume(0, len(samples))
        return 0

    def _feed(self, samples: Samples) -> None:
        """No samples mean a break in the stream."""
        assert self._modem
        self._fed += len(samples)
        for line in bytes(self._modem.ask(samples.tobytes())).splitlines():
            meta = json.loads(line)
            payload = bytes.fromhex(meta.pop("payload"))
            meta["sample"] += self._origin
            if self._failed or meta["crc"] != "failed":
                data = pmt.init_u8vector(len(payload), list(payload))
                self.message_port_pub(self._port, pmt.cons(pmt.to_pmt(meta), data))

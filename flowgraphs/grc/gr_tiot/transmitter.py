"""PDUs to bursts of samples."""

import threading
import time
from collections import deque
from collections.abc import Sequence

import numpy as np
import pmt  # type: ignore[import-not-found]
from gnuradio import gr  # type: ignore[import-not-found]

from .modem import PAUSE, Modem, Refused, Samples

MAX_WAITING = 1024
# Messages are handled on the thread that calls `work`, so it cannot wait for one and has to poll.
POLL_SECONDS = 0.001


class Transmitter(gr.sync_block):  # type: ignore[misc]
    """Sends each PDU on the port `pdus` as one frame. The checksum is added.

    `phy` is a SPEC, as for `tiot encode`. `padding` is the silence before and after each frame, in seconds.
    Bursts have the tags that SDR sinks look for: their length, `tx_sob` and `tx_eob`. Between them it gives nothing,
    or zeros with `fill`.
    """

    def __init__(
        self,
        phy: str,
        samp_rate: float,
        center_freq: float | None = None,
        amplitude: float = 0.7,
        padding: float = 0.001,
        length_tag: str = "packet_len",
        fill: bool = False,
    ) -> None:
        gr.sync_block.__init__(self, name="tiot transmitter", in_sig=None, out_sig=[np.complex64])
        self._length_tag = length_tag
        self._fill = fill
        self._rest: Samples = np.empty(0, np.complex64)
        self._waiting: deque[bytes] = deque()
        self._lock = threading.Lock()
        self._modem: Modem | None = None
        self.configure(phy, samp_rate, center_freq, amplitude, padding)
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.handle_pdu)

    def configure(
        self,
        phy: str,
        samp_rate: float,
        center_freq: float | None = None,
        amplitude: float = 0.7,
        padding: float = 0.001,
    ) -> None:
        """Changes the settings from the next frame on. If they will not do, it raises and keeps the old ones."""
        options = f"--amplitude={float(amplitude)}", f"--padding={float(padding)}"
        modem = Modem("transmit", [phy], samp_rate, center_freq, *options)
        with self._lock:
            old, self._modem = self._modem, modem
        if old:
            old.close()

    def handle_pdu(self, message: object) -> None:
        data = pmt.cdr(message) if pmt.is_pair(message) else message
        if not pmt.is_u8vector(data):
            self.logger.warn("dropped a message that is not a PDU of bytes")
        elif len(self._waiting) >= MAX_WAITING:
            self.logger.warn(f"dropped a PDU: {MAX_WAITING} are waiting to be sent")
        else:
            self._waiting.append(bytes(pmt.u8vector_elements(data)))

    def work(self, _inputs: Sequence[Samples], outputs: Sequence[Samples]) -> int:
        out, position = outputs[0], self.nitems_written(0)
        if not len(self._rest):
            self._rest = self._next_burst()
            if not len(self._rest):
                return self._idle(out)
            self._tag(position, "tx_sob", pmt.PMT_T)
            if self._length_tag:
                self._tag(position, self._length_tag, pmt.from_long(len(self._rest)))
        count = min(len(out), len(self._rest))
        out[:count] = self._rest[:count]
        self._rest = self._rest[count:]
        if not len(self._rest):
            source = pmt.PMT_F if self._fill else pmt.intern(PAUSE)
            self.add_item_tag(0, position + count - 1, pmt.intern("tx_eob"), pmt.PMT_T, source)
        return count

    def _next_burst(self) -> Samples:
        while self._waiting:
            try:
                with self._lock:
                    assert self._modem
                    return np.frombuffer(self._modem.ask(self._waiting.popleft()), np.complex64)
            except Refused as reason:
                self.logger.warn(f"dropped a PDU: {reason}")
        return np.empty(0, np.complex64)

    def _idle(self, out: Samples) -> int:
        if self._fill:
            out[:] = 0
            return len(out)
        time.sleep(POLL_SECONDS)
        return 0

    def _tag(self, position: int, key: str, value: object) -> None:
        self.add_item_tag(0, position, pmt.intern(key), value)

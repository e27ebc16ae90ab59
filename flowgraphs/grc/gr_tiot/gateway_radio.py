"""A running gateway's samples, both ways."""

from gnuradio import gr, zeromq  # type: ignore[import-not-found]

# How long a call may wait, which is also how long stopping the flowgraph may take.
WAIT_MS = 50
# Messages that wait for a gateway that lags. Beyond these, samples are dropped, and it resynchronises.
BACKLOG = 256


class GatewayRadio(gr.hier_block2):  # type: ignore[misc]
    """Stands for an SDR of `tiot gateway`: the input is what it hears, and the output what it sends.

    `rx` and `tx` are the ZeroMQ addresses of the same names in the site file. Without `tx` there is no output.
    No sample passes through Python.
    """

    def __init__(self, rx: str, tx: str = "") -> None:
        size, outputs = gr.sizeof_gr_complex, 1 if tx else 0
        signatures = gr.io_signature(1, 1, size), gr.io_signature(outputs, outputs, size)
        gr.hier_block2.__init__(self, "tiot gateway radio", *signatures)
        # Tags show the gateway what was lost, and the SDR sink where each burst ends.
        self._heard = zeromq.pub_sink(size, 1, rx, WAIT_MS, pass_tags=True, hwm=BACKLOG)
        self.connect(self, self._heard)
        if tx:
            self._sent = zeromq.sub_source(size, 1, tx, WAIT_MS, pass_tags=True)
            self.connect(self._sent, self)

"""A running gateway whose three SDRs are a flowgraph: the gateway radio block, and the stock blocks in two ways.

The Rust side has written the site's first part, and for each radio a file of its device's hellos.
"""

import socket
import subprocess
import time
import unittest
from pathlib import Path

import gr_tiot
import pmt
from common import payloads, pdu, post, wait_for
from gnuradio import blocks, channels, gr, zeromq
from gr_tiot.modem import binary

RATE, SIZE = 400e3, gr.sizeof_gr_complex
PHY = "sun-fsk:fcs=16,offset=50k"
DIRECT_WELCOME = bytes([0x5C, 18])
EVERY_TYPE = pmt.make_tuple(
    pmt.make_tuple(*map(pmt.to_pmt, [True, False, None, "text", 7, 1 << 40, 0.5, 1j, {"key": 1}])),
    pmt.from_uint64(1),
    pmt.cons(pmt.PMT_T, pmt.make_vector(2, pmt.PMT_F)),
    pmt.init_u8vector(3, [1, 2, 3]),
    pmt.init_s16vector(1, [1]),
    pmt.init_f64vector(1, [1]),
    pmt.init_c32vector(1, [1]),
)


def free_addresses(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    addresses = [f"tcp://127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]
    for listener in listeners:
        listener.close()
    return addresses


class Node:
    """Says hello through `sink`, and listens to `source`."""

    def __init__(self, top, hellos, sink, source):
        self.hellos, self.last = hellos, 0
        self.transmitter, self.heard = gr_tiot.Transmitter(PHY, RATE, fill=True), blocks.message_debug()
        self.receiver, self.samples = gr_tiot.Receiver(PHY, RATE), blocks.vector_sink_c()
        # Adding zeros brings a tag into nearly every message.
        tags, add = blocks.tags_strobe(SIZE, EVERY_TYPE, 500, pmt.intern("key")), blocks.add_cc()
        top.connect(self.transmitter, channels.channel_model(0.02), add, blocks.throttle(SIZE, RATE), sink)
        top.connect(tags, (add, 1))
        top.connect(source, self.receiver)
        top.connect(source, self.samples)
        top.msg_connect(self.receiver, "pdus", self.heard, "store")
        self.welcome = DIRECT_WELCOME + next(hellos)[1:5]

    def is_welcomed(self):
        if time.monotonic() > self.last + 0.25:
            self.last = time.monotonic()
            post(self.transmitter, pdu(next(self.hellos)))
        return any(payload.startswith(self.welcome) for payload in payloads(self.heard))


class Gateway(unittest.TestCase):
    def test_each_device_is_welcomed_and_again_after_the_flowgraph_restarts(self):
        tcp, ipc = free_addresses(4), [f"ipc://{Path.cwd()}/{name}" for name in ("rx", "tx")]
        devices = {
            "block": f"rx={tcp[0]},tx={tcp[1]}",
            "push": f"rx={ipc[0]},tx={ipc[1]},pattern=push-pull,tags=off",
            "pub": f"rx={tcp[2]},tx={tcp[3]},tags=off",
        }
        with open("site.toml", "a") as site:
            for index, (radio, keys) in enumerate(devices.items()):
                site.write(f'[[sdr]]\nradios = "{radio}"\ndevice = "driver=zmq,{keys}"\nrate = "400k"\n')
                site.write(f'center = "{899.95 + index}M"\nlatency = "50ms"\npadding = "5ms"\n')
        hellos = {radio: map(bytes.fromhex, Path(f"{radio}.hellos").read_text().split()) for radio in devices}

        command = [binary(), "gateway", "site.toml", "--data=data", "--listen=127.0.0.1:0", "--pcap=x.pcapng"]
        gateway = subprocess.Popen(command)
        try:
            for _ in range(2):
                welcomes = self.run_flowgraph(hellos, tcp, ipc)
        finally:
            gateway.terminate()
            self.assertEqual(gateway.wait(120), 0)
        for welcome in welcomes:
            self.assertIn(welcome, Path("x.pcapng").read_bytes())

    def run_flowgraph(self, hellos, tcp, ipc):
        top, radio = gr.top_block(), gr_tiot.GatewayRadio(tcp[0], tcp[1])
        nodes = [
            Node(top, hellos["block"], radio, radio),
            Node(top, hellos["push"], zeromq.push_sink(SIZE, 1, ipc[0]), zeromq.pull_source(SIZE, 1, ipc[1])),
            Node(top, hellos["pub"], zeromq.pub_sink(SIZE, 1, tcp[2], key="iq"), zeromq.sub_source(SIZE, 1, tcp[3])),
        ]
        top.start()
        try:
            wait_for(lambda: all([node.is_welcomed() for node in nodes]), "three welcomes")
            wait_for(lambda: self.has_whole_burst(nodes[0].samples), "a burst's tags")
        finally:
            top.stop()
            top.wait()
        return [node.welcome for node in nodes]

    def has_whole_burst(self, sink):
        """Each burst's first sample follows the last one's last. The first may have begun before we connected."""
        tags = [(str(tag.key), tag.offset) for tag in sink.tags()]
        for (key, offset), following in zip(tags, tags[1:], strict=False):
            if key == "tx_eob":
                self.assertEqual(following, ("tx_sob", offset + 1))
        return [key for key, _ in tags[-2:]] == ["tx_sob", "tx_eob"]


if __name__ == "__main__":
    unittest.main()

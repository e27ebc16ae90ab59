"""The receiver and the transmitter among GNU Radio's own blocks."""

import json
import unittest

import gr_tiot
import numpy as np
import pmt
from common import payloads, pdu, post, stored, tiot, wait_for
from gnuradio import blocks, channels, gr

HELLO = b"\x02\x05hello"


def encoded(phy, rate, gap="1ms"):
    tiot("encode", "x.cf32", "--phy", phy, "--rate", rate, "--gap", gap, "--payload", HELLO.hex())
    return np.fromfile("x.cf32", np.complex64)


def receive(samples, receiver, tags=()):
    top, debug = gr.top_block(), blocks.message_debug()
    top.connect(blocks.vector_source_c(samples, tags=tags), receiver)
    top.msg_connect(receiver, "pdus", debug, "store")
    top.run()
    return stored(debug)


class Blocks(unittest.TestCase):
    def test_every_phy_crosses_a_channel_model(self):
        for phy, rate in [
            ("lora:sf=7,bw=125k,offset=100k", 500e3),
            ("ble:channel=38", 4e6),
            ("oqpsk", 4e6),
            ("sun-oqpsk", 400e3),
            ("sun-fsk:offset=-100k", 500e3),
        ]:
            with self.subTest(phy):
                top, debug = gr.top_block(), blocks.message_debug()
                transmitter, receiver = gr_tiot.Transmitter(phy, rate, fill=True), gr_tiot.Receiver(phy, rate)
                top.connect(transmitter, channels.channel_model(0.05, 2000 / rate, 1.0, [1.0], 1), receiver)
                top.msg_connect(receiver, "pdus", debug, "store")
                sent = [HELLO[:-1] + bytes([number]) for number in range(3)]
                for payload in sent:
                    post(transmitter, pdu(payload))
                top.start()
                try:
                    wait_for(lambda debug=debug: debug.num_messages() >= 3, "three frames")
                finally:
                    top.stop()
                    top.wait()
                self.assertEqual(payloads(debug), sent)
                self.assertAlmostEqual(stored(debug)[0][0]["cfo_hz"], 2000, delta=1500)

    def test_a_frame_that_ends_with_the_stream_comes_out_as_decode_prints_it(self):
        for phy, rate in [("lora:sf=7,bw=125k", 250e3), ("oqpsk:channel=15", 4e6), ("ble", 2e6)]:
            with self.subTest(phy):
                found = receive(encoded(phy, rate, gap="0s"), gr_tiot.Receiver(phy, rate, 2425e6))
                printed = json.loads(tiot("decode", "x.cf32", "--phy", phy, "--rate", rate, "--center=2425M", "--json"))
                del printed["time"], printed["payload"]
                self.assertEqual(found, [(printed, HELLO)])

    def test_an_overflow_tag_ends_the_frame_that_it_cuts(self):
        phy = "sun-fsk:rate=100k"
        tiot("encode", "long.cf32", "--phy", phy, "--rate=400k", "--payload", "55" * 100)
        cut = np.fromfile("long.cf32", np.complex64)[:1200]
        samples = np.concatenate([cut, encoded(phy, 400e3), np.zeros(4000, np.complex64)])
        tag = gr.python_to_tag(
            {"offset": len(cut), "key": pmt.intern("rx_time"), "value": pmt.PMT_T, "srcid": pmt.PMT_F}
        )
        [(meta, payload)] = receive(samples, gr_tiot.Receiver(phy, 400e3), [tag])
        self.assertEqual(payload, HELLO)
        self.assertAlmostEqual(meta["sample"], len(cut) + 200, delta=4)
        # Without the tag, what follows the cut is taken for the rest of the first frame.
        for tags, verdicts in [([tag], ["ok"]), ([], ["failed", "ok"])]:
            found = receive(samples, gr_tiot.Receiver(phy, 400e3, failed=True), tags)
            self.assertEqual(sorted(meta["crc"] for meta, _ in found), verdicts)

    def test_bursts_are_tagged_and_bad_pdus_are_dropped(self):
        top, sink = gr.top_block(), blocks.vector_sink_c()
        transmitter = gr_tiot.Transmitter("oqpsk", 4e6, padding=0.0005)
        top.connect(transmitter, sink)
        burst = encoded("oqpsk", 4e6)
        for message in [pdu(HELLO), pmt.intern("text"), pdu(bytes(200)), pdu(b""), pdu(HELLO)]:
            post(transmitter, message)
        top.start()
        try:
            wait_for(lambda: len(sink.tags()) == 6, "two bursts")
        finally:
            top.stop()
            top.wait()
        np.testing.assert_allclose(sink.data(), np.tile(burst, 2), atol=1e-5)
        tags = {(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()}
        n = len(burst)
        one = [(0, "packet_len", n), (0, "tx_sob", True), (n - 1, "tx_eob", True)]
        self.assertEqual(tags, {(start + offset, *rest) for start in (0, n) for offset, *rest in one})

    def test_a_transmitter_wired_straight_is_heard_before_its_next_frame(self):
        phy = "lora:sf=9,bw=125k"
        top, debug = gr.top_block(), blocks.message_debug()
        transmitter, receiver = gr_tiot.Transmitter(phy, 250e3), gr_tiot.Receiver(phy, 250e3)
        top.connect(transmitter, receiver)
        top.msg_connect(receiver, "pdus", debug, "store")
        top.start()
        try:
            for count in range(1, 4):
                post(transmitter, pdu(HELLO))
                wait_for(lambda count=count: debug.num_messages() == count, f"frame {count}")
        finally:
            top.stop()
            top.wait()
        self.assertEqual(payloads(debug), [HELLO] * 3)

    def test_settings_can_change_and_bad_ones_are_explained(self):
        receiver = gr_tiot.Receiver("ble", 4e6)
        receiver.configure(["oqpsk", "sun-fsk"], 4e6)
        for make, words in [
            (lambda: receiver.configure("lroa", 4e6), "did you mean lora"),
            (lambda: gr_tiot.Receiver("oqpsk", 1e6), "needs at least 2000000"),
            (lambda: gr_tiot.Receiver("oqpsk", -1), "not a usable sample rate"),
            (lambda: gr_tiot.Receiver("lora:freq=868M", 1e6), "centre frequency"),
            (lambda: gr_tiot.Receiver([], 1e6), "at least one PHY"),
            (lambda: gr_tiot.Transmitter("lora:sf=any", 1e6), "sf"),
            (lambda: gr_tiot.Transmitter("lora", 1e6, padding=-1), "padding"),
        ]:
            self.assertRaisesRegex(gr_tiot.ModemError, words, make)
        self.assertEqual([payload for _, payload in receive(encoded("oqpsk", 4e6), receiver)], [HELLO])

    def test_decode_reads_what_the_file_meta_sink_writes(self):
        # Headers fall inside both frames. The tags leave a second out before the later one, and retune.
        first, second = encoded("oqpsk", 4e6), encoded("oqpsk:offset=1M", 4e6)
        later = pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(len(first) / 4e6))
        tags = [
            gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})
            for offset, key, value in [
                (0, "rx_freq", pmt.from_double(2425e6)),
                (len(first), "rx_time", later),
                (len(first), "rx_freq", pmt.from_double(2424e6)),
            ]
        ]
        for detached, name in [(False, "x.dat"), (True, "y.dat"), (True, "y.dat.hdr")]:
            with self.subTest(name):
                top, kind = gr.top_block(), blocks.GR_FILE_FLOAT
                sink = blocks.file_meta_sink(8, name[:5], 4e6, 1, kind, True, 999, pmt.make_dict(), detached)
                top.connect(blocks.vector_source_c(np.concatenate([first, second]), tags=tags), sink)
                top.run()
                sink.close()
                lines = tiot("decode", name, "--phy=oqpsk:channel=15", "--json").splitlines()
                one, two = map(json.loads, lines)
                self.assertEqual([one["payload"], two["payload"]], [HELLO.hex()] * 2)
                self.assertAlmostEqual(two["time"] - one["time"], 1 + len(first) / 4e6, places=5)


if __name__ == "__main__":
    unittest.main()

"""The shipped flowgraphs, through grcc. That for USRPs is never run, since UHD would search the network."""

import os
import runpy
import subprocess
import sys
import unittest
from pathlib import Path

import gr_tiot
from common import payloads, stored, tiot, wait_for
from gnuradio import blocks
from PyQt5 import Qt

EXAMPLES = Path(gr_tiot.__file__).with_name("examples")
# Compiled flowgraphs have to find the blocks by themselves.
PLAIN = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


class Flowgraphs(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        subprocess.run(["grcc", "-o", ".", *EXAMPLES.glob("*.grc")], check=True, env=PLAIN)

    def test_each_gives_valid_python(self):
        names = sorted(path.stem for path in EXAMPLES.glob("*.grc"))
        self.assertEqual(names, ["loopback", "replay", "usrp_gateway"])
        for name in names:
            compile(Path(f"{name}.py").read_text(), name, "exec")

    def test_the_spreading_factor_and_the_sync_word_can_be_any(self):
        for word in ["any", "'\"any\"'"]:
            text = (EXAMPLES / "replay.grc").read_text()
            self.assertIn("    phy: text\n", text)
            fields = f"    phy: lora\n    sf: {word}\n    sync: {word}\n"
            Path("any").mkdir(exist_ok=True)
            Path("any/replay.grc").write_text(text.replace("    phy: text\n", fields))
            subprocess.run(["grcc", "-o", "any", "any/replay.grc"], check=True, env=PLAIN)
            tiot("encode", "x.cf32", "--phy=lora:sf=8,sync=0x34", "--rate=1M", "--payload", "c0ffee")
            command = [sys.executable, "any/replay.py", "--path=x.cf32", "--samp-rate=1M"]
            printed = subprocess.run(command, check=True, env=PLAIN, stdout=subprocess.PIPE, text=True, timeout=120)
            self.assertIn("c0 ff ee", printed.stdout)

    def test_replay_prints_a_files_frames_and_ends(self):
        tiot("encode", "x.cf32", "--phy=lora:sf=7", "--rate=1M", "--gap=0s", "--payload", "c0ffee", "0badf00d")
        command = [sys.executable, "replay.py", "--path=x.cf32", "--samp-rate=1M", "--phy=sun-fsk lora:sf=7"]
        printed = subprocess.run(command, check=True, env=PLAIN, stdout=subprocess.PIPE, text=True, timeout=120).stdout
        dumps = [line.split(":")[1].strip() for line in printed.splitlines() if line.startswith("0000:")]
        self.assertEqual(dumps, ["c0 ff ee", "0b ad f0 0d"])

    def test_loopback_hears_both_phys_and_follows_its_slider(self):
        application = Qt.QApplication([])
        top, debug = runpy.run_path("loopback.py")["loopback"](), blocks.message_debug()
        top.msg_connect(top.receiver, "pdus", debug, "store")
        top.set_samp_rate(top.samp_rate)
        top.start()
        try:
            wait_for(lambda: set(payloads(debug)) == {b"Hello, LoRa", b"Hello, SUN FSK"}, "both texts")
            top.set_cfo(-8000)
            wait_for(lambda: abs(stored(debug)[-1][0]["cfo_hz"] + 8000) < 500, "the new carrier error")
        finally:
            top.stop()
            top.wait()
        application.quit()


if __name__ == "__main__":
    unittest.main()

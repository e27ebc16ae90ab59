"""What the tests under GNU Radio share."""

import subprocess
import time

import pmt
from gr_tiot.modem import binary


def tiot(*args):
    return subprocess.run([binary(), *map(str, args)], check=True, stdout=subprocess.PIPE, text=True).stdout


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"never saw {what}"
        time.sleep(0.02)
    return found


def pdu(payload):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


def post(block, message):
    block.to_basic_block()._post(pmt.intern("pdus"), message)


def stored(debug):
    """The metadata and payload of each PDU that a Message Debug block has stored."""
    messages = [debug.get_message(index) for index in range(debug.num_messages())]
    return [(pmt.to_python(pmt.car(m)), bytes(pmt.u8vector_elements(pmt.cdr(m)))) for m in messages]


def payloads(debug):
    return [payload for _, payload in stored(debug)]

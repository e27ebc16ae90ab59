"""Checks a checkpoint's signatures with tlog-scales. Exit status 3 means that one is wrong."""

import sys
from pathlib import Path

from cryptography.exceptions import InvalidSignature
from tlog_scales.signing import Vkey
from tlog_scales.tlog import Checkpoint

path, *keys = sys.argv[1:]
checkpoint = Checkpoint.from_text(Path(path).read_text(encoding="utf-8"))
try:
    for key in keys:
        checkpoint.verify(Vkey.from_string(key))
except InvalidSignature:
    sys.exit(3)
print(checkpoint.size)

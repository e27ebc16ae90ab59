"""Usage: compat_check.header RELEASED PRESENT, which are two versions of tiot.h as cbindgen writes it."""

import re
import sys
from pathlib import Path


def declarations(header: Path) -> list[str]:
    """Each macro, type and function, without comments and with single spaces."""
    text = re.sub(r"/\*.*?\*/|//[^\n]*", "", header.read_text(), flags=re.DOTALL)
    text = re.sub(r"#ifdef __cplusplus.*?#endif", "", text, flags=re.DOTALL)
    macros = re.findall(r"^#define .*", text, flags=re.MULTILINE)
    others = re.findall(r"(?:[^;{]|\{[^}]*\})+;", re.sub(r"^#.*", "", text, flags=re.MULTILINE))
    return [" ".join(declaration.split()) for declaration in macros + others]


def is_kept(released: str, present: str) -> bool:
    """Whether it is the same, but for further failure statuses or further members at the end of the board."""
    head, brace, tail = released.partition("}")
    if brace and re.search(r"\btiot_(status|board)\b", head.partition("{")[0] + tail):
        return present.startswith(head) and present.endswith(brace + tail)
    return released == present


released, present = (declarations(Path(name)) for name in sys.argv[1:])
if lost := [old for old in released if not any(is_kept(old, new) for new in present)]:
    sys.exit("tiot.h has lost or changed:\n  " + "\n  ".join(lost))
if not released:
    sys.exit("the release's tiot.h declares nothing")
print(f"ok: tiot.h keeps the release's {len(released)} declarations")

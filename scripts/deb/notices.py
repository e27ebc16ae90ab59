#!/usr/bin/env python3
"""Prints the licences of the crates that tiot may be linked with on this computer, each text once."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

NOTICE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)


def run(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=Path(__file__).parent).stdout.decode()


def main() -> None:
    options = "--locked", "--features", "tiot/soapy"
    tree = run("cargo", "tree", *options, "--package=tiot", "--edges=normal,no-proc-macro", "--prefix=none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    host = run("rustc", "--print", "host-tuple").strip()
    packages = json.loads(run("cargo", "metadata", *options, "--format-version=1", "--filter-platform", host))

    lines = ["tiot is linked with these crates. The source of each is on crates.io, by its name and version.", ""]
    users: defaultdict[str, list[str]] = defaultdict(list)
    for package in packages["packages"]:
        if package["source"] is None or (package["name"], f"v{package['version']}") not in linked:
            continue
        name = f"{package['name']} {package['version']}"
        lines.append(f"{name}: {package['license']}")
        for path in sorted(Path(package["manifest_path"]).parent.iterdir()):
            if path.is_file() and NOTICE.match(path.name):
                users[path.read_text("utf-8", "replace").strip()].append(name)
    for text, names in users.items():
        lines += ["", "=" * 80, f"From {', '.join(names)}", "=" * 80, "", text]
    sys.stdout.buffer.write("\n".join([*lines, ""]).encode())


if __name__ == "__main__":
    main()

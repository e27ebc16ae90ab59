#!/usr/bin/env python3
"""Packages the workspace without building it, and checks that each crate has all that it is compiled from.

The compiler's own lists say what that is, so run `cargo test --workspace --no-run` first.
"""

import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PAPERS = "LICENSE-APACHE", "LICENSE-MIT", "README.md"


def cargo(*arguments: str) -> bytes:
    return subprocess.run(["cargo", *arguments, "--locked"], check=True, stdout=subprocess.PIPE, cwd=ROOT).stdout


def sources(target: Path) -> dict[Path, set[Path]]:
    """For the root file of each thing that was compiled, the files that it and its unit tests last read."""
    latest = {}
    for listing in sorted((target / "debug").glob("*/*.d"), key=os.path.getmtime):
        text = listing.read_text()
        names = [line[:-1] for line in text.splitlines() if line.endswith(":") and not line.startswith("#")]
        # Clippy also reads manifests and its own settings.
        if names and "CLIPPY_ARGS" not in text:
            paths = [Path(os.path.normpath(ROOT / name)) for name in names]
            latest[paths[0], ".rmeta:" in text] = paths
    found: dict[Path, set[Path]] = {}
    for (root, _), paths in latest.items():
        found.setdefault(root, set()).update(paths)
    return found


def faults(crate: Path, package: dict[str, Any], read: dict[Path, set[Path]]) -> Iterator[str]:
    folder, published = Path(package["manifest_path"]).parent, package["publish"] != []
    built = [it for it in package["targets"] if it["kind"] != ["bench"] and not it.get("required-features")]
    roots = [Path(it["src_path"]) for it in built]
    with tarfile.open(crate) as archive:
        sizes = {folder / file.name.split("/", 1)[1]: file.size for file in archive}
    for name in PAPERS if published else ():
        # Where git cannot make links, a licence is a file that holds a path.
        if sizes.get(folder / name) != (ROOT / name).stat().st_size:
            yield f"lacks {name}"
    for root in filter(sizes.__contains__, roots):
        if root not in read:
            yield f"has {root}, which has not been compiled here"
        yield from (f"lacks {path}" for path in sorted(read.get(root, set()) - sizes.keys()))


def main() -> None:
    metadata = json.loads(cargo("metadata", "--no-deps", "--format-version=1"))
    target = Path(metadata["target_directory"])
    cargo("package", "--workspace", "--no-verify", "--allow-dirty", "--quiet")
    read, found = sources(target), []
    for package in metadata["packages"]:
        crate = target / "package" / f"{package['name']}-{package['version']}.crate"
        found += [f"{crate.name} {fault}" for fault in faults(crate, package, read)]
        print(f"{crate.name}: {crate.stat().st_size // 1024} KiB")
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    main()

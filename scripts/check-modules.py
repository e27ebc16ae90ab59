#!/usr/bin/env python3
"""Checks the shape of the workspace's source.

No folder has over 16 source files. No files import each other in a cycle, and no folders do. Each
module of tiot-gateway uses only those on the lines above its own in LAYERS.

An import leads to the file that defines the item, through any re-exports. Re-exports themselves,
comments and test modules are not imports.
"""

import re
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MAX_FILES = 16
SOURCES = {".rs", ".py", ".js", ".c", ".h", ".lua"}
LAYERS = [
    "durable priority quantity",
    "site",
    "keys",
    "history",
    "engine",
    "ledger",
    "config",
    "handlers",
    "provenance live",
    "broker",
    "http mqtt mirror",
    "compat",
]

Name = tuple[str, ...]
Graph = dict[Name, set[Name]]

TEXT = re.compile(r"""//[^\n]*|/\*.*?\*/|\bb?r(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""", re.DOTALL)
TEST_MODULE = re.compile(r"#\[cfg\((?:all\()?test\b[^\]]*\]\s*(?:pub\S* )?mod (\w+)\s*([;{])")
USE = re.compile(r"(\bpub(?:\([^)]*\))?\s+)?\buse\s+([^;<]+);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


@dataclass
class Module:
    """One file. Its paths are as written."""

    file: Path
    aliases: dict[str, Name] = field(default_factory=dict)
    globs: list[Name] = field(default_factory=list)
    imports: list[Name] = field(default_factory=list)
    items: set[str] = field(default_factory=set)
    tests: set[str] = field(default_factory=set)


def use_tree(text: str) -> Iterator[tuple[Name, str]]:
    """Each path of a `use`, with the name that it gets."""
    stack: list[Name] = [()]
    path: Name = ()
    alias = ""
    tokens = iter([*re.findall(r"\w+|[{},*]", text), ","])
    for token in tokens:
        if token == "{":
            stack.append(stack[-1] + path)
            path = ()
        elif token in ",}":
            if path:
                whole = stack[-1] + (() if path == ("self",) else path)
                yield whole, alias or whole[-1]
            path, alias = (), ""
            if token == "}":
                stack.pop()
        elif token == "as":
            alias = next(tokens)
        else:
            path += (token,)


def read(file: Path) -> Module:
    """What a file imports and defines."""
    module, code = Module(file), TEXT.sub("", file.read_text())
    while test := TEST_MODULE.search(code):
        module.tests.add(test[1])
        end, depth = test.end(), int(test[2] == "{")
        while depth:
            depth += {"{": 1, "}": -1}.get(code[end], 0)
            end += 1
        code = code[: test.start()] + code[end:]
    for public, tree in USE.findall(code):
        for path, name in use_tree(tree):
            if name == "*":
                module.globs.append(path[:-1])
            else:
                module.aliases[name] = path
            if not public:
                module.imports.append(path)
    code = re.sub(r"pub\(in [^)]*\)", "", USE.sub("", code))
    module.imports += [tuple(path.split("::")) for path in PATH.findall(code)]
    # What a file re-exports and also uses, it imports.
    module.imports += [(word,) for word in set(re.findall(r"\w+", code)) & module.aliases.keys()]
    module.items = set(re.findall(r"\b(?:struct|enum|trait|fn|type|const|static) (\w+)", code))
    return module


def crate(source: Path) -> dict[Name, Module]:
    """The modules under a `src` folder, without those that only tests have."""
    modules: dict[Name, Module] = {}
    for file in sorted(source.rglob("*.rs"), reverse=True):
        name = file.relative_to(source).with_suffix("").parts
        if name[0] != "bin":
            is_root = name[-1] == "mod" or name in [("lib",), ("main",)]
            modules[name[:-1] if is_root else name] = read(file)
    tests = [(*name, test) for name, module in modules.items() for test in module.tests]
    return {name: module for name, module in modules.items() if not any(name[: len(test)] == test for test in tests)}


def resolve(modules: dict[Name, Module], at: Name, path: Name, depth: int = 0) -> Name | None:
    """The module that defines what `path` names in the module `at`, if it is of this crate."""
    for position, word in enumerate(path):
        if at not in modules or depth > len(modules):
            return None
        module, rest = modules[at], path[position + 1 :]
        if word in ("crate", "super", "self"):
            at = {"crate": (), "super": at[:-1], "self": at}[word]
        elif (*at, word) in modules and (rest or word not in module.aliases):
            at = (*at, word)
        elif word in module.aliases and module.aliases[word][0] != word:
            return resolve(modules, at, module.aliases[word] + rest, depth + 1)
        elif word in module.aliases and (*at, word) in modules:
            return resolve(modules, (*at, word), module.aliases[word][1:], depth + 1)
        elif word in module.items or word == "*":
            return at
        else:
            for glob in module.globs if position else []:
                if found := resolve(modules, at, glob + path[position:], depth + 1):
                    return found
            return at if position and not module.globs else None
    return at


def cycles(graph: Graph) -> set[frozenset[Name]]:
    """Each largest set of nodes that all lead to each other."""
    reach: Graph = {}
    for start in graph:
        reach[start], queue = set(), [start]
        while queue:
            new = graph.get(queue.pop(), set()) - reach[start]
            reach[start] |= new
            queue += new
    groups = {frozenset(b for b in reach[a] if a in reach.get(b, ())) for a in graph}
    return {group for group in groups if len(group) > 1}


def import_faults(source: Path) -> Iterator[tuple[Path, str]]:
    """The cycles and the upward imports of one crate, each with the folder that holds it."""
    modules = crate(source)
    files: Graph = defaultdict(set)
    folders: Graph = defaultdict(set)
    layer = {name: line for line, names in enumerate(LAYERS) for name in names.split()}
    for name, module in modules.items():
        for path in module.imports:
            target = resolve(modules, name, path)
            # To name a module is not yet to use it; the paths that begin with its name do.
            if target is None or target == name or target[-1:] == path[-1:]:
                continue
            files[name].add(target)
            for length in range(1, min(len(name), len(target)) + 1):
                if name[:length] != target[:length]:
                    folders[name[:length]].add(target[:length])
                    break
    for group in cycles(files) | cycles(folders):
        first, last = min(group), max(group)
        shared = max(n for n in range(len(first) + 1) if first[:n] == last[:n])
        names = ", ".join("::".join(name[shared:]) or "self" for name in sorted(group))
        yield source.joinpath(*first[:shared]), f"these import each other: {names}"
    if source.parent.name == "gateway-core":
        for name, targets in folders.items():
            for target in targets if len(name) == 1 else []:
                if layer.get(target[0], len(LAYERS)) >= layer.get(name[0], 0):
                    yield source / name[0], f"it uses {target[0]}, which is not above it"


def main() -> int:
    """Prints each fault."""
    listing = subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT)
    files = [ROOT / line for line in listing.decode().splitlines() if (ROOT / line).exists()]
    counts = Counter(file.parent for file in files if file.suffix in SOURCES)
    faults = [(path, f"it has {n} source files") for path, n in counts.items() if n > MAX_FILES]
    for manifest in (file for file in files if file.name == "Cargo.toml"):
        faults += import_faults(manifest.with_name("src"))
    for folder, fault in sorted(faults):
        print(f"{folder.relative_to(ROOT)}: {fault}")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())

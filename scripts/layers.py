"""Checks that the Rust modules import one way only.

A module of the extension may use only the layers below its own. In either crate, the modules of
one folder may not use each other in a circle. A module may use what its parent defines or exports.
"""

import re
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from scripts import CHECKOUT
from scripts.cli import Failure

Module = tuple[str, ...]
Uses = set[tuple[Module, Module]]

# From the top down. The modules of one layer may not use each other.
LAYERS = [
    {"api", "worker"},
    {"planner", "advisor"},
    {"executor"},
    {"maintenance"},
    {"store"},
    {"pg"},
    {"allocator"},
]
COMMENT_OR_STRING = re.compile(r"""//[^\n]*|'\\?"'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
TOKEN = re.compile(r"\w+|::|\S")


def module_of(file: Path, source: Path) -> Module:
    parts = file.relative_to(source).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def paths(code: str) -> Iterator[Module]:
    """Each path such as `a::b`, with `a::{b, c}` written out."""
    path: Module = ()
    # For each open brace, the path that stands before it in a `use`.
    prefixes: list[Module] = [()]
    previous = ""
    for token in TOKEN.findall(COMMENT_OR_STRING.sub("", code)):
        if token.isidentifier():
            yield (path := (*(path if previous == "::" else prefixes[-1]), token))
        elif token == "{":
            prefixes.append(path if previous == "::" else ())
        elif token == "}":
            prefixes.pop()
        previous = token


def uses(source: Path) -> Uses:
    """Each module of a crate, with each module that it names by a path from `crate` or `super`."""
    files = {module_of(file, source): file for file in source.rglob("*.rs")}
    found: Uses = set()
    for module, file in files.items():
        for path in paths(file.read_text()):
            if path[0] not in ("crate", "super"):
                continue
            used = module
            for part in path:
                used = {"crate": (), "super": used[:-1], "self": used}.get(part, (*used, part))
            if used in files:
                found.add((module, used))
    return found


def upward(found: Uses) -> Iterator[str]:
    depths = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
    for module, used in sorted(found):
        if module and used and module[0] != used[0]:
            own, other = depths.get(module[0]), depths.get(used[0])
            if own is None or other is None or other <= own:
                yield f"{'::'.join(module)} uses {'::'.join(used)}, which is in no layer below it"


def circles(found: Uses) -> Iterator[str]:
    """One circle for each folder that has any."""
    folders: dict[Module, dict[str, set[str]]] = {}
    for module, used in found:
        for depth, (own, other) in enumerate(zip(module, used, strict=False)):
            if own != other:
                folders.setdefault(module[:depth], {}).setdefault(own, set()).add(other)
                break
    for folder, graph in sorted(folders.items()):
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle = " -> ".join(reversed(error.args[1]))
            yield f"imports go round in {'::'.join(('crate', *folder))}: {circle}"


def check(checkout: Path = CHECKOUT) -> None:
    extension, estimators = uses(checkout / "src"), uses(checkout / "crates/estimators/src")
    if problems := [*upward(extension), *circles(extension), *circles(estimators)]:
        raise Failure("\n".join(problems))

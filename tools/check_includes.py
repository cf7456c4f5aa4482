#!/usr/bin/python3
"""Checks that the C files given on standard input keep to the layers.

Bazel's visibility says which package may depend on which, but a compiler also finds the headers
of indirect dependencies. So each include must name a direct one. And no modules, a module being
a .c file with its .h, may include each other in a circle.
"""

import graphlib
import re
import sys
from collections import defaultdict
from pathlib import Path

LIBRARY_HEADERS = {"client/lib/fairlock.h", "client/lib/internal.h"}


def package_of(path: Path) -> Path:
    return next(folder for folder in path.parents if (folder / "BUILD.bazel").exists())


def may_include(source: Path, header: Path) -> bool:
    home, other = package_of(source), package_of(header)
    if home == other or source.parts[0] == "tests":
        return True
    if other == Path("client/lib") and str(header) not in LIBRARY_HEADERS:
        return False
    return bool(re.search(rf'"//{other}(:(?!__|sources)\w+)?"', (home / "BUILD.bazel").read_text()))


def faults(sources: list[Path]) -> list[str]:
    found = []
    modules: defaultdict[str, set[str]] = defaultdict(set)
    for source in sources:
        for header in map(Path, re.findall(r'^#include "(.+)"', source.read_text(), re.MULTILINE)):
            if not may_include(source, header):
                found.append(f"{source}: may not include {header}")
            if header.with_suffix("") != source.with_suffix(""):
                modules[str(source.with_suffix(""))].add(str(header.with_suffix("")))
    try:
        graphlib.TopologicalSorter(modules).prepare()
    except graphlib.CycleError as error:
        found.append("a circle of includes: " + " -> ".join(reversed(error.args[1])))
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults([Path(line) for line in sys.stdin.read().splitlines()])) or None)

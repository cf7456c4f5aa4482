"""The Python package, beside Debian's filelock."""

import json
from pathlib import Path
from statistics import median

from report import HEADINGS, duration, judged, table
from rig import BIN, Rig


def markdown(rounds):
    with Rig() as rig:
        rig.environment["PYTHONPATH"] = str(BIN.parent / "lib/python3/dist-packages")
        runs = [json.loads(rig.output("/usr/bin/python3", "-B",
                                      Path(__file__).with_name("python_locks.py"),
                                      f"{rig.state.name}/lock")) for _ in range(rounds)]
    seconds = {key: median(each[key] for each in runs) for key in runs[0]}

    def row(text, case, name, target):
        ours, theirs = seconds[f"{case} {name}"], seconds[f"{case} filelock"]
        return judged(f"`{name}`, {text} ({duration(1e9 * ours)} to {duration(1e9 * theirs)})",
                      target, theirs / ours)

    rows = [row(text, case, name, target) for name, target in [("Lock", 5), ("FileLock", 1)]
            for case, text in [("with", "alone, by `with`"), ("calls", "alone, by calls")]]
    rows.append(row("a new object for each turn", "fresh", "FileLock", 1))
    rows.append(row("a new file for each turn", "unused", "FileLock", 0.1))
    rows += [row("hand-over", "hand-over", name, 50)
             for name in ("Lock", "FileLock", "AsyncLock", "AsyncFileLock")]
    return "## Python\n\nHow many times as fast as filelock.\n\n" + table(HEADINGS, rows)

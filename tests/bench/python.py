"""The Python package, beside Debian's filelock."""

import json
from pathlib import Path
from statistics import median

from report import duration, table, times
from rig import BIN, Rig


def markdown(rounds):
    with Rig() as rig:
        rig.environment["PYTHONPATH"] = str(BIN.parent / "lib/python3/dist-packages")
        runs = [json.loads(rig.output("/usr/bin/python3", "-B",
                                      Path(__file__).with_name("python_locks.py"),
                                      f"{rig.state.name}/lock")) for _ in range(rounds)]
    seconds = {key: median(each[key] for each in runs) for key in runs[0]}

    def row(text, case, name):
        ours = seconds[f"{case} {name}"]
        return f"`{name}`{text}", duration(1e9 * ours), times(seconds[f"{case} filelock"] / ours)

    rows = [row("", "with", "Lock"), row("", "with", "FileLock"),
            row(", new object each turn", "fresh", "FileLock"),
            row(", new file each turn", "unused", "FileLock"),
            *(row(", hand-over", "hand-over", name)
              for name in ("Lock", "FileLock", "AsyncLock", "AsyncFileLock"))]
    return "## Python\n\n" + table(["Case", "Time", "Speed, to filelock"], rows)

"""The time of a whole command, beside flock(1)."""

import os
import tempfile
import time
from statistics import median

from report import duration, table, times
from rig import BIN, Rig


def median_times(commands, runs, environment, file=os.devnull):
    """Runs the commands by turns, each with the file newly opened as descriptor 9."""
    times = [[] for _ in commands]
    opening = [(os.POSIX_SPAWN_OPEN, 9, file, os.O_RDONLY, 0)]
    for _ in range(runs):
        for command, each in zip(commands, times):
            began = time.perf_counter()
            child = os.posix_spawn(command[0], command, environment, file_actions=opening)
            assert os.waitpid(child, 0)[1] == 0
            each.append(time.perf_counter() - began)
    return [median(each) for each in times]


def markdown(rounds):
    ours, theirs = str(BIN / "fairlock"), "/usr/bin/flock"
    with Rig() as rig, tempfile.NamedTemporaryFile() as file:
        run, wrapped, descriptor, their_wrapped, their_descriptor = median_times(
            [(ours, "run", "L", "true"), (ours, "flock", file.name, "true"), (ours, "flock", "9"),
             (theirs, file.name, "true"), (theirs, "9")],
            200 * rounds, {"PATH": "/usr/bin", "FAIRLOCK_NAMESPACE": rig.namespace}, file.name)
        assert rig.status()["totals"]["intervals"] == 600 * rounds
    return "## Commands\n\n" + table(["Command", "Time", "To flock(1)"], [
        [f"`fairlock {text}`", duration(1e9 * ours), times(ours / theirs)]
        for text, ours, theirs in [("run NAME true", run, their_wrapped),
                                   ("flock FILE true", wrapped, their_wrapped),
                                   ("flock 9", descriptor, their_descriptor)]])

"""Runs the benchmark and prints it as Markdown. docs/performance.md gives the method."""

import argparse
import os
import random
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

import report
from rig import BIN, Rig

COUNTS = [1, 2, 8, 64, 512]
# Name, peer, audit.
LOCKS = [
    ("Bakery, audited", "bakery", "1"),
    ("Bakery, audit off", "bakery", "0"),
    ("Filter, audited", "filter", "1"),
    ("Filter, audit off", "filter", "0"),
    ("PI mutex", "pi-mutex", None),
    ("SysV semaphore", "sysv-sem", None),
    ("Textbook Bakery", "textbook", None),
    ("Robust mutex", "mutex", None),
    ("flock(2)", "flock", None),
    ("POSIX semaphore", "posix-sem", None),
]
# Spinning in order needs every process on a processor. Beyond this, one round takes minutes.
MOST_SPINNERS = 64


def progress(text):
    print(text, file=sys.stderr)


def cases():
    for count in COUNTS:
        for name, peer, audit in LOCKS:
            if peer != "textbook" or count <= MOST_SPINNERS:
                yield name, count, peer, audit, 0
    yield "Bakery, 255 idle", 1, "bakery", "0", 255
    yield "Filter, capacity 4096", 1, "filter:4096", "0", 0


def one_round(rig, what, case, milliseconds):
    _, count, peer, audit, idle = case
    if count > 64:
        milliseconds *= 2  # or each would get too few turns to compare shares
    began, used = time.monotonic(), rig.daemon_seconds()
    result = rig.measure(what, peer, count, milliseconds, idle, audit or "1")
    if audit:
        result["unaudited"] = rig.settle_audit(result["turns"])
    result["cores"] += (rig.daemon_seconds() - used) / (time.monotonic() - began)
    return result


def contention(rounds, milliseconds):
    """Maps (name, processes) to lists of results, for rates and for waits."""
    results = {"rate": defaultdict(list), "waits": defaultdict(list)}
    order = random.Random(1)
    with Rig() as rig:
        for number, what in enumerate(["rate"] * rounds + ["waits"] * ((rounds + 3) // 4)):
            progress(f"contention, round {number + 1}")
            # Rivals stay next to each other in time, in a new order each round.
            for case in sorted(cases(), key=lambda case: (case[1], order.random())):
                results[what][case[:2]].append(one_round(rig, what, case, milliseconds))
    return results


def commands(runs):
    """Median seconds of `fairlock run NAME true` and of `flock FILE true`, taking turns."""
    with Rig() as rig, tempfile.NamedTemporaryFile() as file:
        times = {(str(BIN / "fairlock"), "run", "L", "true"): [],
                 ("/usr/bin/flock", file.name, "true"): []}
        environment = {"PATH": "/usr/bin", "FAIRLOCK_NAMESPACE": rig.namespace}
        for command in list(times) * runs:
            began = time.perf_counter()
            assert os.waitpid(os.posix_spawn(command[0], command, environment), 0)[1] == 0
            times[command].append(time.perf_counter() - began)
        return [median(each) for each in times.values()]


def deaths(rounds):
    times = defaultdict(list)
    with Rig() as audited, Rig(daemon=False) as bare:
        for _ in range(rounds):
            for name, rig, peer in [("mutex", bare, "mutex"), ("flock", bare, "flock"),
                                    ("daemon", audited, "bakery"), ("bare", bare, "bakery")]:
                times[name].append(rig.measure("death", peer, 21)["median"])
    return {name: median(each) for name, each in times.items()}


def daemon_under_load(processes, milliseconds):
    with Rig() as rig:
        turns = rig.measure("rate", "bakery", processes, milliseconds, audit="strict")["turns"]
        assert rig.settle_audit(turns) == 0
        return {"turns": turns, "rate": turns / rig.daemon_seconds(), "mb": rig.daemon_peak_mb()}


def daemon_idle(seconds):
    with Rig() as rig:
        for number in range(100):
            rig.cli("run", f"lock-{number}", "true")
        used = rig.daemon_seconds()
        time.sleep(seconds)
        return (rig.daemon_seconds() - used) / seconds


def main():
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and shorter rounds")
    parser.add_argument("--write", action="store_true", help="replace the figures in docs/")
    options = parser.parse_args()
    rounds, scale = (1, 1) if options.quick else (7, 5)

    figures = contention(rounds, 100 * scale)
    progress("commands, deaths, sleepers and the daemon")
    figures["commands"] = commands(200 * scale)
    figures["deaths"] = deaths(scale)
    with Rig(daemon=False) as rig:
        figures["sleepers"] = rig.measure("sleepers", "bakery", 1000, 2000 * scale)["cores"]
    figures["daemon"] = {(processes, length): daemon_under_load(processes, 400 * scale * length)
                         for processes in (1, 2, 512) for length in (1, 10)}
    figures["idle"] = daemon_idle(2 * scale)

    text = report.markdown(figures, [name for name, *_ in LOCKS], COUNTS)
    print(text)
    if options.write:
        page = Path("docs/performance.md")
        before, mark, _ = page.read_text().partition("<!-- tools/bench writes the rest. -->\n")
        page.write_text(before + mark + "\n" + text)
        Path("docs/performance.svg").write_text(report.plot(figures["rate"], COUNTS))


if __name__ == "__main__":
    main()

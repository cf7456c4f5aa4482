"""Runs the benchmark and prints it as Markdown. docs/performance.md gives the method."""

import argparse
import random
import re
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

import cases
import commands
import etcd
import history
import keys
import many_locks
import python
import report
from rig import Rig, busy_processes


def progress(text):
    print(text, file=sys.stderr)


def one_round(rig, what, case, milliseconds):
    if case.count > 64:
        # Or each would get too few turns, or slices, to compare shares.
        milliseconds *= 6 if case.peer == "sliced" else 2
    began, used = time.monotonic(), rig.daemon_seconds()
    with busy_processes(2 if case.load == cases.BUSY else 0):
        result = rig.measure(what, case.peer, case.count, milliseconds, case.idle,
                             case.audit or "1", cases.WORK.get(case.load))
    if case.audit:
        result["unaudited"] = rig.settle_audit(result["turns"])
    result["daemon"] = (rig.daemon_seconds() - used) / (time.monotonic() - began)
    result["cores"] += result["daemon"]
    return result


def contention(rounds, milliseconds):
    """Maps (name, processes, load) to lists of results, for rates and for waits."""
    results = {"rate": defaultdict(list), "waits": defaultdict(list)}
    plan = [*[("rate", cases.all_cases())] * rounds,
            *[("waits", cases.cases_of_longest_wait())] * (1 + rounds // 2)]
    order = random.Random(1)
    with Rig() as rig:
        for number, (what, chosen) in enumerate(plan):
            progress(f"contention, round {number + 1} of {len(plan)}")
            # Rivals stay next to each other in time, in a new order each round.
            for case in sorted(chosen, key=lambda case: (case.load, case.count, order.random())):
                results[what][case[:3]].append(one_round(rig, what, case, milliseconds))
    return results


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
        return {"rate": turns / rig.daemon_seconds(), "mb": rig.daemon_mb()}


def daemon_idle(seconds):
    with Rig() as rig:
        for number in range(100):
            rig.cli("run", f"lock-{number}", "true")
        used = rig.daemon_seconds()
        time.sleep(seconds)
        return (rig.daemon_seconds() - used) / seconds


def one_lock(rounds, write):
    figures = contention(rounds, 100 * rounds)
    progress("deaths, sleepers and the daemon")
    figures["deaths"] = deaths(rounds)
    with Rig(daemon=False) as rig:
        figures["sleepers"] = rig.measure("sleepers", "bakery", 1000, 2000 * rounds)
    figures["daemon"] = {count: daemon_under_load(count, 4000 * rounds) for count in (2, 512)}
    figures["idle"] = daemon_idle(2 * rounds)
    if write:
        Path("docs/performance.svg").write_text(report.plot(figures["rate"]))
    return report.markdown(figures)


def replace_part(name, text):
    page = Path("docs/performance.md")
    mark = f"<!-- tools/bench {name} -->\n"
    old = re.search(re.escape(mark) + r".*?(?=\n<!--|\Z)", page.read_text(), re.DOTALL)[0]
    page.write_text(page.read_text().replace(old, f"{mark}\n{text}"))


def main():
    parts = {"one-lock": lambda: one_lock(rounds, options.write),
             "keys": lambda: keys.markdown(rounds),
             "commands": lambda: commands.markdown(rounds),
             "many-locks": lambda: many_locks.markdown(rounds),
             "history": lambda: history.markdown(rounds),
             "python": lambda: python.markdown(rounds),
             "etcd": lambda: etcd.markdown(rounds)}
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and shorter rounds")
    parser.add_argument("--write", action="store_true", help="replace the figures in docs/")
    parser.add_argument("--only", choices=parts, action="append", help="just this part")
    options = parser.parse_args()
    rounds = 1 if options.quick else 5
    for name in options.only or parts:
        for mark, text in (name, parts[name]()), ("machine", f"Measured on: {report.machine()}.\n"):
            print(text)
            if options.write:
                replace_part(mark, text)


if __name__ == "__main__":
    main()

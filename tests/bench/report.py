"""The benchmark's figures as tables and a plot."""

import math
import os
import re
from pathlib import Path
from statistics import median

from cases import (BAKERY, BUSY, COUNTS, EVEN, FAIR_PEERS, INSIDE, LOCKS, LONG_QUEUES, MUTEX,
                   OUTSIDE, QUEUE, SLICED, TABLE, UNEQUAL_COUNTS)

HEADINGS = ["Case", "Target", "Measured", "Met"]


def scaled(value, units):
    power = max(0, min(len(units) - 1, int(math.log10(max(value, 1)) // 3)))
    return f"{float(f'{value / 1000 ** power:.3g}'):g} {units[power]}".strip()


def number(value):
    return scaled(value, ["", "k", "M"])


def duration(ns):
    return scaled(ns, ["ns", "µs", "ms", "s"])


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def middle(results, key):
    return median(each[key] for each in results)


def machine():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    virtual = ", virtual" * ("hypervisor" in Path("/proc/cpuinfo").read_text())
    release = ".".join(os.uname().release.split(".")[:2])
    return (f"{processor[1] if processor else os.uname().machine}, "
            f"{len(os.sched_getaffinity(0))} cores{virtual}, Linux {release}")


def judged(case, target, value, at_most=False, unit="×", spread=""):
    met = value <= target if at_most else value >= target
    shown = number(value) if value >= 1000 else f"{value:.3g}"
    if not met and shown == f"{target:g}":
        shown = f"{value:.5g}"
    return [case, f"{'≤' if at_most else '≥'} {target:g}{unit}", f"{shown}{unit}{spread}",
            "yes" if met else "**no**"]


def ratio(rates, case, target, name, count, peers, load=EVEN):
    ours = rates[name, count, load]
    best = max((rates[peer, count, load] for peer in peers), key=lambda each: middle(each, "rate"))
    each = [one["rate"] / theirs["rate"] for one, theirs in zip(ours, best)]
    return judged(case, target, middle(ours, "rate") / middle(best, "rate"),
                  spread=f" ({min(each):.2f} to {max(each):.2f})")


def worst_share(rates, name, counts, target):
    return judged(f"Share, worst of {', '.join(map(str, counts))}", target,
                  min(middle(rates[name, count, EVEN], "share") for count in counts), unit="")


def unaudited(rates, name):
    return judged("Unaudited in all contended rounds", 0,
                  sum(each["unaudited"] for (lock, count, _), results in rates.items()
                      if lock == name and count > 1 for each in results), True, "")


def sliced_targets(rates, waits):
    yield ratio(rates, "Alone, audit off", 1, "Sliced, audit off", 1, [MUTEX])
    for count in COUNTS[1:]:
        yield ratio(rates, f"{count} processes", 1.6, SLICED, count, [MUTEX])
    for load, target in (INSIDE, 1), (OUTSIDE, 0.7), (TABLE, 1):
        for count in UNEQUAL_COUNTS:
            yield ratio(rates, f"{count} processes, {load}", target, SLICED, count, [MUTEX], load)
    for count in 64, 512:
        ours, theirs = (middle(waits[name, count, EVEN], "longest") for name in (SLICED, MUTEX))
        yield judged(f"Longest wait of {count} processes", 0.2, ours / theirs, at_most=True)
    yield worst_share(rates, SLICED, COUNTS[1:], 0.9)
    yield unaudited(rates, SLICED)


def bakery_targets(rates):
    yield ratio(rates, "Alone, audit off, to the robust mutex", 1, "Bakery, audit off", 1, [MUTEX])
    yield ratio(rates, "The same, with 255 idle processes", 1, "Bakery, 255 idle", 1, [MUTEX])
    yield ratio(rates, "Alone, audited, to the robust mutex", 0.6, BAKERY, 1, [MUTEX])
    yield judged("The daemon beside that, of a core", 5,
                 100 * middle(rates[BAKERY, 1, EVEN], "daemon"), True, "%")
    for count, target in (8, 0.9), (64, 0.9), (512, 0.8), (1000, 0.8):
        yield ratio(rates, f"{count:,} processes, to the bare queue", target, BAKERY, count,
                    [QUEUE])
    yield ratio(rates, "Alone, to flock(2)", 12, BAKERY, 1, ["flock(2)"])
    for count, target in (2, 3), (8, 1.3), *((count, 1) for count in LONG_QUEUES):
        yield ratio(rates, f"{count:,} processes", target, BAKERY, count, FAIR_PEERS)
    for count in LONG_QUEUES:
        yield ratio(rates, f"{count:,} processes, {BUSY}", 1, BAKERY, count, FAIR_PEERS, BUSY)
    yield worst_share(rates, BAKERY, COUNTS[2:], 0.95)
    yield unaudited(rates, BAKERY)


def other_targets(figures):
    rates, deaths, daemon = figures["rate"], figures["deaths"], figures["daemon"]
    yield ratio(rates, "Filter alone, audit off, to the robust mutex", 0.5, "Filter, audit off", 1,
                [MUTEX])
    yield ratio(rates, "The same, with capacity 4,096", 0.5, "Filter, capacity 4096", 1, [MUTEX])
    yield judged(f"Death to next entry with the daemon, to the robust mutex "
                 f"({duration(deaths['mutex'])}; flock(2) takes {duration(deaths['flock'])})",
                 5, deaths["daemon"] / deaths["mutex"], at_most=True)
    yield judged("The same with no daemon", 100, deaths["bare"] / deaths["mutex"], at_most=True)
    yield judged("1,000 sleeping waiters, of a core", 5, 100 * figures["sleepers"]["cores"],
                 True, "%")
    yield judged("Their wake-ups a second, in all", 500, figures["sleepers"]["wakeups"], True, "")
    yield judged("Daemon: intervals a second of its own CPU time, with 2 processes", 5,
                 daemon[2, 10]["rate"] / 1e6, unit=" M")
    peak = max(each["mb"] for each in daemon.values())
    yield judged("Daemon: peak memory", 64, peak, True, " MB")
    yield judged("Daemon: idle with 100 locks, of a core", 0.5, 100 * figures["idle"], True, "%")


def case_row(figures, name, count):
    rates, waits = figures["rate"][name, count, EVEN], figures["waits"][name, count, EVEN]
    return [count, name, number(middle(rates, "rate")),
            *(duration(middle(waits, key)) for key in ("p50", "p99", "longest")),
            f"{middle(rates, 'cores'):.2f}", f"{middle(rates, 'share'):.2f}"]


def markdown(figures):
    parts = ["## Sliced, to the robust mutex\n",
             table(HEADINGS, sliced_targets(figures["rate"], figures["waits"])),
             "## Bakery, to the best fair peer\n",
             table(HEADINGS, bakery_targets(figures["rate"])),
             "## Other targets\n",
             table(HEADINGS, other_targets(figures)),
             "## The daemon, by length of run\n",
             table(["Processes", "Intervals", "Per second of daemon CPU", "Peak memory"],
                   [[processes, number(each["turns"]), number(each["rate"]), f"{each['mb']:.1f} MB"]
                    for (processes, _), each in figures["daemon"].items()]),
             "## All locks\n",
             table(["Processes", "Lock", "Turns a second", "Wait p50", "p99", "Longest", "Cores",
                    "Share"],
                   [case_row(figures, name, count) for count in COUNTS for name in LOCKS
                    if (name, count, EVEN) in figures["waits"]])]
    return "\n".join(parts)


# Name, colour, dashes.
LINES = [(SLICED, "#7b2fbe", ""), (BAKERY, "#2458c8", ""), ("Filter, audited", "#17693c", ""),
         ("PI mutex", "#8a5300", ""), ("SysV semaphore", "#8a5300", "2 4"),
         (MUTEX, "#596476", "9 4"), ("flock(2)", "#b4231c", "9 4")]


def plot(rates):
    def x(count):
        return 70 + 500 * math.log2(count) / math.log2(COUNTS[-1])

    def y(rate):
        return 340 - 75 * (math.log10(max(rate, 1e4)) - 4)

    def text(at_x, at_y, words, anchor="middle"):
        return f'<text x="{at_x:.0f}" y="{at_y:.0f}" text-anchor="{anchor}">{words}</text>'

    parts = ['<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 790 390" '
             'font-family="sans-serif" font-size="13">',
             '<rect width="790" height="390" fill="#fff"/>',
             text(70, 22, "Turns a second", "start"), text(320, 380, "Processes")]
    for rate in (10 ** power for power in range(4, 9)):
        parts += [f'<path d="M70 {y(rate):.0f}H570" stroke="#dfe3e8"/>',
                  text(62, y(rate) + 4, number(rate), "end")]
    parts += [text(x(count), 360, count) for count in COUNTS]
    for row, (name, colour, dashes) in enumerate(LINES):
        points = " ".join(f"{x(count):.0f},{y(middle(rates[name, count, EVEN], 'rate')):.0f}"
                          for count in COUNTS)
        style = f'fill="none" stroke="{colour}" stroke-width="2.5" stroke-dasharray="{dashes}"'
        parts += [f'<polyline points="{points}" {style}/>',
                  f'<path d="M590 {50 + 24 * row}h32" {style}/>',
                  text(630, 54 + 24 * row, name + " (unfair)" * (dashes == "9 4"), "start")]
    return "\n".join(parts) + "\n</svg>\n"

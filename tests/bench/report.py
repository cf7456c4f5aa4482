"""The benchmark's figures as tables and a plot."""

import math
import os
import re
from pathlib import Path
from statistics import median

from cases import (BAKERY, BUSY, COMPARED_FOR_FAIRNESS, COUNTS, EVEN, FAIR_PEERS, INSIDE, LOCKS,
                   LONG_QUEUES, MUTEX, OUTSIDE, QUEUE, SLICED, TABLE, UNEQUAL_COUNTS)

HEADINGS = ["Case", "Measured"]


def scaled(value, units):
    power = max(0, min(len(units) - 1, int(math.log10(max(value, 1)) // 3)))
    return f"{float(f'{value / 1000 ** power:.3g}'):g} {units[power]}".strip()


def number(value):
    return scaled(value, ["", "k", "M"]).replace(" ", "")


def duration(ns):
    return scaled(ns, ["ns", "µs", "ms", "s"])


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(" | ".join(map(str, line)) + "\n" for line in lines)


def middle(results, key):
    return median(each[key] for each in results)


def machine():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    virtual = ", virtual" * ("hypervisor" in Path("/proc/cpuinfo").read_text())
    release = ".".join(os.uname().release.split(".")[:2])
    return (f"{processor[1] if processor else os.uname().machine}, "
            f"{len(os.sched_getaffinity(0))} cores{virtual}, Linux {release}")


def times(ratio):
    return f"{float(f'{ratio:.2g}'):g}×"


def ratio(rates, name, count, peers, load=EVEN):
    """To the fastest of the peers."""
    return times(middle(rates[name, count, load], "rate")
                 / max(middle(rates[peer, count, load], "rate") for peer in peers))


def rates_table(rates):
    return table(["Processes", *COUNTS],
                 [[name, *(number(middle(rates[name, count, EVEN], "rate"))
                           if (name, count, EVEN) in rates else "–" for count in COUNTS)]
                  for name in LOCKS])


def fairness_table(rates, waits):
    def row(name):
        return [name, f"{middle(rates[name, 64, EVEN], 'cores'):.1f}",
                duration(middle(waits[name, 64, EVEN], "p99")),
                *(cell for count in (64, 512)
                  for cell in (f"{middle(rates[name, count, EVEN], 'share'):.2f}",
                               duration(middle(waits[name, count, EVEN], "longest"))))]
    return table(["Lock", "Cores, 64", "p99 wait, 64", "Share, 64", "Longest wait, 64",
                  "Share, 512", "Longest wait, 512"], map(row, COMPARED_FOR_FAIRNESS))


def sliced_table(rates):
    return table(["Processes", *UNEQUAL_COUNTS],
                 [[load, *(ratio(rates, SLICED, count, [MUTEX], load) for count in UNEQUAL_COUNTS)]
                  for load in (INSIDE, OUTSIDE, TABLE)])


def long_queues_table(rates):
    return table(["Processes", *LONG_QUEUES],
                 [[text, *(ratio(rates, BAKERY, count, peers, load) for count in LONG_QUEUES)]
                  for text, peers, load in [("To the faster kernel queue", FAIR_PEERS, EVEN),
                                            (f"The same, {BUSY}", FAIR_PEERS, BUSY),
                                            ("To the bare queue", [QUEUE], EVEN)]])


def other_rows(figures):
    rates, deaths, daemon = figures["rate"], figures["deaths"], figures["daemon"]

    def alone(*names):
        return ", ".join(ratio(rates, name, 1, [MUTEX]) for name in names)

    yield ("Alone with the audit off, to the mutex: `sliced`, Bakery among 255 idle",
           alone("Sliced, audit off", "Bakery, 255 idle"))
    yield ("The same for the Filter, with capacities 1,024 and 4,096",
           alone("Filter, audit off", "Filter, capacity 4096"))
    yield ("Turns unaudited under contention",
           number(sum(each["unaudited"] for (name, count, _), results in rates.items()
                      if name in (BAKERY, SLICED) and count > 1 for each in results)))
    yield ("From a kill to the next holder: with a daemon, without, mutex, flock(2)",
           ", ".join(duration(deaths[key]) for key in ("daemon", "bare", "mutex", "flock")))
    yield ("1,000 sleeping waiters", f"{figures['sleepers']['cores']:.1%} of a core, "
           f"{figures['sleepers']['wakeups']:.0f} wake-ups a second")
    yield ("The daemon's share of a core: one busy Bakery, 100 idle locks",
           f"{middle(rates[BAKERY, 1, EVEN], 'daemon'):.1%}, {figures['idle']:.1%}")
    yield ("Timed turns that it audits in a second of processor: 2, 512 processes",
           ", ".join(number(daemon[count]["rate"]) for count in (2, 512)))
    yield "Its peak memory then", ", ".join(f"{daemon[count]['mb']:.0f} MB" for count in (2, 512))


def markdown(figures):
    rates = figures["rate"]
    return "\n".join([
        "## Turns a second\n", rates_table(rates),
        "## Fairness\n", "*Share* is the fewest turns of any process over the most.\n",
        fairness_table(rates, figures["waits"]),
        "## Other loads\n", "`sliced`, as a ratio to the robust mutex:\n", sliced_table(rates),
        "The Bakery, in long queues:\n", long_queues_table(rates),
        table(HEADINGS, other_rows(figures))])


# Name, colour, dashes.
LINES = [(SLICED, "#7b2fbe", ""), (BAKERY, "#2458c8", ""), ("Filter", "#17693c", ""),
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

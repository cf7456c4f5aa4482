"""The benchmark's figures as tables and a plot."""

import math
import os
import re
from pathlib import Path
from statistics import median

AUDITED = "Bakery, audited"
FAIR_PEERS = ["PI mutex", "SysV semaphore"]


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
    return [case, f"{'≤' if at_most else '≥'} {target:g}{unit}", f"{value:.3g}{unit}{spread}",
            "yes" if met else "**no**"]


def rate_targets(rates):
    def ratio(case, target, name, count, peers):
        best = max((rates[peer, count] for peer in peers), key=lambda each: middle(each, "rate"))
        each = [ours["rate"] / theirs["rate"] for ours, theirs in zip(rates[name, count], best)]
        return judged(case, target, middle(rates[name, count], "rate") / middle(best, "rate"),
                      spread=f" ({min(each):.2f} to {max(each):.2f})")

    mutex = ["Robust mutex"]
    yield ratio("Alone, audit off, to the robust mutex", 1, "Bakery, audit off", 1, mutex)
    yield ratio("The same, with 255 idle processes", 1, "Bakery, 255 idle", 1, mutex)
    yield ratio("Alone, audited, to flock(2)", 12, AUDITED, 1, ["flock(2)"])
    for count, target in (2, 3), (8, 1.3), (64, 1), (512, 0.8):
        yield ratio(f"{count} processes, audited, to the best fair peer", target, AUDITED, count,
                    FAIR_PEERS)
    yield judged("Smallest share over largest, worst of 8, 64 and 512", 0.95,
                 min(middle(rates[AUDITED, count], "share") for count in (8, 64, 512)), unit="")
    yield ratio("Filter alone, audit off, to the robust mutex", 0.5, "Filter, audit off", 1, mutex)
    yield ratio("The same, with capacity 4,096", 0.5, "Filter, capacity 4096", 1, mutex)


def other_targets(figures):
    ours, theirs = figures["commands"]
    deaths, daemon = figures["deaths"], figures["daemon"]
    yield judged("Time of `fairlock run NAME true`, to `flock FILE true` "
                 f"({duration(theirs * 1e9)})", 1.5, ours / theirs, at_most=True)
    yield judged(f"Death to next entry with the daemon, to the robust mutex "
                 f"({duration(deaths['mutex'])}; flock(2) takes {duration(deaths['flock'])})",
                 5, deaths["daemon"] / deaths["mutex"], at_most=True)
    yield judged("The same with no daemon", 100, deaths["bare"] / deaths["mutex"], at_most=True)
    yield judged("1,000 sleeping waiters, of a core", 5, 100 * figures["sleepers"], True, "%")
    yield judged("Daemon: intervals a second of its own CPU time, with 2 processes", 5,
                 daemon[2, 10]["rate"] / 1e6, unit=" M")
    yield judged("Daemon: unaudited in all contended Bakery rounds", 0,
                 sum(each["unaudited"] for (name, count), results in figures["rate"].items()
                     if name == AUDITED and count > 1 for each in results), True, "")
    peak = max(each["mb"] for each in daemon.values())
    yield judged("Daemon: peak memory", 64, peak, True, " MB")
    yield judged("Daemon: idle with 100 locks, of a core", 0.5, 100 * figures["idle"], True, "%")


def case_row(figures, name, count):
    rates, waits = figures["rate"][name, count], figures["waits"][name, count]
    if not rates:
        return [name, "not run", "", "", "", "", ""]
    return [name, number(middle(rates, "rate")),
            *(duration(middle(waits, key)) for key in ("p50", "p99", "longest")),
            f"{middle(rates, 'cores'):.2f}", f"{middle(rates, 'share'):.2f}"]


def markdown(figures, names, counts):
    parts = [f"## Targets\n\nMeasured on: {machine()}.\n",
             table(["Case", "Target", "Measured", "Met"],
                   [*rate_targets(figures["rate"]), *other_targets(figures)]),
             "## The daemon, by length of run\n",
             table(["Processes", "Intervals", "Per second of daemon CPU", "Peak memory"],
                   [[processes, number(each["turns"]), number(each["rate"]), f"{each['mb']:.1f} MB"]
                    for (processes, _), each in figures["daemon"].items()]),
             "## All locks\n",
             table(["Processes", "Lock", "Turns a second", "Wait p50", "p99", "Longest", "Cores",
                    "Share"],
                   [[count, *case_row(figures, name, count)] for count in counts
                    for name in names])]
    return "\n".join(parts)


# Name, colour, dashes.
LINES = [("Bakery, audited", "#2458c8", ""), ("Bakery, audit off", "#2458c8", "2 4"),
         ("Filter, audited", "#17693c", ""), ("PI mutex", "#8a5300", ""),
         ("SysV semaphore", "#8a5300", "2 4"), ("Robust mutex", "#596476", "9 4"),
         ("flock(2)", "#b4231c", "9 4")]


def plot(rates, counts):
    def x(count):
        return 70 + 500 * math.log2(count) / math.log2(counts[-1])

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
    parts += [text(x(count), 360, count) for count in counts]
    for row, (name, colour, dashes) in enumerate(LINES):
        points = " ".join(f"{x(count):.0f},{y(middle(rates[name, count], 'rate')):.0f}"
                          for count in counts)
        style = f'fill="none" stroke="{colour}" stroke-width="2.5" stroke-dasharray="{dashes}"'
        parts += [f'<polyline points="{points}" {style}/>',
                  f'<path d="M590 {50 + 24 * row}h32" {style}/>',
                  text(630, 54 + 24 * row, name + " (unfair)" * (dashes == "9 4"), "start")]
    return "\n".join(parts) + "\n</svg>\n"

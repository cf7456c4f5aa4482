"""The cost of many locks."""

import contextlib
import os
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path
from statistics import median

from report import HEADINGS, duration, number, table, times
from rig import BIN, Rig

NAMES = Path("bazel-bin/tests/bench/names").absolute()


def each_name(rig, how, count, prefix="key-"):
    return int(rig.output(NAMES, how, prefix, count))


@contextlib.contextmanager
def open_handles(rig, count):
    holders = [subprocess.Popen([NAMES, "hold", f"held-{number}-", "500"], env=rig.environment,
                                stdin=subprocess.PIPE, stdout=subprocess.PIPE)
               for number in range(count // 500)]
    assert all(holder.stdout.readline() for holder in holders)
    yield
    for holder in holders:
        holder.communicate()
        assert holder.returncode == 0


def fresh_names(rounds):
    with Rig() as audited, Rig(daemon=False) as bare, tempfile.TemporaryDirectory() as folder:
        runs = [(each_name(bare, "flock", 4000, f"{folder}/"), each_name(bare, "transient", 4000),
                 each_name(audited, "transient", 4000)) for _ in range(rounds)]
        theirs, alone, with_daemon = map(median, zip(*runs))
        totals = audited.status()["totals"]
        assert totals["intervals"] == 4000 * rounds, totals
        with open_handles(bare, 10000):
            crowded = median(each_name(bare, "transient", 500) for _ in range(rounds))
    yield (f"Time of a new transient lock, to a new file with flock(2) ({duration(theirs)})",
           f"{times(alone / theirs)}; {times(with_daemon / theirs)} with a daemon")
    yield "The same beside 10,000 open handles", times(crowded / theirs)


def status_seconds(rig, rounds, *name):
    def once():
        began = time.perf_counter()
        rig.cli("status", *name)
        return time.perf_counter() - began
    return median(once() for _ in range(rounds))


def metrics_size(rig):
    with subprocess.Popen([BIN / "fairlock", "dashboard", "--listen", "127.0.0.1:0"],
                          env=rig.environment, stdout=subprocess.PIPE, text=True) as dashboard:
        url = dashboard.stdout.readline().strip().replace("/?", "/metrics?")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = opener.open(url).read()
        dashboard.terminate()
    assert dashboard.returncode == 0
    return len(text), sum(not line.startswith(b"#") for line in text.splitlines())


def idle_locks(rounds):
    def fill_to(count):
        each_name(rig, "lasting", count)
        while rig.status()["totals"]["in_use"]:
            pass
        return status_seconds(rig, rounds), status_seconds(rig, 20 * rounds, "key-0")

    with Rig() as rig:
        of_all, of_one = fill_to(10000)
        used = rig.daemon_seconds()
        time.sleep(2 * rounds)
        cores = (rig.daemon_seconds() - used) / (2 * rounds)
        descriptors = len(os.listdir(f"/proc/{rig.daemon.pid}/fd"))
        size, series = metrics_size(rig)
        kilobytes = os.stat(f"/dev/shm/fairlock.{rig.namespace}.key-9999").st_blocks / 2
        yield ("10,000 idle locks", f"{kilobytes:.0f} KB each; the daemon takes "
               f"{rig.daemon_mb():.0f} MB, {cores:.1%} of a core and {descriptors} descriptors")
    yield "`status` of them all, and of one", f"{duration(1e9 * of_all)}, {duration(1e9 * of_one)}"
    yield "Their `/metrics`", f"{number(series)} series, {size / 1e6:.1f} MB"


def memory_after_handles():
    with Rig() as rig:
        with subprocess.Popen([NAMES, "hold", "held-", "3000"], env=rig.environment,
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            while rig.status()["totals"]["intervals"] < 3000:
                assert holder.poll() is None
            holder.communicate()
        assert holder.returncode == 0
        time.sleep(15)
        yield ("The daemon's memory with 3,000 handles open, and 15 s later",
               f"{rig.daemon_mb():.0f} MB, {rig.daemon_mb('VmRSS'):.0f} MB")


def markdown(rounds):
    rows = [*fresh_names(rounds), *idle_locks(rounds), *memory_after_handles()]
    return "## Many locks\n\n" + table(HEADINGS, rows)

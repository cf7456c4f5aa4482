"""What the history costs the daemon, and how soon it answers."""

import contextlib
import json
import os
import sqlite3
import time
from statistics import median

from many_locks import each_name
from report import HEADINGS, duration, table, times
from rig import BIN, Rig

SECOND = 10 ** 9


def turns_of_a_library(rig):
    turns = rig.measure("rate", "bakery", 1, 3000, audit="strict")["turns"]
    assert rig.settle_audit(turns) == 0
    return turns


def commands(rig):
    rig.output("sh", "-c", 'for _ in $(seq 300); do "$0" run L true; done', BIN / "fairlock")
    return 300


def fresh_names(rig):
    each_name(rig, "transient", 4000)
    return 4000


def share_of_rate_kept(work, rounds):
    """Turns for each second of the daemon's processor time, both threads, and of the clock."""
    def rates(*options):
        with Rig(options=options) as rig:
            began = time.perf_counter()
            turns = work(rig)
            elapsed = time.perf_counter() - began
            if not options:
                rig.cli("history", "--last", "1")
            return turns / rig.daemon_seconds(), turns / elapsed
    pairs = [zip(rates(), rates("--no-history")) for _ in range(rounds)]
    return map(median, zip(*([kept / bare for kept, bare in pair] for pair in pairs)))


def plant_a_million(path):
    """40 locks take a turn every 5 minutes, for 87 days."""
    with contextlib.closing(sqlite3.connect(path)) as store, store:
        store.executemany("INSERT INTO locks (name, is_file, uid, gid, mode, longest_ns)"
                          " VALUES (?, 0, ?, 0, 384, ?)",
                          [(b"job-%d" % number, os.geteuid(), 5 * SECOND) for number in range(40)])
        store.execute("WITH RECURSIVE n (i, at) AS (SELECT 0, ?1 - 1000000 * ?2 UNION ALL"
                      " SELECT i + 1, at + ?2 FROM n LIMIT 1000000) INSERT INTO turns SELECT i,"
                      " i % 40 + 1, CAST('rsync -a src dst' AS BLOB), 4121, 0, 1, at, at, at + ?3,"
                      " 0, ?3, 'ok', 0, NULL FROM n",
                      (time.time_ns(), 300 * SECOND // 40, 5 * SECOND))


def query_times(rounds):
    def once(*more):
        began = time.perf_counter()
        output = rig.cli("history", "job-7", "--since", "41d", "--until", "40d", "--json", *more)
        elapsed = time.perf_counter() - began
        assert len(json.loads(output)["turns"]) in (288, 289)
        return 1e9 * elapsed

    with Rig() as rig:
        rig.cli("history")
        path = f"{rig.state.name}/fairlock/{rig.namespace}.db"
        plant_a_million(path)
        return ", ".join(duration(median(once(*more) for _ in range(3 * rounds)))
                         for more in ((), ("--history", path)))


def markdown(rounds):
    kept = zip(*(share_of_rate_kept(work, rounds)
                 for work in (turns_of_a_library, commands, fresh_names)))
    of_daemon, of_clock = (", ".join(map(times, each)) for each in kept)
    return "## History\n\n" + table(HEADINGS, [
        ("Turns a second, to with no history: library, `run`, new names", of_clock),
        ("The same, for each second of the daemon's processor", of_daemon),
        ("Listing a day out of a million turns: by daemon, from file", query_times(rounds))])

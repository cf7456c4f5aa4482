"""Asking a world's history, and planting one that would take days to come about."""

import contextlib
import json
import sqlite3
import time
from datetime import datetime

SECOND = 10 ** 9


def store_of(world):
    return world.scratch / f".local/state/fairlock/{world.namespace}.db"


def history(world, *arguments, **options):
    return json.loads(world.cli("history", "--json", *map(str, arguments), **options).stdout)


def column(world, key, *arguments, **options):
    return [turn[key] for turn in history(world, *arguments, **options)["turns"]]


def seconds_of(text):
    return datetime.fromisoformat(text).timestamp()


@contextlib.contextmanager
def opened(path):
    with contextlib.closing(sqlite3.connect(path, timeout=120)) as store, store:
        yield store


def plant(world, name, turns):
    """Each is a label, when it was asked in seconds since 1970, a wait, a hold and an outcome."""
    if not store_of(world).exists():
        world.daemon().stop()
    with opened(store_of(world)) as store:
        lock = store.execute("INSERT INTO locks (name, is_file, uid, gid, mode, longest_ns)"
                             " VALUES (?, 0, ?, ?, 384, ?)",
                             (name.encode(), world.scratch.stat().st_uid,
                              world.scratch.stat().st_gid, 86400 * SECOND)).lastrowid
        for label, *times, outcome in turns:
            asked, wait, hold = (int(each * SECOND) for each in times)
            store.execute("INSERT INTO turns VALUES (abs(random()), ?, ?, 4121, 0, 1, ?, ?, ?, ?,"
                          " ?, ?, ?, NULL)",
                          (lock, label.encode(), asked, asked + wait if hold else None,
                           asked + wait + hold, wait, hold or None, outcome,
                           {"ok": 0, "failed": 3}.get(outcome)))


def fill(path, megabytes):
    """Gives an empty store turns, minutes and findings of the last month, up to about that size.
    The lock `busy` has half of each, under two modes, and only its very first turn failed."""
    with opened(path) as store:
        store.execute("PRAGMA cache_size = -400000")
        names = [(b"busy", 0o600), (b"busy", 0o660), *((b"key%d" % n, 0o600) for n in range(5000))]
        store.executemany("INSERT INTO locks (name, is_file, uid, gid, mode, longest_ns)"
                          " VALUES (?, 0, 0, 0, ?, 2000)", names)
        count = megabytes * 5600
        step = 30 * 86400 * SECOND // count
        rows = (f"WITH RECURSIVE each(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM each LIMIT ?),"
                f" rows AS (SELECT n, iif(n % 2, 3 + n / 2 % 5000, 1 + n / 2 % 2) AS lock,"
                f" {time.time_ns() - 31 * 86400 * SECOND} + n * {step} AS at FROM each) ")
        store.execute(rows + "INSERT INTO turns SELECT n, lock, CAST('nightly job' AS BLOB), n, 0,"
                      " 1, at - 2000, at - 1000, at, 1000, 1000, iif(n, 'ok', 'failed'), 0, NULL"
                      " FROM rows", (count,))
        store.execute(rows + "INSERT OR IGNORE INTO minutes SELECT lock, at - at % 60000000000, 1,"
                      " 5, 7, 5, 7, 0, 0, 0 FROM rows", (count,))
        store.execute(rows + "INSERT INTO findings SELECT lock, at, 'long_hold', 'it held for long'"
                      " FROM rows WHERE n % 20 < 2", (count,))
        return count

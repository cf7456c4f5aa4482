"""Asking a world's history, and planting one that would take days to come about."""

import contextlib
import json
import sqlite3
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

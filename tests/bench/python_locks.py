"""Run by python.py: times the Python package beside filelock, and prints that as JSON."""

import asyncio
import json
import os
import random
import sys
import time
import timeit
from statistics import median

import fairlock
import filelock

PATH = sys.argv[1]
KINDS = {"filelock": lambda: filelock.FileLock(PATH), "FileLock": lambda: fairlock.FileLock(PATH),
         "Lock": lambda: fairlock.Lock("L")}
ASYNC_KINDS = {fairlock.AsyncLock.__name__: "Lock", fairlock.AsyncFileLock.__name__: "FileLock"}


def seconds_a_turn(statement, make, turns):
    names = {"make": make} if "make" in statement else {"lock": make()}
    return timeit.timeit(statement, globals=names, number=turns) / turns


def entry_time(name):
    async def in_loop():
        async with getattr(fairlock, name)(PATH if "File" in name else "L"):
            return time.perf_counter()
    if name in ASYNC_KINDS:
        return asyncio.run(in_loop())
    with KINDS[name]():
        return time.perf_counter()


def hand_over(name, hold):
    """From just before one process releases until another, which was asleep, is inside."""
    reading, writing = os.pipe()
    with KINDS[ASYNC_KINDS.get(name, name)]() as lock:
        # A forked child shares filelock's hold, but os._exit spares it the release.
        child = os.fork()
        if not child:
            os.write(writing, repr(entry_time(name)).encode())
            os._exit(0)
        time.sleep(hold)
        released = time.perf_counter()
    entered = float(os.read(reading, 100))
    assert os.waitpid(child, 0)[1] == 0 and entered > released and not lock.is_locked
    os.close(reading)
    os.close(writing)
    return entered - released


def main():
    chance = random.Random()
    holds = [0.02 + 0.05 * (step + chance.random()) / 9 for step in range(9)]
    print(json.dumps({
        **{f"with {name}": seconds_a_turn("with lock: pass", make, 20000)
           for name, make in KINDS.items()},
        **{f"calls {name}": seconds_a_turn("lock.acquire(); lock.release()", make, 20000)
           for name, make in KINDS.items()},
        **{f"fresh {name}": seconds_a_turn("with make(): pass", make, 500)
           for name, make in KINDS.items()},
        **{f"hand-over {name}": median(hand_over(name, hold) for hold in holds)
           for name in [*KINDS, *ASYNC_KINDS]}}))


if __name__ == "__main__":
    main()

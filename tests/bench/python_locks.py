"""Run by python.py: times the Python package beside filelock, and prints that as JSON."""

import asyncio
import json
import os
import random
import subprocess
import sys
import tempfile
import time
import timeit
from statistics import median

import fairlock
import filelock

PATH = sys.argv[1]
KINDS = {"filelock": lambda: filelock.FileLock(PATH), "FileLock": lambda: fairlock.FileLock(PATH),
         "Lock": lambda: fairlock.Lock("L")}
ASYNC_KINDS = {"AsyncLock": lambda: fairlock.AsyncLock("L"),
               "AsyncFileLock": lambda: fairlock.AsyncFileLock(PATH)}


def seconds_a_turn(statement, make, turns):
    names = {"make": make} if "make" in statement else {"lock": make()}
    return timeit.timeit(statement, globals=names, number=turns) / turns


def seconds_with_new_file(module, turns):
    with tempfile.TemporaryDirectory(dir=os.path.dirname(PATH)) as folder:
        names = {"make": module.FileLock, "paths": (f"{folder}/{each}" for each in range(turns))}
        return timeit.timeit("with make(next(paths)): pass", globals=names, number=turns) / turns


def follow(name):
    """For each line of input, takes a turn and prints when it entered."""
    async def in_loop():
        async with lock:
            return time.perf_counter()

    def in_thread():
        with lock:
            return time.perf_counter()

    lock = {**KINDS, **ASYNC_KINDS}[name]()
    for _ in sys.stdin:
        print(asyncio.run(in_loop()) if name in ASYNC_KINDS else in_thread(), flush=True)


def hand_over(name, holds):
    """From just before one process releases until another, which was asleep, is inside."""
    lock = KINDS[name.removeprefix("Async")]()
    times = []
    with subprocess.Popen([sys.executable, "-B", __file__, PATH, name], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, text=True) as follower:
        for hold in [0.5, *holds]:
            with lock:
                print(file=follower.stdin, flush=True)
                time.sleep(hold)
                released = time.perf_counter()
            times.append(float(follower.stdout.readline()) - released)
    assert follower.returncode == 0 and min(times) > 0
    return median(times[1:])


def main():
    chance = random.Random()
    holds = [0.02 + 0.05 * (step + chance.random()) / 9 for step in range(9)]
    print(json.dumps({
        **{f"with {name}": seconds_a_turn("with lock: pass", make, 20000)
           for name, make in KINDS.items()},
        **{f"fresh {name}": seconds_a_turn("with make(): pass", make, 5000)
           for name, make in KINDS.items()},
        "unused filelock": seconds_with_new_file(filelock, 1000),
        "unused FileLock": seconds_with_new_file(fairlock, 1000),
        **{f"hand-over {name}": hand_over(name, holds) for name in [*KINDS, *ASYNC_KINDS]}}))


if __name__ == "__main__":
    follow(sys.argv[2]) if sys.argv[2:] else main()

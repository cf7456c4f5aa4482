"""Python programs that use the package, each in a process of its own."""

import textwrap

PYTHON = "/usr/bin/python3"
PRELUDE = """\
import asyncio, errno, gc, os, pickle, signal, subprocess, sys, threading, time
import fairlock, filelock
from fairlock import AsyncFileLock, AsyncLock, FileLock, Lock, Timeout
import json


def say(*words):
    print(*words, flush=True)


# Not a generator: from Python 3.12 on, that would leave the lock's object in a cycle.
class raises:
    def __init__(self, kind, text=""):
        self.kind, self.text = kind, text

    def __enter__(self):
        pass

    def __exit__(self, kind, error, traceback):
        assert kind, f"no {self.kind}"
        assert not isinstance(error, self.kind) or self.text in str(error), error
        return isinstance(error, self.kind)


def is_free(lock):
    command = ["flock", "-n"] if hasattr(lock, "lock_file") else ["fairlock", "run", "-n"]
    return subprocess.call([*command, "L", "true"]) == 0


def waiters():
    locks = json.loads(subprocess.check_output(["fairlock", "status", "--json", "L"]))["locks"]
    return sum(bool(each["rank"]) for lock in locks for each in lock["waiters"])


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def await_waiters(count):
    until(lambda: waiters() == count)


def in_thread(work, *arguments, daemon=False):
    thread = threading.Thread(target=work, args=arguments, daemon=daemon)
    thread.start()
    return thread


"""


def command_for(world, body, kind):
    """In the body, `Kind` is that class. Warnings are errors."""
    script = world.scratch / f"script{len(list(world.scratch.glob('script*')))}.py"
    script.write_text(f"{PRELUDE}Kind = {kind}\n{textwrap.dedent(body)}")
    return PYTHON, "-X", "dev", "-W", "error", script


def start(world, body, kind="Lock", prefix=(), **options):
    return world.spawn(*prefix, *command_for(world, body, kind), **options)


def run(world, body, kind="Lock", prefix=(), **options):
    result = world.call(*prefix, *command_for(world, body, kind), status=None, **options)
    assert (result.returncode, result.stderr) == (0, ""), result.stderr
    return result.stdout


def hold(world, kind):
    """A command that holds "L" against that class until its input is closed."""
    holder = world.spawn("fairlock", "flock" if "File" in kind else "run", "L", "-c",
                         "echo in; exec cat")
    assert holder.line() == "in"
    return holder

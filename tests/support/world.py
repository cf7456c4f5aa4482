"""A namespace of real processes for one test, which checks how each of them ends."""

import glob
import json
import os
import re
import secrets
import select
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

TREE = Path("tree").absolute()
ACTOR = Path("tests/support/actor").absolute()
PYTHON_PACKAGE = os.environ.get("PYTHON_PACKAGE", f"{TREE}/lib/python3/dist-packages")
SANITIZED = "SANITIZED" in os.environ
PATIENCE = 120
MS = 1_000_000
TRANSIENT, FILE = 2, 4
RELEASED_ALGORITHMS = ["bakery", "filter", "peterson"]
REAL_ALGORITHMS = RELEASED_ALGORITHMS + ["sliced", "keyed"]


def until(condition, patience=PATIENCE):
    """Polls until the condition is true, and returns its value."""
    deadline = time.monotonic() + patience
    pause = 0.002
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
        pause = min(2 * pause, 0.05)
    return value


def is_readable(stream, patience):
    poller = select.poll()
    poller.register(stream, select.POLLIN)
    return bool(poller.poll(1000 * patience))


def process_fields(pid):
    """The fields of /proc/PID/stat from the state on, or none if it has gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return []


def state_of(pid):
    return (process_fields(pid) or ["gone"])[0]


def has_ended(pid):
    return state_of(pid) in ("gone", "Z", "X")


def status_number(pid, field):
    return int(Path(f"/proc/{pid}/status").read_text().split(field + ":")[1].split()[0])


def children_of(pid):
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


class Child(subprocess.Popen):
    """A process whose exit status somebody must look at."""

    checked = False

    def line(self, stream=None, patience=PATIENCE):
        stream = stream or self.stdout
        text = b""
        while not text.endswith(b"\n"):
            assert is_readable(stream, patience), f"no line; so far {text!r}"
            byte = os.read(stream.fileno(), 1)
            assert byte, f"the output ended; so far {text!r}"
            text += byte
        return text.decode().rstrip("\n")

    def is_silent(self):
        return not is_readable(self.stdout, 0)

    def end(self, expected=0):
        """Closes its input, and waits for that exit status."""
        self.checked = True
        if self.stdin:
            self.stdin.close()
        assert self.wait(2 * PATIENCE) == expected

    def murder(self):
        self.kill()
        self.wait(PATIENCE)  # before its input is closed, which would end its job in good order
        self.end(-signal.SIGKILL)

    def suspend(self):
        self.send_signal(signal.SIGSTOP)
        until(lambda: state_of(self.pid) == "T")

    def resume(self):
        self.send_signal(signal.SIGCONT)


class Actor(Child):
    """See actor.c."""

    def begin(self, command):
        self.stdin.write(command.encode() + b"\n")

    def answer(self):
        result, _, self.detail = self.line().partition(" ")
        return result

    def ask(self, command):
        self.begin(command)
        return self.answer()

    def do(self, *commands):
        for command in commands:
            assert self.ask(command) == "OK", f"{command}: {self.detail}"
        return self


class Server(Child):
    def stop(self):
        self.resume()
        self.terminate()
        self.end()


class Daemon(Server):
    log = None

    def findings(self, kind=None):
        lines = self.log.read_text().split("\n")[:-1]
        return [each for each in map(json.loads, lines) if kind in (None, each["kind"])]


class World:
    def __init__(self, scratch, namespace=None):
        self.scratch = scratch
        self.namespace = namespace or "test-" + secrets.token_hex(6)
        self.socket = f"/dev/shm/fairlock-{self.namespace}.sock"
        self.environment = {"PATH": f"{TREE}/bin:{os.environ['PATH']}", "LC_ALL": "C.UTF-8",
                            "HOME": str(scratch), "FAIRLOCK_NAMESPACE": self.namespace,
                            "PYTHONPATH": PYTHON_PACKAGE,
                            "PYTHONDONTWRITEBYTECODE": "1"}
        self.children = []

    def segment(self, name="L"):
        return Path(f"/dev/shm/fairlock.{self.namespace}.{name}")

    def segments(self):
        queues_of_files = glob.glob(self.socket[:-len("sock")] + "file.*")
        return glob.glob(str(self.segment("*"))) + queues_of_files

    def spawn(self, *command, kind=Child, env=None, **options):
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0,
                   "cwd": self.scratch, "start_new_session": True, **options}
        child = kind(command, env={**self.environment, **(env or {})}, **options)
        self.children.append(child)
        return child

    def call(self, *command, status=0, env=None, **options):
        """Runs a command to its end. `status=None` leaves the check to the caller."""
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        result = subprocess.run(command, env={**self.environment, **(env or {})}, cwd=self.scratch,
                                capture_output=True, encoding="utf-8", errors="surrogateescape",
                                timeout=2 * PATIENCE, **options)
        assert status in (None, result.returncode), f"{result}"
        return result

    def cli(self, *arguments, **options):
        return self.call("fairlock", *arguments, **options)

    def stress(self, *arguments, status=0):
        return json.loads(self.cli("stress", "--json", *map(str, arguments), status=status).stdout)

    def actor(self, name="L", prefix=(), env=None, program=ACTOR, spawn={}, **settings):
        """An actor with the lock open, unless the name is None."""
        actor = self.spawn(*prefix, program, kind=Actor, env=env, **spawn)
        words = " ".join(f"{key} {value}" for key, value in settings.items())
        return actor.do(f"open {name} {words}") if name else actor

    def daemon(self, *arguments, prefix=(), program="fairlockd", **options):
        log = self.scratch / f"findings-{len(self.children)}.jsonl"
        with log.open("w") as output:
            daemon = self.spawn(*prefix, program, *arguments, kind=Daemon,
                                **{"stdout": output, "stderr": subprocess.PIPE, **options})
        daemon.log = log
        assert "auditing namespace" in daemon.line(daemon.stderr)
        return daemon

    def dashboard(self, *arguments):
        server = self.spawn("fairlock", "dashboard", "--listen", "127.0.0.1:0", *arguments,
                            kind=Server)
        server.url = server.line()
        server.port, server.token = re.fullmatch(r"http://127.0.0.1:(\d+)/\?token=(.+)",
                                                 server.url).groups()
        return server

    def status(self, *name):
        return json.loads(self.cli("status", "--json", "--", *name).stdout)

    def lock(self, name="L"):
        locks = self.status(name)["locks"]
        return locks[0] if locks else {"holders": [], "waiters": []}

    def totals(self):
        return self.status()["totals"]

    def audit(self, name="L"):
        return self.lock(name)["audit"]

    def findings(self, name="L"):
        """The counts that are not zero."""
        return {kind: count for kind, count in self.audit(name)["findings"].items() if count}

    def pids(self, role, name="L"):
        return [member["pid"] for member in self.lock(name)[role]]

    def await_waiter(self, child, name="L"):
        until(lambda: any(each["pid"] == child.pid and (each["rank"] or not lock["rank_name"])
                          for lock in [self.lock(name)] for each in lock["waiters"]))
        return child

    def enqueue(self, actor, command="acquire", name="L"):
        actor.begin(command)
        return self.await_waiter(actor, name)

    def hold(self, *flags, name="L", program="fairlock", **options):
        """A `run` whose command lasts until its input is closed."""
        child = self.spawn(program, "run", *flags, "--", name, "sh", "-c", "echo in; exec cat",
                           **options)
        assert child.line() == "in"
        return child

    def wipe_flags(self, name="L"):
        """Breaks a real lock: its present contenders become invisible to the next."""
        with self.segment(name).open("r+b") as segment:
            segment.seek(1408)
            segment.write(bytes(8))

    def raised_flags(self, name="L"):
        with self.segment(name).open("rb") as segment:
            segment.seek(1408)
            return int.from_bytes(segment.read(8), "little").bit_count()

    def open_to_others(self):
        """Puts the programs where other users can run them."""
        for folder in "bin", "libexec":
            shutil.copytree(TREE / folder, self.scratch / folder)
        self.scratch.chmod(0o755)
        self.environment["PATH"] = f"{self.scratch}/bin:/usr/bin:/bin"
        return self

    def counter(self):
        path = self.scratch / "counter"
        path.write_bytes(bytes(8))
        return path

    def finish(self):
        """Every child must end well, unless the test has seen it end otherwise."""
        unchecked = [child for child in self.children if not child.checked]
        for child in unchecked:
            if child.stdin:
                child.stdin.close()
        for child in unchecked:
            child.stop() if isinstance(child, Server) else child.end()

    def clean_up(self):
        for child in self.children:
            if child.poll() is None:
                kill = os.killpg if os.getpgid(child.pid) == child.pid else os.kill
                kill(child.pid, signal.SIGKILL)
                child.wait()
            for stream in filter(None, [child.stdin, child.stdout, child.stderr]):
                stream.close()
        for path in {*self.segments(), *glob.glob(self.socket[:-len("sock")] + "*")}:
            os.unlink(path)


def read_counter(path):
    return int.from_bytes(path.read_bytes(), "little")


needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, for users and namespaces")


def as_user(uid, group=None):
    """A command prefix."""
    groups = f"--groups={group}" if group else "--clear-groups"
    return "setpriv", f"--reuid={uid}", f"--regid={uid}", groups


def in_small_shm(size):
    """A command prefix that gives the command a /dev/shm of its own."""
    mount = f'mount -t tmpfs -o size={size} tmpfs /dev/shm && exec "$@"'
    return "unshare", "--mount", "sh", "-c", mount, "sh"


def beside(child):
    """A command prefix that shares that child's /dev/shm."""
    return "nsenter", "--mount", "--target", str(child.pid)

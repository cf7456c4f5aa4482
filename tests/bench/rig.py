"""A namespace with a real daemon, in which to run `measure`."""

import contextlib
import glob
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

BIN = Path("bazel-bin/tree/bin").absolute()
MEASURE = Path("bazel-bin/tests/bench/measure").absolute()


@contextlib.contextmanager
def busy_processes(count):
    loops = [subprocess.Popen(["sh", "-c", "while :; do :; done"]) for _ in range(count)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            assert loop.wait() == -9


class Rig:
    def __init__(self, daemon=True, options=()):
        self.namespace = f"bench-{os.getpid()}-{time.monotonic_ns() % 10 ** 9}"
        self.state = tempfile.TemporaryDirectory()
        self.environment = {**os.environ, "FAIRLOCK_NAMESPACE": self.namespace,
                            "XDG_STATE_HOME": self.state.name}
        self.daemon = None
        if daemon:
            # As a service is, so that the scheduler does not count it as one more of the load.
            self.daemon = subprocess.Popen([BIN / "fairlockd", *options], env=self.environment,
                                           stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
                                           start_new_session=True)
            assert b"auditing" in self.daemon.stderr.readline()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.daemon:
            self.daemon.terminate()
            assert self.daemon.wait() == 0
        for path in glob.glob(f"/dev/shm/fairlock.{self.namespace}.*"):
            os.unlink(path)
        self.state.cleanup()

    def output(self, *command, audit="1"):
        return subprocess.check_output(list(map(str, command)),
                                       env={**self.environment, "FAIRLOCK_AUDIT": audit})

    def cli(self, *arguments):
        return self.output(BIN / "fairlock", *arguments)

    def status(self):
        return json.loads(self.cli("status", "--json"))

    def measure(self, what, peer, count, milliseconds=0, idle=0, audit="1", work=None):
        return json.loads(self.output(MEASURE, what, peer, count, idle, milliseconds,
                                      *[work] * bool(work), audit=audit))

    def settle_audit(self, turns):
        """Checks that the audit found nothing and knows of every turn. Returns the unaudited."""
        audit = self.status()["locks"][0]["audit"]
        assert not any(audit["findings"].values()), audit["findings"]
        assert audit["intervals"] + audit["unaudited"] + audit["unrecorded"] == turns, audit
        self.cli("prune")
        return audit["unaudited"]

    def daemon_seconds(self):
        return sum(int(thread.read_text().split()[0])
                   for thread in Path(f"/proc/{self.daemon.pid}/task").glob("*/schedstat")) / 1e9

    def daemon_mb(self, field="VmHWM"):
        status = Path(f"/proc/{self.daemon.pid}/status").read_text()
        return int(status.split(field + ":")[1].split()[0]) / 1024

"""`run --etcd` beside `etcdctl lock`, on three members on loopback that sync to disk."""

import contextlib
import os
import subprocess
import time
from pathlib import Path
from statistics import median

from commands import median_times
from report import duration, table, times
from rig import BIN, Rig

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "fairlock")
ETCDCTL = str(CACHE / "etcd-client/etcdctl")
HOSTS = [f"127.251.{os.getpid() % 256}.{number}" for number in (1, 2, 3)]
URL = ",".join(f"http://{host}:23790" for host in HOSTS)
OURS = str(BIN / "fairlock"), "run", "--etcd", URL, "L"
THEIRS = ETCDCTL, f"--endpoints={URL}", "lock", "L", "--"


@contextlib.contextmanager
def cluster(folder):
    peers = ",".join(f"{host}=http://{host}:23800" for host in HOSTS)
    members = [subprocess.Popen(
        [CACHE / "etcd-server/etcd", f"--name={host}", f"--initial-cluster={peers}",
         f"--listen-peer-urls=http://{host}:23800", f"--listen-client-urls=http://{host}:23790",
         f"--initial-advertise-peer-urls=http://{host}:23800",
         f"--advertise-client-urls=http://{host}:23790"], cwd=folder, stderr=subprocess.DEVNULL)
        for host in HOSTS]
    try:
        while subprocess.run([*THEIRS[:2], "endpoint", "health"], capture_output=True).returncode:
            assert all(member.poll() is None for member in members)
        yield
    finally:
        for member in members:
            member.kill()
            member.wait()


def hand_over(command, environment):
    """From the last act of one command to the first of the next, which was waiting."""
    def start(*job):
        return subprocess.Popen([*command, *job], env=environment, stdout=subprocess.PIPE,
                                bufsize=0)

    with start("bash", "-c", "echo; sleep 0.3; echo $EPOCHREALTIME") as holder:
        holder.stdout.readline()
        with start("bash", "-c", "echo $EPOCHREALTIME") as waiter:
            entered = float(waiter.stdout.read())
        left = float(holder.stdout.read())
    assert holder.returncode == waiter.returncode == 0 and entered > left
    time.sleep(0.02)
    return entered - left


def markdown(rounds):
    with Rig() as rig, cluster(rig.state.name):
        environment = {"PATH": "/usr/bin", "FAIRLOCK_NAMESPACE": rig.namespace}
        runs = median_times([(*OURS, "true"), (*THEIRS, "true")], 20 * rounds, environment)
        pairs = [[hand_over(each, environment) for each in (OURS, THEIRS)]
                 for _ in range(20 * rounds)]
    return "## Through etcd\n\n" + table(["Case", "Time", "To `etcdctl lock`"], [
        [text, duration(1e9 * ours), times(ours / theirs)]
        for text, (ours, theirs) in [("`run --etcd NAME true`", runs),
                                     ("Hand-over", map(median, zip(*pairs)))]])

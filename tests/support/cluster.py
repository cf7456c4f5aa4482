"""A real etcd cluster on loopback, and a way to cut a client off from it."""

import contextlib
import json
import os
import secrets
import signal
import socket
import threading

from world import Server, in_small_shm, until

CLIENT_PORT, PEER_PORT = 23790, 23800


class Member(Server):
    def stop(self):
        self.murder()


class Cluster:
    """Each has addresses of its own, so that a member can come back on the same port."""

    def __init__(self, world, size=3, options=(), scheme="http", env=None, network=None):
        self.world = world
        network = network or loopback_network()
        self.hosts = [f"{network}.{number + 1}" for number in range(size)]
        self.endpoints = [f"{scheme}://{host}:{CLIENT_PORT}" for host in self.hosts]
        self.url = ",".join(self.endpoints)
        self.options = options
        self.env = {"ETCDCTL_API": "3", "ETCDCTL_ENDPOINTS": self.url, **(env or {})}
        self.members = [self._spawn(number) for number in range(size)]
        self.await_health()

    def _spawn(self, number):
        peers = [f"http://{host}:{PEER_PORT}" for host in self.hosts]
        with (self.world.scratch / f"etcd-{number}.log").open("a") as log:
            return self.world.spawn(
                "etcd", f"--name={number}", f"--data-dir=etcd-{self.hosts[number]}",
                "--unsafe-no-fsync", "--pre-vote", f"--listen-peer-urls={peers[number]}",
                f"--initial-advertise-peer-urls={peers[number]}",
                f"--listen-client-urls={self.endpoints[number]}",
                f"--advertise-client-urls={self.endpoints[number]}",
                "--initial-cluster=" + ",".join(f"{i}={peer}" for i, peer in enumerate(peers)),
                *self.options, kind=Member, stderr=log)

    def restart(self, number):
        self.members[number] = self._spawn(number)

    def stop(self):
        for member in self.members:
            if not member.checked:
                member.murder()

    def ctl(self, *arguments, env=None, **options):
        return self.world.call("etcdctl", *arguments, env={**self.env, **(env or {})}, **options)

    def await_health(self):
        until(lambda: self.ctl("endpoint", "health", status=None).returncode == 0)

    def leader(self):
        self.await_health()
        states = json.loads(self.ctl("endpoint", "status", "-w", "json").stdout)
        return next(self.endpoints.index(each["Endpoint"]) for each in states
                    if each["Status"]["leader"] == each["Status"]["header"]["member_id"])

    def keys(self, prefix=""):
        return self.ctl("get", "--prefix", "--keys-only", "--", prefix).stdout.split()

    def compact(self):
        revision = json.loads(self.ctl("put", "filler", "", "-w", "json").stdout)["header"]
        self.ctl("compact", "--physical", str(revision["revision"]))


def loopback_network():
    return f"127.{1 + secrets.randbelow(250)}.{secrets.randbelow(256)}"


class Cable:
    """A proxy before each member. While it is cut, bytes go nowhere and nobody is told."""

    def __init__(self, cluster):
        self.is_cut = False
        self.listeners = [socket.create_server((host, 0)) for host in cluster.hosts]
        self.url = ",".join("http://%s:%d" % each.getsockname() for each in self.listeners)
        for listener in self.listeners:
            threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                near, _ = listener.accept()
                threading.Thread(target=self._connect, args=(near,), daemon=True).start()

    def _connect(self, near):
        with near, socket.socket() as far, contextlib.suppress(OSError):
            far.connect((near.getsockname()[0], CLIENT_PORT))
            for each in near, far:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=self._carry, args=(far, near), daemon=True)
            back.start()
            self._carry(near, far)
            back.join()

    def _carry(self, source, sink):
        """A connection that has lost bytes carries no more."""
        is_whole = True
        with contextlib.suppress(OSError):
            while chunk := source.recv(65536):
                is_whole &= not self.is_cut
                if is_whole:
                    sink.sendall(chunk)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        for listener in self.listeners:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()


def own_host():
    """A command prefix. Without root, clients at least have a namespace of their own."""
    return in_small_shm("1m") if os.geteuid() == 0 else (
        "env", f"FAIRLOCK_NAMESPACE=test-{secrets.token_hex(6)}")


def helper_of(wrapper, name):
    """The PID of its lock-keeper or its lock-lease."""
    def find():
        with open(f"/proc/{wrapper}/task/{wrapper}/children") as children:
            for pid in children.read().split():
                with contextlib.suppress(OSError), open(f"/proc/{pid}/comm") as comm:
                    if comm.read() == name + "\n":
                        return int(pid)
    return until(find)


def strike(wrapper, whom, number):
    """Sends the signal to all those of "wrapper", "keeper" and "agent", and returns their PIDs."""
    names = {"keeper": "lock-keeper", "agent": "lock-lease"}
    pids = [helper_of(wrapper, names[each]) if each in names else wrapper for each in whom]
    # So that none can answer for another.
    for each in signal.SIGSTOP, number:
        for pid in pids:
            os.kill(pid, each)
    return pids


def resume(pids):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)

"""Peers that flood, babble or never read cost the daemon bounded memory and little else."""

import contextlib
import random
import struct
import subprocess

from fairlock_pb2 import Subscribe, View
from wire import Peer, frame
from world import MS, SANITIZED, status_number, until

STRICT = {"FAIRLOCK_AUDIT": "strict"}
SLEEPS = "voluntary_ctxt_switches"


def assert_healthy(world, daemon):
    world.actor("healthy", env=STRICT).do("count 5000")
    assert world.audit("healthy")["intervals"] == 5000
    assert SANITIZED or status_number(daemon.pid, "VmHWM") < 64 * 1024


def test_garbage(world):
    daemon = world.daemon()
    noise = random.Random(3)
    for _ in range(300):
        size = noise.randrange(1, 2000)
        with Peer(world.socket) as peer:
            peer.socket.sendall(struct.pack(">I", size) + noise.randbytes(size))
            assert peer.refusal()
    assert_healthy(world, daemon)


def test_a_flood_of_requests_from_a_peer_that_never_reads(world):
    daemon = world.daemon()
    for number in range(50):
        world.cli("create", f"{number}" + "x" * 1000)
    with Peer(world.socket) as peer:
        peer.socket.settimeout(0.5)
        with contextlib.suppress(TimeoutError):
            for _ in range(1000):
                peer.socket.sendall(frame(status=View()) * 10000)
            raise AssertionError("the daemon took 10 million requests without a pause")
        assert_healthy(world, daemon)


def test_many_peers_that_stop_in_the_middle_of_a_frame(world):
    daemon = world.daemon()
    with contextlib.ExitStack() as stack:
        for _ in range(1500):
            peer = stack.enter_context(Peer(world.socket))
            peer.socket.sendall(struct.pack(">I", 65536) + bytes(65000))
        assert_healthy(world, daemon)


def test_subscribers_that_never_read(world):
    daemon = world.daemon()
    with contextlib.ExitStack() as stack:
        for _ in range(20):
            peer = stack.enter_context(Peer(world.socket))
            peer.send(subscribe=Subscribe(period_ms=1, trace=True))
        world.actor(env=STRICT).do("count 1000000")
        assert world.audit()["intervals"] == 1000000
        assert_healthy(world, daemon)


def test_a_log_that_nobody_reads_does_not_stop_the_audit(world):
    daemon = world.daemon(stdout=subprocess.PIPE)
    for name in "a", "\x01" * 1024, "c":
        world.actor(name, algorithm="none", study=1).do("acquire")
        world.actor(name, algorithm="none", study=1, env=STRICT).do("count 5000")
        assert world.findings(name) == {"overlap": 5000}
    assert_healthy(world, daemon)


def test_running_out_of_descriptors_does_not_spin_the_daemon(world):
    daemon = world.daemon(prefix=["prlimit", "--nofile=40"])
    with Peer(world.socket) as early, contextlib.ExitStack() as stack:
        for _ in range(60):
            stack.enter_context(Peer(world.socket))
        for number in range(12):  # these take the descriptors that connections had to leave
            world.cli("create", f"N{number}")
        assert early.status()
        stack.enter_context(Peer(world.socket))
        holder = world.actor().do("acquire")
        # A daemon that spun would never go to sleep; one that does is only ticking.
        before = status_number(daemon.pid, SLEEPS)
        assert world.actor().ask(f"for {500 * MS}") == "ETIMEDOUT"
        until(lambda: status_number(daemon.pid, SLEEPS) > before + 3)
        holder.do("close")
    until(lambda: world.status()["daemon"])
    assert_healthy(world, daemon)

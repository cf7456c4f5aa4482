"""The daemon: its life, its accounting, its findings, and its socket."""

import os
import signal
import struct

import pytest
from fairlock_pb2 import Hello, Report, Subscribe, View
from wire import Peer, frame
from world import until

STRICT = {"FAIRLOCK_AUDIT": "strict"}


def test_a_second_daemon_says_so_and_a_stale_socket_is_no_obstacle(world):
    first = world.daemon()
    assert "already running" in world.call("fairlockd", status=75).stderr
    assert world.status()["daemon"]
    first.murder()
    assert os.path.exists(world.socket) and not world.status()["daemon"]
    world.daemon().stop()
    assert not os.path.exists(world.socket)


def test_a_deleted_socket_is_made_again(world):
    world.daemon()
    os.unlink(world.socket)
    until(lambda: world.status()["daemon"])


def test_under_nohup_it_ignores_sighup(world):
    daemon = world.daemon(prefix=["sh", "-c", "trap '' HUP; exec $0"])
    daemon.send_signal(signal.SIGHUP)
    assert world.status()["daemon"] and world.status()["daemon"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_to_stop_audits_what_is_left(world, number):
    daemon = world.daemon()
    daemon.suspend()
    first, second = (world.actor(algorithm="none", study=1) for _ in range(2))
    first.do("acquire")
    second.do("acquire", "release")
    first.do("release")
    daemon.send_signal(number)
    daemon.resume()
    daemon.end()
    assert len(daemon.findings("overlap")) == 1
    assert "2 turns audited" in daemon.line(daemon.stderr)


def test_the_tails_of_idle_and_dead_clients_are_collected(world):
    world.daemon()
    world.actor().do("count 7")
    world.actor().do("count 5").murder()
    assert world.audit()["intervals"] == 12 and world.findings() == {}


def test_a_client_finds_a_daemon_that_starts_later(world):
    actor = world.actor(env=STRICT).do("count 5000")
    world.daemon()
    before = world.audit()
    assert before["intervals"] + before["unaudited"] == 5000 and before["unaudited"] > 0
    actor.do("count 1000")
    before = world.audit()
    actor.do("count 100000")
    after = world.audit()
    assert after["unaudited"] == before["unaudited"]
    assert after["intervals"] + after["unaudited"] == 106000


def test_audit_off_records_nothing_and_says_so(world):
    world.daemon()
    world.actor(env={"FAIRLOCK_AUDIT": "0"}).do("count 100")
    audit = world.audit()
    assert (audit["intervals"], audit["unaudited"], audit["unrecorded"]) == (0, 0, 100)


def test_overlap_is_raised_while_both_are_inside_and_only_once(world):
    daemon = world.daemon()
    first, second = (world.actor(algorithm="none", study=1, label=label).do("acquire")
                     for label in "ab")
    finding, = until(lambda: daemon.findings("overlap"))
    assert finding["lock"] == "L" and finding["time"] and str(second.pid) in finding["message"]
    late, early = finding["processes"]
    assert [(each["pid"], each["label"]) for each in (early, late)] == [(first.pid, "a"),
                                                                        (second.pid, "b")]
    assert 0 < early["interval"]["enter_ns"] < late["interval"]["enter_ns"]
    first.do("release")
    second.do("release")
    assert world.findings() == {"overlap": 1} and world.audit()["intervals"] == 2


def test_overtake_and_starvation_are_raised_when_a_bakery_is_broken(world):
    daemon = world.daemon("--starvation", "1ms", "--stall", "1h")
    holder, victim, late = (world.actor() for _ in range(3))
    holder.do("acquire")
    world.enqueue(victim).suspend()
    holder.do("release")
    world.wipe_flags()
    late.do("count 3")
    assert world.findings() == {"overtake": 3, "starvation": 1}
    victim.resume()
    assert victim.answer() == "OK"
    victim.do("release")
    assert world.findings() == {"overtake": 3, "starvation": 1}
    assert world.audit()["max_overtaken"] == 3
    for kind, pids in ("overtake", [late.pid, victim.pid]), ("starvation", [victim.pid, late.pid]):
        assert [each["pid"] for each in daemon.findings(kind)[0]["processes"]] == pids


def test_a_long_wait_in_an_orderly_queue_is_not_starvation(world):
    world.daemon("--starvation", "1ms")
    holder = world.actor().do("acquire")
    waiter = world.enqueue(world.actor())
    until(lambda: world.lock()["waiters"][0]["waited_ns"] > 200e6)
    holder.do("release")
    assert waiter.answer() == "OK" and world.findings() == {}


@pytest.mark.parametrize("audit", ["1", "0"])
def test_a_death_inside_is_raised_once(world, audit):
    daemon = world.daemon()
    holder = world.actor(env={"FAIRLOCK_AUDIT": audit}).do("acquire")
    holder.murder()
    assert world.findings() == {"owner_died": 1}
    assert world.audit()["intervals"] == int(audit)
    assert daemon.findings()[0]["processes"][0]["pid"] == holder.pid


@pytest.mark.parametrize("sent, reason", [
    (struct.pack(">I", 65537), "65536"),
    (b"\xff\xff\xff\xff", "65536"),
    (struct.pack(">I", 3) + b"\xff\xff\xff", "not a Request"),
    (struct.pack(">I", 0), "version"),
    (frame(version=2, status=View()), "version"),
    (frame(), "does not know"),
    (frame(status=View(only=b"x" * 1025)), "1024"),
    (frame(report=Report(records=bytes(40))), "Hello"),
    (frame(hello=Hello(lock=b"L", inode=1)), "no such lock"),
], ids=range(9))
def test_a_bad_frame_closes_that_connection_only(world, sent, reason):
    world.daemon()
    actor = world.actor()
    with Peer(world.socket) as good, Peer(world.socket) as bad:
        bad.socket.sendall(sent)
        assert reason in bad.refusal()
        actor.do("count 3")
        assert good.status()[b"L"].audit.intervals == 3


def test_a_report_of_intervals_that_were_never_recorded_is_refused(world):
    world.daemon()
    world.actor().do("count 1")
    with Peer(world.socket) as peer:
        peer.send(hello=Hello(lock=b"L", inode=world.segment().stat().st_ino))
        peer.send(report=Report(first_sequence=2 ** 64 - 1, records=bytes(80)))
        assert "does not match" in peer.refusal()
    assert (world.audit()["intervals"], world.audit()["unaudited"]) == (1, 0)


def test_a_client_in_another_language_reads_status(world):
    world.daemon()
    holder = world.actor(label="holder").do("count 2", "acquire")
    with Peer(world.socket) as peer:
        for byte in frame(status=View()) * 2:  # split and pipelined
            peer.socket.sendall(bytes([byte]))
        for _ in range(2):
            lock = peer.locks()[b"L"]
            assert (lock.algorithm, lock.audit.intervals) == ("bakery", 2)
            assert [(each.pid, each.label) for each in lock.holders] == [(holder.pid, b"holder")]


def test_a_subscriber_keeps_getting_the_status(world):
    world.daemon()
    with Peer(world.socket) as peer:
        peer.send(subscribe=Subscribe(period_ms=100, view=View(focus=b"L", timeline=True)))
        assert peer.locks() == {}
        world.actor().do("count 1000")
        until(lambda: (lock := peer.locks().get(b"L")) and lock.audit.intervals == 1000)
        assert len(peer.locks()[b"L"].audit.window) == 400

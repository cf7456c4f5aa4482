"""Locks that go when their last user does, and removal by name."""

import contextlib
import fcntl
import json
import os
import random
import signal
import struct

import pytest
from fairlock_pb2 import Leftover, Remains
from wire import Peer
from world import (REAL_ALGORITHMS, TRANSIENT, as_user, beside, in_small_shm, needs_root,
                   read_counter, until)

STRICT = {"FAIRLOCK_AUDIT": "strict"}


def removed_audit(world, name="L"):
    status = world.status(name)
    assert status["locks"] == []
    return status["removed"][0]["audit"]


@pytest.mark.parametrize("algorithm", REAL_ALGORITHMS)
def test_the_last_user_removes_it_whoever_that_is(world, algorithm):
    first = world.actor(flags=TRANSIENT, algorithm=algorithm).do("acquire")
    second = world.actor()
    assert world.lock()["transient"]
    first.do("close")
    second.do("acquire")
    assert world.actor(flags=TRANSIENT).ask("try") == "EBUSY"
    world.children[-1].do("close")
    assert world.segments()
    second.do("close")
    assert world.segments() == []


def test_run_leaves_nothing_however_it_ends(world):
    world.cli("run", "--transient", "L", "true")
    world.cli("run", "--transient", "L", "false", status=1)
    world.cli("run", "--transient", "L", "/no/such", status=69)
    assert world.segments() == []
    holder = world.hold("--transient")
    world.cli("run", "--transient", "-n", "L", "true", status=1)
    assert "1 permit" in world.cli("run", "-j2", "L", "true", status=65).stderr
    assert "transient" in world.cli("create", "L", status=65).stderr
    waiter = world.await_waiter(world.spawn("fairlock", "run", "L", "true"))
    waiter.terminate()
    waiter.end(143)
    holder.end()
    assert world.segments() == []


def test_a_lasting_lock_keeps_its_settings(world):
    world.cli("create", "L", "-j", "3")
    assert "--transient is ignored" in world.cli("run", "--transient", "L", "true").stderr
    assert (world.lock()["permits"], world.lock()["transient"]) == (3, False)


@pytest.mark.parametrize("audited", [False, True])
def test_it_stays_until_a_death_is_repaired(world, audited):
    if audited:
        world.daemon()
    bystander = world.actor(flags=TRANSIENT)
    world.actor().do("acquire").murder()
    bystander.do("close")
    careless = world.actor()
    assert careless.ask("acquire") == "EOWNERDEAD"
    careless.do("close")
    assert not until(lambda: (lock := world.lock())["idle"] == audited and lock)["consistent"]
    assert world.cli("run", "L", "-c", "echo $FAIRLOCK_OWNER_DIED").stdout == "1\n"
    assert world.segments() == []
    if audited:
        assert [each["name"] for each in world.status()["removed"]] == ["L"]
        assert "1 owner_died" in world.cli("status").stdout


def test_fairlock_remove(world):
    user = world.actor().do("acquire")
    assert world.actor(None).ask("remove L") == user.ask("remove L") == "EBUSY"
    user.murder()
    remover = world.actor(None).do("remove L")
    assert (remover.ask("remove L"), remover.ask("remove")) == ("ENOENT", "EINVAL")
    assert world.segments() == []
    remover.do("open L permits 2", "acquire")


@pytest.mark.parametrize("flags", [TRANSIENT, 0])
def test_removal_races_openers_without_a_failed_open_or_a_lost_update(world, flags):
    world.daemon()
    counter = world.counter()
    users = [world.actor(None, env=STRICT) for _ in range(4)]
    remover = world.actor(None)
    for user in users:
        user.begin(f"churn K 1 1500 {flags} {counter}")
    while all(user.is_silent() for user in users):
        assert remover.ask("remove K0") in ("OK", "EBUSY", "ENOENT")
    assert [user.answer() for user in users] == ["OK"] * 4
    assert read_counter(counter) == 6000 and (world.segments() == [] or not flags)
    totals = world.totals()
    assert (totals["intervals"], totals["unaudited"]) == (6000, 0)
    assert not any(totals["findings"].values())


@pytest.mark.parametrize("kills", [40, pytest.param(1500, marks=pytest.mark.exhaustive)])
def test_random_kills_fail_no_open(world, kills):
    world.daemon()
    chance = random.Random(1)
    script = 'while :; do fairlock run --transient L -c "mkdir in && rmdir in" || exit; done'
    steady = world.spawn("sh", "-c", f"trap 'exit 0' USR1; {script}")
    for _ in range(kills):
        victim = world.actor(None)
        victim.begin(f"churn K 1 1000000000 {TRANSIENT}")
        rival = world.actor(None)
        assert rival.ask(f"churn K 1 {chance.randrange(1, 20)} {TRANSIENT}") == "OK"
        victim.murder()
        assert rival.do(f"open K0 flags {TRANSIENT}").ask("acquire") in ("OK", "EOWNERDEAD")
        rival.do("consistent", "close").end()
        for stream in victim.stdout, rival.stdout:
            stream.close()
    steady.send_signal(signal.SIGUSR1)
    steady.end()
    until(lambda: world.segments() == [])
    assert world.totals()["findings"]["overlap"] == 0


@contextlib.contextmanager
def as_stopped_remover(world):
    with world.segment().open("r+b") as segment:
        fcntl.fcntl(segment, fcntl.F_OFD_SETLK, struct.pack("hhqqi", fcntl.F_WRLCK, 0, 0, 0, 0))
        yield
        world.segment().unlink()


def test_an_opener_waits_out_a_slow_remover_that_has_a_write_lock(world):
    world.cli("create", "L")
    with as_stopped_remover(world):
        opener = world.actor()
        opener.begin("acquire")
        patient = world.spawn("fairlock", "run", "L", "true")
        interrupted = world.spawn("fairlock", "run", "L", "true")
        world.cli("run", "-w", "0.5", "-E", "9", "L", "true", status=9)
        interrupted.terminate()
        interrupted.end(143)
        assert opener.is_silent() and patient.poll() is None
    assert opener.answer() == "OK"
    opener.do("release")
    patient.end()


def test_the_daemon_clears_what_killed_users_leave(world):
    world.actor("before", flags=TRANSIENT).do("count 3").murder()
    world.daemon()
    world.actor("reader", flags=TRANSIENT).do("shared_acquire").murder()
    world.actor("silent", flags=TRANSIENT, env={"FAIRLOCK_AUDIT": "0"}).murder()
    until(lambda: world.segments() == [])
    assert removed_audit(world, "before")["intervals"] == 3
    assert removed_audit(world, "reader")["findings"]["owner_died"] == 1


def test_with_no_daemon_other_users_clear_it(world):
    world.cli("create", "lasting")
    world.actor("torn", flags=TRANSIENT).do("acquire").murder()
    busy = world.actor("busy", flags=TRANSIENT)
    killed = world.actor(None).do(f"hoard K 20 20 {TRANSIENT}")
    killed.murder()
    user = world.actor(None)
    until(lambda: user.do(f"churn other 500 500 {TRANSIENT}") and len(world.segments()) == 3)
    assert world.cli("status", "--names").stdout.split() == ["busy", "lasting", "torn"]
    busy.do("acquire")


def test_a_lock_that_came_and_went_behind_the_daemons_back_is_audited(world):
    daemon = world.daemon("--long-hold", "1ms")
    tracer = world.spawn("fairlock", "trace", stderr=-1)
    assert "tracing" in tracer.line(tracer.stderr)
    daemon.suspend()
    first = world.actor(flags=TRANSIENT, label="first").do("acquire")
    world.wipe_flags()
    world.actor(label="intruder").do("count 5", "close")
    assert world.actor("other").do("count 2", "close", "remove other")
    first.do("close")
    world.actor("big", flags=TRANSIENT).do("count 1500", "close")
    assert world.segments() == []
    daemon.resume()
    audit = removed_audit(world)
    assert audit["intervals"] == 6 and audit["findings"]["overlap"] == 5
    assert audit["findings"]["long_hold"] >= 1
    assert [each["label"] for each in daemon.findings("overlap")[0]["processes"]] == [
        "intruder", "first"]
    big = removed_audit(world, "big")
    assert (big["intervals"], big["unaudited"]) == (1023, 477)
    assert world.totals()["intervals"] == 6 + 2 + 1023
    assert {json.loads(tracer.line())["lock"] for _ in range(1031)} == {"L", "other", "big"}
    tracer.terminate()
    assert "was removed after use" in world.cli("status", "L").stdout


def test_what_a_stopped_daemon_has_no_room_for_is_counted(world):
    daemon = world.daemon()
    daemon.suspend()
    user = world.actor(None).do(f"churn K 5000 5000 {TRANSIENT}")
    assert world.segments() == []
    daemon.resume()
    until(lambda: world.status()["daemon"])
    user.do(f"churn last 1 1 {TRANSIENT}")
    totals = world.totals()
    assert totals["intervals"] + totals["unaudited"] == 5001 and totals["unaudited"] > 0


def test_a_daemon_that_is_told_to_stop_first_reads_what_is_waiting(world):
    daemon = world.daemon()
    daemon.suspend()
    world.actor(None).do(f"churn K 1000 1000 {TRANSIENT}")
    daemon.terminate()
    daemon.resume()
    daemon.end()
    assert "1,000 turns audited, 0 unaudited" in daemon.line(daemon.stderr)


def test_a_daemon_that_hangs_up_for_want_of_descriptors_loses_no_remains(world):
    world.daemon(prefix=["prlimit", "--nofile=64"])
    hoarders = [world.actor(None).do(f"hoard {each}- 30 30 0") for each in "ab"]
    world.actor(None, env=STRICT).do(f"churn K 1000 1000 {TRANSIENT}")
    for hoarder in hoarders:
        hoarder.end()
    until(lambda: world.status()["daemon"])
    assert world.totals()["intervals"] == 1060


def test_a_failed_open_costs_no_interval_and_a_strict_close_waits_for_the_daemon(world):
    daemon = world.daemon()
    daemon.suspend()
    world.actor("left", flags=TRANSIENT).do("count 10").murder()
    assert world.actor(None).ask("open left permits 3") == "EEXIST"
    users = [world.actor(flags=TRANSIENT, env=STRICT).do("count 900") for _ in range(2)]
    for user in users:
        user.begin("close")
    daemon.resume()
    assert [user.answer() for user in users] == ["OK", "OK"]
    assert (world.totals()["intervals"], world.totals()["unaudited"]) == (1810, 0)


def test_bad_remains_are_refused(world):
    world.daemon()
    good = {"lock": b"L", "algorithm": "bakery", "capacity": 2, "permits": 1}
    for bad in ({"lock": b""}, {"algorithm": "x"}, {"permits": 0}, {"capacity": 5000},
                {"leftovers": [Leftover(id=2)]}, {"leftovers": [Leftover(records=b"x")]}):
        with Peer(world.socket) as peer:
            peer.send(remains=Remains(**{**good, **bad}))
            assert "Remains" in peer.refusal()


@needs_root
def test_totals_and_removed_locks_are_shown_only_to_those_who_could_open_them(world):
    world.open_to_others().daemon()
    world.cli("run", "--transient", "secret", "true")
    world.cli("run", "lasting", "true")
    world.cli("remove", "lasting")
    world.call(*as_user(4001), "fairlock", "run", "--transient", "theirs", "true")

    def seen_by_them(*name):
        return json.loads(world.call(*as_user(4001), "fairlock", "status", "--json", *name).stdout)

    assert (world.totals()["intervals"], seen_by_them()["totals"]["intervals"]) == (3, 1)
    assert seen_by_them("secret")["removed"] == [] and seen_by_them("theirs")["removed"]
    world.cli("run", "--transient", "--mode", "0666", "secret", "true")
    assert all(each["audit"]["intervals"] == 1 for each in seen_by_them("secret")["removed"])
    world.cli("run", "--transient", "--mode", "0666", "open", "true")
    world.children[0].suspend()
    world.cli("run", "--transient", "--label", "private", "open", "true")
    world.children[0].resume()
    assert "private" not in json.dumps(seen_by_them("open"))


@needs_root
@pytest.mark.parametrize("names", [3000, pytest.param(100000, marks=pytest.mark.exhaustive)])
def test_many_names_fit_in_a_small_dev_shm_and_leave_nothing(world, names):
    daemon = world.daemon(prefix=in_small_shm("64m"))
    shm = f"/proc/{daemon.pid}/root/dev/shm"
    world.actor(None, prefix=beside(daemon), env=STRICT).begin(f"churn K {names} {names} 2")
    assert world.children[-1].line(patience=600).startswith("OK")
    status = json.loads(world.call(*beside(daemon), "fairlock", "status", "--json").stdout)
    assert (status["totals"]["intervals"], status["totals"]["unaudited"]) == (names, 0)
    assert [each for each in os.listdir(shm) if each.startswith("fairlock.")] == []
    until(lambda: (room := os.statvfs(shm)).f_bfree == room.f_blocks)

"""Ordinary accidents, none of which may give two holders or wedge the lock."""

import os
import random
import signal
import time
from pathlib import Path

import pytest
from world import (MS, SANITIZED, beside, has_ended, in_small_shm, needs_root,
                   read_counter, state_of, until)


def test_a_forked_child_cannot_use_or_harm_the_handle(world):
    parent = world.actor().do("acquire")
    rival = world.actor()
    parent.do("fork")
    for command in "release", "acquire", "try", "consistent":
        assert parent.ask(command) == "EBADF"
    parent.do("cancel", "close", "open L")
    assert parent.ask("try") == rival.ask("try") == "EBUSY"
    parent.do("quit")
    assert world.pids("holders") == [parent.pid] and rival.ask("try") == "EBUSY"
    parent.do("release", "acquire")


def test_a_child_that_outlives_its_parent_does_not_hide_the_death(world):
    parent = world.actor().do("acquire", "fork")
    child = int(parent.detail)
    waiter = world.enqueue(world.actor())
    parent.kill()
    assert waiter.answer() == "EOWNERDEAD" and not has_ended(child)
    parent.end(-signal.SIGKILL)
    until(lambda: has_ended(child))


def test_threads_with_a_handle_each_exclude_each_other(world):
    world.daemon()
    counter = world.counter()
    world.actor(env={"FAIRLOCK_AUDIT": "strict"}).do(f"threads 6 10000 {counter}")
    assert read_counter(counter) == world.audit()["intervals"] == 60000
    assert world.findings() == {}


def test_closing_one_handle_leaves_another_alone(world):
    twice = world.actor().do("acquire", "use 1", "open L")
    assert twice.ask("try") == "EBUSY"
    twice.do("close")
    assert world.actor().ask("try") == "EBUSY"
    twice.do("use 0", "release")


def test_the_library_is_a_guest(world):
    actor = world.actor(None, prefix=["sh", "-c", 'umask 027; exec "$0"']).do("use 0")

    def facts():
        lines = Path(f"/proc/{actor.pid}/status").read_text().splitlines()
        return ([line for line in lines if line.startswith(("Umask", "Threads", "SigCgt", "SigIgn",
                                                            "SigBlk"))],
                sorted(os.listdir(f"/proc/{actor.pid}/fd")))

    before = facts()
    world.daemon()
    actor.do("open L", "count 2000")
    assert facts()[0] == before[0]
    actor.do("close")
    assert facts() == before


@needs_root
def test_other_pid_and_time_namespaces_steal_nothing_and_raise_nothing(world):
    world.daemon()
    counter = world.counter()
    actors = [world.actor(env={"FAIRLOCK_AUDIT": "strict"}, prefix=prefix) for prefix in [
        [], ["unshare", "--pid", "--fork", "--mount-proc"], ["unshare", "--pid", "--fork"],
        ["unshare", "--time", "--monotonic", "86400", "--fork"],
        ["unshare", "--time", "--monotonic=-5", "--pid", "--fork", "--mount-proc"]]]
    actors[1].do("acquire")
    assert world.pids("holders") == [1]
    for other in actors[0], *actors[2:]:
        assert other.ask(f"for {50 * MS}") == "ETIMEDOUT"
    actors[1].do("release")
    for actor in actors:
        actor.begin(f"count 5000 {counter}")
    assert {actor.answer() for actor in actors} == {"OK"}
    assert read_counter(counter) == 25000 and world.audit()["intervals"] == 25001
    actors[3].do("acquire")
    assert 0 < world.lock()["holders"][0]["held_ns"] < 3600e9 and world.findings() == {}


def test_a_stopped_holder_keeps_the_lock_and_is_shown_stopped(world):
    world.daemon("--stall", "10ms")
    holder = world.actor().do("acquire")
    assert not world.lock()["holders"][0]["stopped"]
    holder.suspend()
    assert world.actor().ask(f"for {300 * MS}") == "ETIMEDOUT"
    assert world.lock()["holders"][0]["stopped"] and "(stopped)" in world.cli("status").stdout
    holder.resume()
    holder.do("release")
    assert set(world.findings()) <= {"stopped_holder"}


def test_signals_change_neither_the_place_nor_the_deadline(world):
    holder = world.actor().do("acquire")
    first, second, timed = (world.actor() for _ in range(3))
    world.enqueue(first)
    world.enqueue(second)
    began = time.monotonic_ns()
    timed.begin(f"for {400 * MS}")

    def pester():
        first.send_signal(signal.SIGUSR2)
        timed.send_signal(signal.SIGUSR2)
        return not timed.is_silent()

    until(pester)
    assert timed.answer() == "ETIMEDOUT" and time.monotonic_ns() >= began + 400 * MS
    assert world.pids("waiters") == [first.pid, second.pid]
    holder.do("release")
    assert first.answer() == "OK" and second.is_silent()
    first.do("release")
    assert second.answer() == "OK"


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="reads x86-64 system call numbers")
def test_a_timed_wait_sleeps_on_the_monotonic_clock(world):
    """A test may not step the machine's wall clock, so it asks the kernel which clock is used."""
    holder = world.actor().do("acquire")
    waiter = world.enqueue(world.actor(), f"for {3600_000 * MS}")
    call = until(lambda: (words := Path(f"/proc/{waiter.pid}/syscall").read_text().split())[0]
                 == "202" and words)
    futex_wait_bitset, futex_clock_realtime = 9, 256
    assert int(call[2], 16) == futex_wait_bitset and not int(call[2], 16) & futex_clock_realtime
    holder.do("release")
    assert waiter.answer() == "OK"


def test_many_first_users_make_exactly_one_segment(world):
    actors = [world.actor(None) for _ in range(16)]
    for number in range(20):
        for actor in actors:
            actor.begin(f"open N{number}")
        assert {actor.answer() for actor in actors} == {"OK"}
        assert len({actor.detail for actor in actors}) == 16
        assert len(world.segments()) == number + 1
        for actor in actors:
            actor.do("close")


@needs_root
@pytest.mark.parametrize("room_kb", [0, 4, 12, 20, 24, 40, 64, 100])
def test_a_full_shm_gives_enospc_and_leaves_nothing_half_made(world, room_kb):
    keeper = world.actor(None, prefix=in_small_shm("1m")).do("use 0")
    shm = Path(f"/proc/{keeper.pid}/root/dev/shm")
    (shm / "filler").write_bytes(bytes((1024 - room_kb) * 1024))
    handles = 0
    while (result := keeper.do(f"use {handles}").ask("open L")) == "OK":
        keeper.do("count 3000")
        handles += 1
    assert result == "ENOSPC" and "No space" in keeper.detail
    assert (handles > 0) == (room_kb >= 64)
    status = world.call(*beside(keeper), "fairlock", "status").stdout
    assert "damaged" not in status
    with (shm / "filler").open("ab", buffering=0) as filler, pytest.raises(OSError):
        while filler.write(bytes(4096)):
            pass
    world.call(*beside(keeper), "fairlock", "run", "M", "true", status=73)
    assert not list(shm.glob("*.M"))
    (shm / "filler").unlink()
    keeper.do("open L", "count 3000")


@pytest.mark.parametrize("with_daemon", [False, True])
def test_a_segment_deleted_in_use_gets_no_twin(world, with_daemon):
    daemon = with_daemon and world.daemon()
    old, also_old, new = world.actor().do("acquire"), world.actor(), world.actor(None)
    assert world.pids("holders") == [old.pid]
    world.segment().unlink()
    assert new.ask("open L") == "ESTALE" and world.segments() == []
    assert "deleted" in world.cli("run", "L", "true", status=75).stderr
    assert also_old.ask("try") == "EBUSY"
    if daemon:
        assert world.findings() == {"segment_lost": 1} and "deleted" in world.lock()["problem"]
    old.do("close")
    assert new.ask("open L") == "ESTALE"
    also_old.murder()
    new.do("open L", "count 5")
    if daemon:
        assert world.audit()["intervals"] == 6 and len(daemon.findings()) == 1


def test_a_segment_deleted_while_unused_is_no_loss(world):
    daemon = world.daemon()
    world.cli("run", "L", "true")
    world.segment().unlink()
    assert world.status()["locks"] == [] and daemon.findings() == []


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


DAMAGE = {
    "emptied": lambda path: os.truncate(path, 0),
    "cut in the header": lambda path: os.truncate(path, 100),
    "cut in the slots": lambda path: os.truncate(path, 8192),
    "one byte short": lambda path: os.truncate(path, path.stat().st_size - 1),
    "zeroed": lambda path: overwrite(path, 0, bytes(30000)),
    "noise": lambda path: overwrite(path, 0, random.Random(1).randbytes(30000)),
    "later version": lambda path: overwrite(path, 8, b"\2"),
    "more permits": lambda path: overwrite(path, 20, b"\2"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_segment_is_refused_and_the_daemon_keeps_serving(world, damage):
    daemon = world.daemon()
    user = world.actor().do("count 10", "acquire")
    assert world.audit()["intervals"] == 10
    DAMAGE[damage](world.segment())
    assert world.actor(None).ask("open L") == "EPROTO"
    world.cli("run", "L", "true", status=65)
    until(lambda: daemon.findings("segment_lost"))
    user.murder()
    world.cli("run", "other", "true")
    assert world.audit("other")["intervals"] == 1
    assert world.findings() == {"segment_lost": 1} and world.lock()["problem"]
    world.segment().unlink()
    world.cli("run", "L", "true")
    assert world.lock()["problem"] == ""


def test_a_handle_refuses_a_segment_that_was_wiped_under_it(world):
    holder, rival = world.actor().do("acquire"), world.actor()
    waiter = world.enqueue(world.actor())
    DAMAGE["zeroed"](world.segment())
    assert rival.ask("try") == waiter.answer() == "EPROTO"
    holder.murder()


def test_noise_behind_a_sound_header_hurts_neither_the_daemon_nor_later_users(world):
    world.daemon()
    for seed in range(10):
        world.cli("create", f"N{seed}", "--capacity", "70", "--algorithm",
                  ["bakery", "filter", "sliced"][seed % 3])
        world.status()
        overwrite(world.segment(f"N{seed}"), 1152, random.Random(seed).randbytes(200000))
        world.cli("status", f"N{seed}")
        world.cli("run", "-w", "30", f"N{seed}", "true")
    assert world.status()["daemon"]


def test_eusers_names_the_limit_once_dead_slots_are_reclaimed(world):
    users = [world.actor(capacity=9) for _ in range(9)]
    late = world.actor(None)
    assert late.ask("open L") == "EUSERS" and "9" in late.detail
    assert "--capacity" in world.cli("run", "L", "true", status=75).stderr
    users[7].do("acquire").murder()
    assert late.ask("open L") == "OK" and late.detail == "7"
    assert late.ask("try") == "EOWNERDEAD"


@pytest.mark.skipif(SANITIZED, reason="the sanitizers make system calls of their own")
@pytest.mark.parametrize("algorithm", ["bakery", "filter", "peterson", "sliced"])
def test_an_uncontended_turn_makes_no_system_call(world, algorithm):
    actor = world.actor(algorithm=algorithm, env={"FAIRLOCK_AUDIT": "0"})
    actor.do("forbid_system_calls", "count 100000")
    actor.murder()


def test_a_stopped_reaper_holds_up_nobody(world):
    heir = world.actor()
    world.actor().do("acquire").murder()
    script = ("import fcntl, sys; f = open(sys.argv[1]); fcntl.lockf(f, fcntl.LOCK_SH, 1, 1);"
              "print(flush=True); sys.stdin.read()")
    reaper = world.spawn("/usr/bin/python3", "-c", script, world.segment())
    assert reaper.line() == ""
    assert heir.ask("try") == "EOWNERDEAD"


def test_a_strict_client_goes_on_when_the_daemon_cannot_serve_its_lock(world):
    actor = world.actor(env={"FAIRLOCK_AUDIT": "strict"})
    world.segment().unlink()
    world.daemon()
    actor.do("count 20000")


def test_a_smaller_segment_copied_over_a_larger_does_not_crash_the_daemon(world):
    world.cli("create", "L", "--capacity", "1")
    small = world.segment().read_bytes()
    world.segment().unlink()
    world.daemon()
    user = world.actor(None, env={"FAIRLOCK_AUDIT": "0"})
    for handle in range(200):
        user.do(f"use {handle}", "open L")
    last = world.actor()
    world.status()
    world.segment().write_bytes(small)
    until(lambda: world.findings() == {"segment_lost": 1} and world.status()["daemon"])
    last.murder()
    assert world.status()["daemon"]


def test_a_limit_on_file_size_is_an_error_and_not_a_signal(world):
    result = world.call("prlimit", "--fsize=1000000", "fairlock", "run", "L", "true", status=73)
    assert "ulimit -f" in result.stderr


@pytest.mark.skipif(SANITIZED, reason="the sanitizers ignore mlockall")
@pytest.mark.parametrize("steps", [["mlockall", "open L"], ["open L", "mlockall"]])
def test_mlockall_pins_only_what_the_process_uses(world, steps):
    limited = ["prlimit", f"--memlock={8 << 20}"]
    if os.geteuid() == 0:
        limited += ["setpriv", "--bounding-set=-ipc_lock"]
    actor = world.actor(None, prefix=limited).do(*steps, "count 2000")
    assert world.segment().stat().st_blocks * 512 < 128 << 10
    for handle in range(1, 30):
        actor.do(f"use {handle}", f"open N{handle}")
    while (result := actor.do(f"use {(handle := handle + 1)}").ask("open L")) == "OK":
        pass
    assert result == "ENOMEM" and "ulimit -l" in actor.detail


def test_a_reaper_reaches_slots_far_beyond_its_own(world):
    heir, crowd = world.actor(), world.actor(None)
    for handle in range(100):
        crowd.do(f"use {handle}", "open L")
    crowd.do("acquire").murder()
    assert heir.ask("try") == "EOWNERDEAD"
    assert world.daemon() and world.findings() == {"owner_died": 1}


@needs_root
def test_a_process_whose_main_thread_has_exited_keeps_the_right_time(world):
    world.daemon()
    shifted = world.actor(None, prefix=["unshare", "--time", "--monotonic=-5", "--fork"])
    shifted.do("end_main_thread", "open L")
    other = world.actor()
    for _ in range(3):
        other.do("count 1")
        shifted.do("count 1")
    audit = world.audit()
    assert (audit["intervals"], audit["unaudited"], world.findings()) == (6, 0, {})


def test_a_process_whose_main_thread_has_exited_is_shown_stopped(world):
    holder = world.actor(None).do("end_main_thread", "open L", "acquire")
    until(lambda: state_of(holder.pid) == "Z")
    holder.send_signal(signal.SIGSTOP)
    until(lambda: world.lock()["holders"][0]["stopped"])
    holder.resume()

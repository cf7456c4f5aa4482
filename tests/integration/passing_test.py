"""A waiter that does not take its turn holds up nobody. tests/crash covers every instruction."""

import os
import signal
import time
from pathlib import Path

import pytest
from world import MS, REAL_ALGORITHMS, children_of, needs_root, read_counter, state_of, until

KINDS = {**{name: ({"algorithm": name}, "acquire") for name in REAL_ALGORITHMS},
         "shared": ({}, "shared_acquire"), "permits": ({"permits": 2}, "acquire")}
ELSEWHERE = ["unshare", "--pid", "--fork", "--mount-proc"]


def queue_one_and_stop_it(world, kind):
    """Returns a handle that has just released the lock, and the stopped waiter."""
    settings, how = KINDS[kind]
    if "permits" in settings:
        world.actor(**settings).do("acquire")
    rival = world.actor(**settings).do("acquire")
    waiter = world.enqueue(world.actor(), how)
    waiter.suspend()
    return rival.do("release"), waiter


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("how", ["acquire", "try"])
def test_it_is_passed_stays_out_when_resumed_and_then_has_its_turn(world, kind, how):
    rival, waiter = queue_one_and_stop_it(world, kind)
    rival.do(how)
    assert [each["passed"] for each in world.lock()["waiters"]] == [True]
    assert "passed (stopped)" in world.cli("status").stdout
    daemon = world.daemon("--starvation", "1ms")
    rival.do("release", "count 100", "acquire")
    waiter.resume()
    until(lambda: [each["passed"] for each in world.lock()["waiters"]] == [False])
    assert waiter.is_silent()
    rival.do("release")
    assert waiter.answer() == "OK" and world.findings() == {"bypassed": 1}
    assert daemon.findings()[0]["processes"][0]["pid"] == waiter.pid


@pytest.mark.parametrize("kind", KINDS)
def test_the_audit_raises_no_stall_or_overtake_for_it(world, kind):
    world.daemon("--stall", "10ms", "--starvation", "1ms")
    rival, waiter = queue_one_and_stop_it(world, kind)
    waited = world.lock()["waiters"][0]["waited_ns"]
    until(lambda: world.lock()["waiters"][0]["waited_ns"] > waited + 400 * MS)
    assert world.findings() == {}
    rival.do("count 1000")
    waiter.resume()
    assert waiter.answer() == "OK" and world.findings() == {"bypassed": 1}


def test_one_that_is_resumed_before_its_turn_keeps_its_place(world):
    world.daemon()
    holder = world.actor().do("acquire")
    first, second = (world.enqueue(world.actor()) for _ in range(2))
    first.suspend()
    assert world.actor().ask(f"for {400 * MS}") == "ETIMEDOUT"
    first.resume()
    until(lambda: state_of(first.pid) == "S")
    holder.do("release")
    assert first.answer() == "OK" and second.is_silent() and world.findings() == {}
    first.do("release")
    assert second.answer() == "OK"


def test_it_keeps_its_deadline(world):
    holder = world.actor().do("acquire")
    waiter = world.actor()
    began = time.monotonic_ns()
    waiter.begin(f"for {1500 * MS}")
    until(lambda: not waiter.is_silent() or world.pids("waiters"))
    waiter.suspend()
    holder.do("release", "acquire")
    waiter.resume()
    assert waiter.answer() == "ETIMEDOUT" and time.monotonic_ns() >= began + 1500 * MS
    assert world.pids("waiters") == []


def test_commands_pass_a_stopped_one(world):
    holder = world.hold()
    second = world.await_waiter(world.spawn("fairlock", "run", "L", "echo", "second"))
    second.suspend()
    third = world.await_waiter(world.spawn("fairlock", "run", "L", "echo", "third"))
    holder.end()
    assert third.line() == "third"
    second.resume()
    assert second.line() == "second"


@pytest.mark.parametrize("settings", [{}, {"algorithm": "filter"}, {"algorithm": "sliced"},
                                      {"permits": 2}], ids=str)
@pytest.mark.parametrize("ending", ["release", "death"])
def test_one_far_back_passes_a_whole_stopped_queue(world, settings, ending):
    holders = [world.actor(**settings).do("acquire") for _ in range(settings.get("permits", 1))]
    crowd = world.actor(None)
    for handle in range(80):
        crowd.do(f"use {handle}", "open L", "background")
    until(lambda: len(world.pids("waiters")) == 80)
    last = world.enqueue(world.actor())
    crowd.suspend()
    holders[0].do("release") if ending == "release" else holders[0].murder()
    assert last.answer() == ("OK" if ending == "release" else "EOWNERDEAD")
    last.do("consistent", "release")
    crowd.resume()
    until(lambda: not world.pids("waiters"))


@needs_root
@pytest.mark.parametrize("algorithm", REAL_ALGORITHMS)
def test_those_that_cannot_be_seen_are_passed_together(world, algorithm):
    world.daemon()
    rival = world.actor(algorithm=algorithm).do("acquire")
    crowd = world.actor(None, prefix=ELSEWHERE)
    count = 1 if algorithm == "peterson" else 300  # one by one, they would outlast the test
    for handle in range(count):
        crowd.do(f"use {handle}", "open L", "background")
    until(lambda: len(world.pids("waiters")) == count)
    hidden, = children_of(crowd.pid)
    os.kill(hidden, signal.SIGSTOP)
    until(lambda: all(state_of(task) == "T" for task in os.listdir(f"/proc/{hidden}/task")))
    assert rival.do("release").ask("try") == "EBUSY"
    rival.do("acquire", "release")
    os.kill(hidden, signal.SIGCONT)
    until(lambda: not world.pids("waiters"))
    assert world.findings() == {"bypassed": count}


@pytest.fixture
def freezer(world):
    roots = [Path("/sys/fs/cgroup/unified"), Path("/sys/fs/cgroup")]
    root = next((each for each in roots if (each / "cgroup.controllers").exists()), None)
    if not root or not os.access(root, os.W_OK):
        pytest.skip("needs a cgroup that it may make")
    group = root / world.namespace
    group.mkdir()
    yield group
    (group / "cgroup.freeze").write_text("0")
    for pid in (group / "cgroup.procs").read_text().split():
        (root / "cgroup.procs").write_text(pid)
    group.rmdir()


def test_one_in_a_frozen_cgroup_is_passed_each_time(world, freezer):
    rival = world.actor().do("acquire")
    waiter = world.enqueue(world.actor())
    (freezer / "cgroup.procs").write_text(str(waiter.pid))
    for _ in range(2):
        (freezer / "cgroup.freeze").write_text("1")
        until(lambda: "frozen 1" in (freezer / "cgroup.events").read_text())
        rival.do("release", "acquire")
        (freezer / "cgroup.freeze").write_text("0")
        until(lambda: [each["passed"] for each in world.lock()["waiters"]] == [False])
    rival.do("release")
    assert waiter.answer() == "OK"


@pytest.mark.parametrize("prefix", [[], pytest.param(ELSEWHERE, marks=needs_root)], ids=len)
def test_one_that_is_only_slow_does_not_starve(world, prefix):
    counter = world.counter()
    one_processor = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    # In one session, or the kernel would share the processor by session and ignore nice.
    together = {"start_new_session": False}
    hogs = [world.spawn(*one_processor, "sh", "-c", "while :; do :; done", **together)
            for _ in range(4)]
    slow = world.actor(None, prefix=[*one_processor, "nice", "-n", "19", *prefix], spawn=together)
    slow.do("open L")
    quick = [world.actor() for _ in range(2)]
    for actor in quick:
        actor.begin(f"count {10 ** 15}")
    slow.do(f"count 10 {counter}")
    assert read_counter(counter) == 10
    for hog in hogs:
        hog.murder()
    for actor in quick:
        actor.send_signal(signal.SIGUSR1)
        assert actor.answer() == "ECANCELED"


@pytest.mark.parametrize("flags", [["--algorithm", name] for name in REAL_ALGORITHMS]
                         + [["--shared", "50"], ["--permits", "2"]], ids=" ".join)
@pytest.mark.parametrize("kills", [[], ["--kill-every", "5ms"]], ids=len)
def test_stress_with_stops_runs_clean(world, flags, kills):
    for _ in range(30):
        result = world.stress(*flags, *kills, "--stop-every", "15ms", "--duration", 1,
                              "--stall", 30)
        assert result["clean"] and result["stops"] > 0
        if result["audit"]["findings"]["bypassed"] or kills:
            return
    pytest.fail("no stop ever caught a waiter")


def test_a_turn_that_was_stopped_as_it_entered_is_audited_however_many_go_by(world):
    stopped = world.actor(permits=2).do("acquire", "unstamp")
    world.daemon("--stall", "1h")
    world.actor(env={"FAIRLOCK_AUDIT": "strict"}).do("count 400000")
    stopped.do("release")
    audit = world.lock()["audit"]
    assert (audit["intervals"], audit["unaudited"]) == (400001, 0)
    assert world.findings() == {}

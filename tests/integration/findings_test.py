"""Findings that are raised while they last, and the figures of the audit."""

import contextlib
import os
import signal
import time
from pathlib import Path

import pytest
from wire import Peer
from world import MS, children_of, needs_root, until


def let_the_daemon_look_for_deadlocks(world, name="L"):
    """It looks twice a second, at waits older than 200 ms."""
    since = world.lock(name)["waiters"][-1]["waited_ns"]
    until(lambda: world.lock(name)["waiters"][-1]["waited_ns"] > since + 1300 * MS)


def test_a_stopped_waiter_that_cannot_be_passed_is_a_stall_once_an_episode(world):
    daemon = world.daemon("--stall", "200ms")
    holder, waiter = (world.actor(algorithm="lock-one", study=1) for _ in range(2))
    for episode in 1, 2:
        holder.do("acquire")
        world.enqueue(waiter).suspend()
        holder.do("release")
        until(lambda: world.audit()["active"] == ["stall"])
        assert holder.ask(f"for {500 * MS}") == "ETIMEDOUT"
        assert world.findings() == {"stall": episode}
        waiter.resume()
        assert waiter.answer() == "OK"
        waiter.do("release")
        assert world.audit()["active"] == []
    finding = daemon.findings("stall")[0]
    assert finding["processes"][0]["pid"] == waiter.pid and "is stopped" in finding["message"]


def test_a_busy_lock_with_the_audit_off_is_no_stall(world):
    world.daemon("--stall", "1s")
    actors = [world.actor(env={"FAIRLOCK_AUDIT": "0"}) for _ in range(6)]
    for actor in actors:
        actor.begin(f"count {10 ** 15}")
    began = time.monotonic()
    until(lambda: world.findings() or time.monotonic() > began + 1.5)
    for actor in actors:
        actor.send_signal(signal.SIGUSR1)
        assert actor.answer() == "ECANCELED"
    assert world.findings() == {}


def test_a_writer_behind_readers_is_no_stall(world):
    world.daemon("--stall", "10ms")
    reader = world.actor().do("shared_acquire")
    writer = world.enqueue(world.actor())
    assert world.actor().ask(f"shared_for {400 * MS}") == "ETIMEDOUT"
    assert world.findings() == {}
    reader.do("release")
    assert writer.answer() == "OK"


@pytest.mark.parametrize("audit", ["1", "0"])
def test_a_long_hold_is_raised_while_it_lasts_and_once(world, audit):
    daemon = world.daemon("--long-hold", "300ms")
    holder = world.actor(env={"FAIRLOCK_AUDIT": audit})
    for episode in 1, 2:
        holder.do("acquire")
        until(lambda: len(daemon.findings("long_hold")) == episode)
        assert world.audit()["active"] == ["long_hold"]
        holder.do("release")
        assert world.findings() == {"long_hold": episode}


def test_a_long_hold_that_the_daemon_never_saw_in_progress_is_raised_too(world):
    daemon = world.daemon("--long-hold", "5ms")
    holder = world.actor()
    daemon.suspend()
    holder.do("acquire")
    assert world.actor().ask(f"for {10 * MS}") == "ETIMEDOUT"
    holder.do("release")
    daemon.resume()
    assert world.findings() == {"long_hold": 1}


def holding_and_wanting(world, held, wanted, how="acquire", **settings):
    return world.actor(held, **settings).do(how, "use 1", f"open {wanted}")


def give_up(*actors):
    for actor in actors:
        actor.send_signal(signal.SIGUSR1)
        assert actor.answer() == "ECANCELED"


def test_a_deadlock_names_its_cycle_once_and_no_bystander(world):
    daemon = world.daemon()
    ring = [holding_and_wanting(world, *names) for names in ("AB", "BC", "CA")]
    bystander = holding_and_wanting(world, "D", "A")
    for actor, wanted in zip([bystander, *ring], "ABCA"):
        world.enqueue(actor, name=wanted)
    finding, = until(lambda: daemon.findings("deadlock"))
    assert {(each["pid"], each["lock"]) for each in finding["processes"]} == {
        (actor.pid, name) for actor, names in zip(ring, ("AB", "BC", "CA")) for name in names}
    assert all(f"'{name}'" in finding["message"] for name in "ABC")
    let_the_daemon_look_for_deadlocks(world, "A")
    assert len(daemon.findings()) == 1
    assert [world.audit(name)["active"] for name in "ABCD"] == [["deadlock"]] * 3 + [[]]
    give_up(bystander, *ring)
    until(lambda: world.audit("A")["active"] == [])


def test_a_deadlock_of_long_names_is_still_utf_8_on_the_wire(world):
    daemon = world.daemon()
    names = ["x" * number + "日" * 40 for number in range(1, 9)]
    pairs = list(zip(names, names[1:] + names[:1]))
    ring = [holding_and_wanting(world, *pair) for pair in pairs]
    for actor, (_, wanted) in zip(ring, pairs):
        world.enqueue(actor, name=wanted)
    finding, = until(lambda: daemon.findings("deadlock"))
    with Peer(world.socket) as peer:
        lock = finding["lock"].encode()
        message = peer.status(focus=lock)[lock].audit.recent_findings[0].message
    assert message == finding["message"] and "\\x" not in message
    give_up(*ring)


def test_one_thread_on_two_handles_is_a_deadlock(world):
    daemon = world.daemon()
    actor = world.enqueue(holding_and_wanting(world, "L", "L"))
    until(lambda: daemon.findings("deadlock"))
    give_up(actor)


def test_two_threads_of_one_process_are_no_cycle(world):
    daemon = world.daemon()
    threads = holding_and_wanting(world, "A", "B")
    other = holding_and_wanting(world, "B", "A")
    threads.do("background", "use 2", "open A", "background")
    world.enqueue(other, name="A")
    until(lambda: len(world.pids("waiters", "A")) == 2 and world.pids("waiters", "B"))
    let_the_daemon_look_for_deadlocks(world, "A")
    assert daemon.findings() == []
    give_up(other)
    threads.end()  # first, or a thread of its could be told that the other died


def test_a_cycle_is_no_deadlock_while_another_permit_can_come_free(world):
    daemon = world.daemon()
    outsider = world.actor("A", permits=2).do("acquire", "use 1", "open B")
    first, second = holding_and_wanting(world, "A", "B"), holding_and_wanting(world, "B", "A")
    world.enqueue(first, name="B")
    world.enqueue(second, name="A")
    let_the_daemon_look_for_deadlocks(world, "A")
    assert daemon.findings() == []
    world.enqueue(outsider, name="B")
    until(lambda: daemon.findings("deadlock"))
    give_up(first, second, outsider)


def test_a_reader_behind_a_writer_behind_itself_is_a_deadlock(world):
    daemon = world.daemon()
    reader = holding_and_wanting(world, "L", "L", "shared_acquire")
    writer = world.enqueue(world.actor())
    world.enqueue(reader, "shared_acquire")
    until(lambda: daemon.findings("deadlock"))
    give_up(reader, writer)


def end_waiters(runs):
    """Signals every `run` that has no command yet."""
    def visit(pid):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            children = children_of(pid)
            if not children and Path(f"/proc/{pid}/comm").read_text() == "fairlock\n":
                waiters.append(pid)
            for child in children:
                visit(child)

    waiters = []
    for run in runs:
        visit(run.pid)
    for pid in waiters:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGTERM)


@pytest.mark.parametrize("prefix", [
    [], pytest.param(["unshare", "--pid", "--fork", "--mount-proc"], marks=needs_root)])
def test_a_deadlock_through_nested_run_commands(world, prefix):
    daemon = world.daemon()
    runs = [world.spawn(*prefix, "fairlock", "run", outer, "sh", "-c",
                        f"echo; cat; fairlock run {inner} true; exit 0")
            for outer, inner in ("AB", "BA")]
    assert [run.line() for run in runs] == ["", ""]
    for run in runs:
        run.stdin.close()
    finding, = until(lambda: daemon.findings("deadlock"))
    assert sorted(each["lock"] for each in finding["processes"]) == ["A", "A", "B", "B"]
    end_waiters(runs)


def test_nested_runs_in_one_order_are_no_deadlock(world):
    daemon = world.daemon()
    world.hold(name="B")
    world.spawn("fairlock", "run", "A", "fairlock", "run", "B", "true")
    until(lambda: world.pids("waiters", "B"))
    world.await_waiter(world.spawn("fairlock", "run", "A", "true"), "A")
    let_the_daemon_look_for_deadlocks(world, "A")
    assert daemon.findings() == []


def test_status_name_shows_the_figures_of_the_lock_and_of_each_process(world):
    world.daemon()
    quick, slow = world.actor(label="quick").do("count 99"), world.actor(label="slow").do("acquire")
    assert quick.ask(f"for {20 * MS}") == "ETIMEDOUT"
    slow.do("release", "close")
    world.cli("run", "--label", "heir", "L", "true")
    audit = world.audit()
    processes = {each["label"]: each for each in audit["processes"]}
    assert [processes[label]["acquisitions"] for label in ("quick", "heir")] == [99, 1]
    by_pid = {each["pid"]: each for each in audit["processes"]}
    assert by_pid[slow.pid]["hold"]["p50_ns"] == by_pid[slow.pid]["hold"]["max_ns"] >= 20 * MS
    assert audit["hold"]["max_ns"] == max(each["hold"]["max_ns"] for each in by_pid.values())
    assert audit["hold"]["p50_ns"] <= audit["hold"]["p99_ns"] <= audit["hold"]["max_ns"]
    assert (audit["intervals"], audit["fairness"], audit["max_overtaken"]) == (101, 1, 0)
    text = world.cli("status", "L").stdout
    assert all(word in text for word in ["p99", "OVERTAKEN", "FAIRNESS", "quick", "heir"])


def test_a_flood_is_counted_in_full_and_logged_in_part(world):
    daemon = world.daemon()
    world.actor(algorithm="none", study=1).do("acquire")
    intruder = world.actor(algorithm="none", study=1, env={"FAIRLOCK_AUDIT": "strict"})
    intruder.do("count 100000")
    assert world.findings() == {"overlap": 100000}
    until(lambda: intruder.do("count 1") and daemon.findings()[-1]["suppressed"])
    assert 100 <= len(daemon.findings()) < 2000


def test_a_holder_that_died_long_before_it_was_reaped_is_no_long_hold(world):
    world.actor().do("acquire").murder()
    world.daemon("--long-hold", "1us")
    assert world.findings() == {"owner_died": 1}


def test_another_waiter_under_a_deadlocked_command_is_the_same_episode(world):
    daemon = world.daemon()
    wait = "fairlock run {} true"
    first, second = (
        world.spawn("fairlock", "run", outer, "sh", "-c",
                    f"echo; read go; exec 3<&0; {wait.format(inner)} & "
                    f"(cat <&3; exec {wait.format(inner)}) & wait")
        for outer, inner in ("AB", "BA"))
    assert first.line() == second.line() == ""
    for run in first, second:
        run.stdin.write(b"go\n")
    until(lambda: daemon.findings("deadlock"))
    first.stdin.close()
    until(lambda: len(world.pids("waiters", "B")) == 2)
    let_the_daemon_look_for_deadlocks(world, "B")
    assert len(daemon.findings()) == 1
    end_waiters([first, second])


def test_requests_that_give_up_among_lone_turns_raise_nothing(world):
    world.daemon()
    steady, quitter = world.actor(), world.actor()
    steady.begin(f"count {10 ** 15}")
    for _ in range(5000):
        if quitter.ask("try") == "OK":
            quitter.do("release")
    give_up(steady)
    assert world.findings() == {}

"""Requests that do not block, for each kind of lock."""

import os
import signal
import time

import pytest
from world import FILE, MS, REAL_ALGORITHMS, process_fields, status_number, until

FAIR = [{"algorithm": "bakery"}, {"algorithm": "sliced"}, {"flags": FILE},
        {"permits": 3, "take": 2}]
every_lock = pytest.mark.parametrize(
    "settings", [*({"algorithm": each} for each in REAL_ALGORITHMS), *FAIR[2:]], ids=str)
fair_locks = pytest.mark.parametrize("settings", FAIR, ids=str)
both_ways = pytest.mark.parametrize("wait", ["poll", f"await {120_000 * MS}"])


def pending(actor, verb="request"):
    assert actor.ask(verb) == "EINPROGRESS", actor.detail
    return actor


def ahead(actor):
    return int(actor.do("ahead").detail)


@every_lock
@both_ways
def test_a_request_is_served_once_the_holder_leaves(world, settings, wait):
    world.daemon()
    holder, waiter = world.actor(**settings).do("request"), world.actor(**settings)
    assert (ahead(holder), ahead(waiter), ahead(pending(waiter))) == (0, 0, 1)
    assert waiter.ask("await 0") == waiter.ask(f"await {5 * MS}") == "EINPROGRESS"
    waiter.begin(wait)
    assert world.pids("waiters") == [waiter.pid]
    holder.do("release")
    assert waiter.answer() == "OK" and holder.ask("try") == "EBUSY"
    assert waiter.do("descriptor").detail.endswith("quiet")
    waiter.do("release")
    until(lambda: world.audit()["intervals"] == 2)
    assert not world.findings()


@every_lock
@both_ways
def test_it_hears_of_a_death(world, settings, wait):
    holder, waiter = world.actor(**settings).do("acquire"), world.actor(**settings)
    pending(waiter).begin(wait)
    holder.murder()
    assert waiter.answer() == "EOWNERDEAD"


@every_lock
@pytest.mark.parametrize("ending", ["withdraw", "close", "cancel", "death"])
def test_however_it_ends_it_leaves_the_queue(world, settings, ending):
    holder, waiter = world.actor(**settings).do("acquire"), world.actor(**settings)
    pending(waiter).do("descriptor")
    if ending == "death":
        waiter.murder()
    elif ending == "cancel":
        waiter.begin("poll")
        waiter.send_signal(signal.SIGUSR1)
        assert waiter.answer() == "ECANCELED"
    else:
        waiter.do(ending)
    assert not world.pids("waiters")
    holder.do("release", "try", "release")
    if ending in ("withdraw", "cancel"):
        waiter.do("request")


@fair_locks
def test_requests_and_blocking_calls_keep_their_order(world, settings):
    holder, first, second, third = (world.actor(**settings) for _ in range(4))
    holder.do("acquire")
    pending(first)
    world.enqueue(second)
    assert ahead(pending(third)) == 3
    for _ in range(3):
        assert first.ask(f"await {MS}") == third.ask("await 0") == "EINPROGRESS"
    for each in first, third:
        each.begin("poll")
    for leaver, heir in (holder, first), (first, second), (second, third):
        assert heir.is_silent()
        leaver.do("release")
        assert heir.answer() == "OK"


@pytest.mark.parametrize("settings", [{}, {"flags": FILE}], ids=str)
def test_readers_wait_only_for_earlier_writers(world, settings):
    first, second, writer, late = (world.actor(**settings) for _ in range(4))
    for reader in first, second:
        reader.do("shared_request")
    assert (ahead(pending(writer)), ahead(pending(late, "shared_request"))) == (2, 1)
    for each in writer, late:
        each.begin("poll")
    for reader in first, second:
        reader.do("release")
    assert writer.answer() == "OK" and late.is_silent()
    writer.do("release")
    assert late.answer() == "OK"


@pytest.mark.parametrize("settings", [*FAIR, {"algorithm": "filter"}], ids=str)
def test_one_that_is_not_awaited_is_passed_and_then_queues_again(world, settings):
    holder, absent, later = (world.actor(**settings) for _ in range(3))
    holder.do("acquire")
    pending(absent).do("descriptor")
    world.enqueue(later)
    holder.do("release")
    assert later.answer() == "OK"
    assert absent.do("descriptor").detail.endswith("readable")
    assert absent.ask("await 0") == "EINPROGRESS"
    later.do("release")
    absent.do("poll")


@every_lock
def test_a_cancel_ends_the_request_even_if_its_turn_has_come(world, settings):
    holder, waiter = world.actor(**settings).do("acquire"), world.actor(**settings)
    pending(waiter).do("cancel")
    holder.do("release")
    assert waiter.ask("await 0") == "ECANCELED"
    waiter.do("try")


@fair_locks
def test_it_can_tell_holders_from_waiters(world, settings):
    holder, absent, later = (world.actor(**settings) for _ in range(3))
    holder.do("acquire")
    pending(absent)
    assert pending(later).do("is_busy").detail == "1"
    holder.do("release")
    assert (later.do("is_busy").detail, ahead(later)) == ("0", 1)


def test_calls_that_do_not_fit_say_why(world):
    holder, waiter = world.actor().do("acquire"), world.actor()
    assert waiter.ask("await 0") == waiter.ask("withdraw") == waiter.ask("assign 1") == "EPERM"
    assert holder.ask("await 0") == holder.ask("request") == "EDEADLK"
    pending(waiter)
    assert waiter.ask("acquire") == waiter.ask("try") == waiter.ask("request") == "EALREADY"
    assert waiter.ask("release") == "EPERM" and "yet" in waiter.detail
    assert waiter.ask("assign 0") == "EINVAL" and world.pids("waiters") == [waiter.pid]
    assert world.actor("M", algorithm="filter").ask("shared_request") == "EINVAL"


def test_a_signal_ends_an_await_and_keeps_the_place(world):
    holder, waiter = world.actor().do("acquire"), pending(world.actor())
    waiter.begin(f"await {200_000 * MS}")
    until(lambda: waiter.send_signal(signal.SIGUSR2) or not waiter.is_silent())
    assert waiter.answer() == "EINPROGRESS" and world.pids("waiters") == [waiter.pid]
    holder.do("release")
    waiter.do("poll")


def test_only_a_descriptor_starts_a_thread_and_that_takes_no_signal(world):
    holder, waiter = world.actor().do("acquire"), pending(world.actor())

    def threads():
        return set(map(int, os.listdir(f"/proc/{waiter.pid}/task"))) - {waiter.pid}

    assert waiter.ask(f"await {MS}") == "EINPROGRESS" and not threads()
    first = waiter.do("descriptor").detail.split()[0]
    thread, = threads()
    blocked = int(open(f"/proc/{thread}/status").read().split("SigBlk:")[1].split()[0], 16)
    assert all(blocked >> (each - 1) & 1 for each in (signal.SIGTERM, signal.SIGUSR1))
    holder.do("release")
    waiter.do("poll")
    until(lambda: not threads())
    assert waiter.do("descriptor").detail == f"{first} quiet"


@pytest.mark.parametrize("settings", [{}, {"flags": FILE}], ids=str)
def test_waiting_wakes_it_about_as_often_as_a_sleeper(world, settings):
    holder = world.actor(**settings).do("acquire")
    first, sleeper = (world.enqueue(world.actor(**settings)) for _ in range(2))
    waiter = pending(world.actor(**settings))
    waiter.begin("poll")

    def costs(child):
        return status_number(child.pid, "voluntary_ctxt_switches"), sum(
            map(int, process_fields(child.pid)[11:13]))

    began, (woke, ticks), (slept, _) = time.monotonic(), costs(waiter), costs(sleeper)
    until(lambda: costs(sleeper)[0] >= slept + 10)
    assert costs(waiter)[0] - woke <= 2 * (costs(sleeper)[0] - slept) + 5
    assert costs(waiter)[1] - ticks <= 5 + 10 * (time.monotonic() - began)
    for each in waiter, sleeper, first, holder:
        each.murder()


def test_a_forked_child_has_nothing_of_it(world):
    holder, waiter = world.actor().do("acquire"), pending(world.actor()).do("descriptor")
    child = int(waiter.do("fork").detail)
    assert waiter.ask("await 0") == waiter.ask("withdraw") == waiter.ask("descriptor") == "EBADF"
    pending(waiter.do("close", "open L")).do("descriptor", "close")
    assert not any("timerfd" in os.readlink(each.path) for each in os.scandir(f"/proc/{child}/fd"))
    waiter.do("quit")
    assert world.pids("waiters") == [waiter.pid]
    holder.do("release")
    waiter.do("poll")


@pytest.mark.parametrize("settings", [{}, {"flags": FILE}], ids=str)
def test_it_outlasts_closed_descriptors(world, settings):
    holder, waiter = world.actor(**settings).do("acquire"), pending(world.actor(**settings))
    waiter.do("descriptor", "close_descriptors").begin("poll")
    holder.do("release")
    assert waiter.answer() == "OK" and holder.ask("try") == "EBUSY"
    waiter.do("close")
    assert sum(os.readlink(each.path).endswith("/log")
               for each in os.scandir(f"/proc/{waiter.pid}/fd")) == 12


def test_a_thread_with_a_pending_request_is_in_no_deadlock_unless_its_task_is(world):
    daemon = world.daemon()
    loop, stuck = world.actor("A"), world.actor("B")
    pending(loop.do("acquire", "use 1", "open A")).begin("poll")
    pending(stuck.do("acquire", "assign 7", "use 1", "open B")).do("assign 8")
    assert stuck.ask("assign 7") == "EDEADLK"
    stuck.begin("poll")
    until(daemon.findings)
    assert world.findings("B") == {"deadlock": 1} and not world.findings("A")
    for each in loop, stuck:
        each.murder()


def test_a_file_is_awaited_behind_flock_and_followed_when_replaced(world):
    outsider = world.spawn("flock", "L", "-c", "echo in; exec cat")
    assert outsider.line() == "in"
    waiter = pending(world.actor(flags=FILE))
    assert ahead(waiter) == 1
    (world.scratch / "L").unlink()
    outsider.end()
    waiter.do("poll")
    world.call("flock", "-n", "L", "true", status=1)


def test_a_file_can_be_locked_through_the_programs_own_descriptor(world):
    actor = world.actor(flags=FILE).do("use_file L", "acquire", "release")
    world.call("flock", "-n", "L", "true", status=1)
    (world.scratch / "other").touch()
    assert actor.do("use_file other").ask("acquire") == "ESTALE"
    assert world.actor("named").ask("use_file L") == "EINVAL"

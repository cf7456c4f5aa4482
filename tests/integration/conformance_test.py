"""What every algorithm must do, as far as it promises."""

import signal
import time

import pytest
from world import MS, REAL_ALGORITHMS, read_counter

SOUND = REAL_ALGORITHMS + ["dekker", "cas", "exchange", "tas", "tas-queue", "dekker-4"]
# These behave while one process asks at a time, and stress_test shows how they fail otherwise.
POLITE = SOUND + ["lock-one", "dekker-2", "dekker-3", "peterson-unfenced"]
WORKS_ALONE = POLITE + ["dekker-1", "no-interrupts", "none"]
TWO_ONLY = ["peterson", "dekker", "dekker-4"]


def contenders(world, algorithm, count):
    return [world.actor(algorithm=algorithm, study=1) for _ in range(count)]


def test_the_suite_covers_every_algorithm(world):
    listed = {line.split()[0] for line in world.cli("algorithms").stdout.splitlines()
              if line.startswith("  ")}
    assert listed - {"NAME"} == {*WORKS_ALONE, "lock-two"}


def test_lock_two_admits_a_process_only_when_the_other_asks(world):
    first, second = contenders(world, "lock-two", 2)
    world.enqueue(first)
    second.begin(f"for {50 * MS}")
    assert (first.answer(), second.answer()) == ("OK", "ETIMEDOUT")


@pytest.mark.parametrize("algorithm", sorted({*WORKS_ALONE, "lock-two"} - {*REAL_ALGORITHMS}))
def test_a_study_algorithm_cannot_be_used_for_a_real_lock(world, algorithm):
    user = world.actor(None)
    assert user.ask(f"open L algorithm {algorithm}") == "EINVAL"
    contenders(world, algorithm, 1)
    assert user.ask("open L") == "EINVAL" and "stress" in user.detail


@pytest.mark.parametrize("algorithm", WORKS_ALONE)
def test_a_handle_holds_once_and_releases_once(world, algorithm):
    world.daemon()
    actor, = contenders(world, algorithm, 1)
    assert actor.ask("release") == actor.ask("consistent") == "EPERM"
    actor.do("acquire")
    assert world.pids("holders") == [actor.pid]
    assert actor.ask("acquire") == actor.ask("try") == "EDEADLK"
    actor.do("release")
    assert actor.ask("release") == "EPERM"
    assert world.audit()["intervals"] == 1


@pytest.mark.parametrize("algorithm", SOUND)
def test_no_update_is_lost(world, algorithm):
    world.daemon()
    counter = world.counter()
    actors = [world.actor(algorithm=algorithm, study=1, env={"FAIRLOCK_AUDIT": "strict"})
              for _ in range(2 if algorithm in TWO_ONLY else 4)]
    for actor in actors:
        actor.begin(f"count 20000 {counter}")
    assert {actor.answer() for actor in actors} == {"OK"}
    assert read_counter(counter) == world.audit()["intervals"] == 20000 * len(actors)
    assert world.findings() == {}


@pytest.mark.parametrize("algorithm", POLITE)
def test_a_waiter_enters_on_release_or_close(world, algorithm):
    first, second = contenders(world, algorithm, 2)
    first.do("acquire")
    world.enqueue(second)
    assert second.is_silent()
    first.do("release")
    assert second.answer() == "OK"
    world.enqueue(first)
    second.do("close")
    assert first.answer() == "OK"


@pytest.mark.parametrize("algorithm", POLITE)
def test_giving_up_leaves_the_queue(world, algorithm):
    holder, rival = contenders(world, algorithm, 2)
    holder.do("try")
    assert rival.ask("try") == "EBUSY"
    assert rival.ask("for 0") == rival.ask("until 1") == "ETIMEDOUT"
    began = time.monotonic_ns()
    assert rival.ask(f"for {30 * MS}") == "ETIMEDOUT"
    assert time.monotonic_ns() >= began + 30 * MS
    assert rival.ask(f"until {began + 90 * MS}") == "ETIMEDOUT"
    assert time.monotonic_ns() >= began + 90 * MS
    world.enqueue(rival, f"for {2 ** 64 - 1}").send_signal(signal.SIGUSR1)
    assert rival.answer() == "ECANCELED"
    assert world.pids("waiters") == []
    holder.do("release", "try", "release")
    rival.do("try", "release", "for 0")


@pytest.mark.parametrize("algorithm", POLITE)
def test_a_cancel_before_the_request_is_kept_once(world, algorithm):
    actor, = contenders(world, algorithm, 1)
    assert actor.do("cancel").ask("acquire") == "ECANCELED"
    actor.do("acquire")


@pytest.mark.parametrize("algorithm", REAL_ALGORITHMS)
def test_of_two_tries_at_once_on_a_free_lock_one_wins(world, algorithm):
    pair = contenders(world, algorithm, 2)
    for _ in range(300):
        for actor in pair:
            actor.begin("try")
        answers = [actor.answer() for actor in pair]
        assert sorted(answers) == ["EBUSY", "OK"]
        pair[answers.index("OK")].do("release")


@pytest.mark.parametrize("algorithm", REAL_ALGORITHMS)
def test_other_settings_are_refused_and_none_means_as_it_is(world, algorithm):
    world.actor(algorithm=algorithm, capacity=2)
    late = world.actor(None)
    assert late.ask("open L algorithm bakery capacity 7") == "EEXIST"
    assert late.ask("open L permits 2") == "EEXIST" and "1 permit" in late.detail
    assert late.ask("open L") == "OK" and late.detail == "1"


def test_bakery_serves_in_arrival_order_whatever_the_ids(world):
    holder, *waiters = contenders(world, "bakery", 7)
    waiters = [waiters[i] for i in (3, 5, 0, 4, 1, 2)]
    holder.do("acquire")
    for waiter in waiters:
        world.enqueue(waiter)
    assert world.pids("waiters") == [waiter.pid for waiter in waiters]
    waiters[2].send_signal(signal.SIGUSR1)
    assert waiters.pop(2).answer() == "ECANCELED"
    for waiter in waiters:
        holder.do("release")
        assert waiter.answer() == "OK"
        assert world.pids("holders") == [waiter.pid]
        holder = waiter

"""Deaths of holders, waiters and the daemon. tests/crash covers every instruction."""

import signal
import time

import pytest
from world import REAL_ALGORITHMS, read_counter, until

each_algorithm = pytest.mark.parametrize("algorithm", REAL_ALGORITHMS)


@each_algorithm
@pytest.mark.parametrize("daemon", ["none", "running", "stopped"])
def test_a_sleeping_waiter_enters_after_the_holder_dies(world, algorithm, daemon):
    auditor = None if daemon == "none" else world.daemon()
    holder = world.actor(algorithm=algorithm).do("acquire")
    waiter = world.enqueue(world.actor())
    if daemon == "stopped":
        auditor.suspend()
    holder.murder()
    assert waiter.answer() == "EOWNERDEAD"


@each_algorithm
def test_eownerdead_lasts_until_repaired_even_if_the_repairer_dies(world, algorithm):
    world.actor(algorithm=algorithm).do("acquire").murder()
    assert not world.lock()["consistent"]
    bystander = world.actor()
    for _ in range(2):
        assert bystander.ask("try") == "EOWNERDEAD"
        bystander.do("release")
    for marks_first in False, True:
        repairer = world.actor()
        assert repairer.ask("acquire") == "EOWNERDEAD"
        if marks_first:
            repairer.do("consistent")
        repairer.murder()
    assert bystander.ask("acquire") == "EOWNERDEAD"
    bystander.do("consistent", "release", "acquire")
    assert world.lock()["consistent"]


@pytest.mark.parametrize("algorithm", ["bakery", "filter", "sliced"])
def test_a_try_gets_past_a_whole_dead_queue(world, algorithm):
    heir = world.actor(algorithm=algorithm)
    holder = world.actor().do("acquire")
    for waiter in [world.enqueue(world.actor()) for _ in range(20)]:
        waiter.murder()
    assert world.pids("waiters") == [] and heir.ask("try") == "EBUSY"
    holder.do("release")
    heir.do("try")


def test_a_waiter_far_back_outlives_everybody_ahead(world):
    ahead = [world.actor().do("acquire")] + [world.enqueue(world.actor()) for _ in range(10)]
    last = world.enqueue(world.actor())
    for each in reversed(ahead):
        each.murder()
    assert last.answer() == "EOWNERDEAD"


@each_algorithm
@pytest.mark.parametrize("wanted", [300, pytest.param(10000, marks=pytest.mark.exhaustive)])
def test_random_kills_give_no_overlap_or_stall_and_lose_no_interval(world, algorithm, wanted):
    kills = deaths_inside = 0
    # Counted, not timed: a slow machine only takes more rounds.
    while kills < wanted or not deaths_inside:
        result = world.stress("--algorithm", algorithm, "--kill-every", "300us", "--stall", 30,
                              "--duration", min(4, wanted / 600))
        audit = result["audit"]
        died = audit["findings"].pop("owner_died")
        assert died <= result["kills"] and not any(audit["findings"].values())
        assert result["counter"] == result["acquisitions"] and audit["unaudited"] == 0
        assert 0 <= audit["intervals"] - result["acquisitions"] <= died
        kills += result["kills"]
        deaths_inside += died
        assert result["kills"] > 0 and (deaths_inside or kills < 20000)


@pytest.mark.parametrize("audit", ["1", "strict"])
def test_locking_carries_on_whatever_becomes_of_the_daemon(world, audit):
    daemons = [world.daemon()]
    counter = world.counter()
    actors = [world.actor(env={"FAIRLOCK_AUDIT": audit}) for _ in range(3)]
    for actor in actors:
        actor.begin(f"count {10 ** 15} {counter}")

    def progress():
        before = read_counter(counter)
        until(lambda: read_counter(counter) > before + 60000)

    for _ in range(3):
        progress()
        daemons[-1].murder()
        progress()
        daemons.append(world.daemon())
        until(lambda: world.audit()["intervals"] > 20000)
        if audit == "1":
            daemons[-1].suspend()
            progress()
            daemons[-1].resume()
    for actor in actors:
        actor.send_signal(signal.SIGUSR1)
        assert actor.answer() == "ECANCELED"
    assert world.findings() == {} and [each.findings() for each in daemons] == [[]] * 4


def test_a_new_daemon_starts_where_the_last_one_stopped(world):
    first = world.daemon()
    actor = world.actor().do("count 100")
    assert world.audit()["intervals"] == 100
    first.murder()
    actor.do("count 3000")
    world.daemon()
    audit = world.audit()
    assert audit["intervals"] + audit["unaudited"] == 3000


@pytest.mark.parametrize("algorithm", ["filter", "bakery"])
def test_a_stopped_daemon_costs_coverage_which_is_counted(world, algorithm):
    daemon = world.daemon()
    actor = world.actor(algorithm=algorithm)
    world.audit()
    daemon.suspend()
    turns, began = 0, time.monotonic()
    # For its first second, runs keep the records few.
    while time.monotonic() < began + 1.5:
        actor.do("count 300000")
        turns += 300000
    actor.do("count 300000")
    turns += 300000
    daemon.resume()
    audit = world.audit()
    assert audit["unaudited"] > 0 and audit["intervals"] + audit["unaudited"] == turns
    assert world.findings() == {}


def test_strict_waits_for_a_stopped_daemon_but_keeps_its_deadline(world):
    daemon = world.daemon()
    actor = world.actor(env={"FAIRLOCK_AUDIT": "strict"})
    daemon.suspend()
    actor.do("count 1023")
    assert actor.ask("for 5000000") == "ETIMEDOUT"
    actor.begin("count 5000")
    daemon.resume()
    assert actor.answer() == "OK"
    assert (world.audit()["intervals"], world.audit()["unaudited"]) == (6023, 0)

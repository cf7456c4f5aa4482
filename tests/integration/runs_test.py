"""Runs: quick turns of one handle that are counted and checked without reading the clock."""

import json
import os
import signal
import time

import pytest
from past import history
from world import MS, TRANSIENT, until

TURNS = 200000
each_algorithm = pytest.mark.parametrize("algorithm", ["bakery", "sliced"])


def untimed(actor):
    return int(actor.do("untimed").detail)


def running(world, **settings):
    """An actor whose turns the daemon has allowed to go untimed, after TURNS of them."""
    actor = world.actor(**settings)
    world.audit()
    actor.do(f"count {TURNS}")
    assert untimed(actor) > 0
    return actor


def stay_inside(actor, stretch=0):
    """Returns the turns that it took to get into an untimed one, that included."""
    return int(actor.do(f"enter_untimed {stretch}").detail)


def break_open(world):
    world.wipe_flags()
    with world.segment().open("r+b") as segment:
        segment.seek(1284)
        segment.write(bytes(4))


@each_algorithm
@pytest.mark.parametrize("ending", ["idle", "close", "kill"])
def test_every_turn_is_counted_once(world, algorithm, ending):
    world.daemon()
    actor = running(world, algorithm=algorithm)
    actor.murder() if ending == "kill" else ending == "close" and actor.do("close")
    audit = world.audit()
    assert (audit["intervals"], audit["unaudited"], audit["unrecorded"]) == (TURNS, 0, 0)
    assert audit["outcomes"]["ok"] == audit["processes"][0]["acquisitions"] == TURNS
    assert world.findings() == {}
    until(lambda: sum(each["turns"] for each in history(world, "L")["minutes"]) == TURNS)


@each_algorithm
def test_several_processes_turns_are_all_checked(world, algorithm):
    world.daemon("--stall", "1h")
    counter = world.counter()
    actors = [world.actor(algorithm=algorithm) for _ in range(3)]
    for _ in range(20):
        for number, actor in enumerate(actors):
            actor.begin(f"count {300 * 3 ** number} {counter}")
        assert [actor.answer() for actor in actors] == ["OK"] * 3
        audit = world.audit()
    assert audit["intervals"] + audit["unaudited"] == 20 * 3900
    assert sum(map(untimed, actors)) > 0 and world.findings().keys() <= {"bypassed"}


@pytest.mark.parametrize("turns", [3000, 20 * TURNS])
@pytest.mark.parametrize("flags", [0, TRANSIENT])
def test_turns_from_before_the_daemon_are_checked_or_unaudited(world, turns, flags):
    actor = world.actor(flags=flags).do(f"count {turns}")
    assert untimed(actor) > 0
    first = world.daemon()
    audit = world.audit()
    assert audit["intervals"] + audit["unaudited"] == turns
    assert audit["intervals"] > 1023 and audit["unaudited"] >= turns - untimed(actor) - 1023
    first.stop()
    world.daemon()
    world.audit()
    actor.do("count 1000", "close")
    totals = world.totals()
    assert (totals["intervals"], totals["unaudited"]) == (1000, 0)


def test_a_removers_remains_count_its_runs(world):
    daemon = world.daemon()
    daemon.suspend()
    away = world.socket + ".away"
    os.rename(world.socket, away)
    actor = world.actor(flags=TRANSIENT).do("count 3000")
    os.rename(away, world.socket)
    skipped, looked = untimed(actor), time.monotonic()
    until(lambda: time.monotonic() > looked + 0.3)  # it dials again only after 250 ms
    actor.do("close")
    daemon.resume()
    totals = world.totals()
    assert totals["intervals"] + totals["unaudited"] == 3000 and totals["unaudited"] >= skipped > 0


@each_algorithm
@pytest.mark.parametrize("stretch", [0, 3600000], ids=["by the clock", "by the mark alone"])
@pytest.mark.parametrize("ending", ["release", "stay", "die"])
def test_one_intrusion_in_the_middle_of_a_long_run_is_found(world, algorithm, stretch, ending):
    daemon = world.daemon()
    holder = running(world, algorithm=algorithm)
    intruder = world.actor()
    turns = TURNS + stay_inside(holder, stretch) + 1
    break_open(world)
    intruder.do("acquire", "release")
    if ending == "release":
        holder.do("release", f"count {TURNS}")
        assert world.audit()["intervals"] == turns + TURNS
    elif ending == "die":
        holder.murder()
    finding, = until(lambda: daemon.findings("overlap"))
    assert {each["pid"] for each in finding["processes"]} == {holder.pid, intruder.pid}
    assert world.findings()["overlap"] == 1


@each_algorithm
def test_a_run_inside_anothers_hold_overlaps_in_each_turn(world, algorithm):
    world.daemon()
    intruder = running(world, algorithm=algorithm)
    world.actor().do("acquire")
    break_open(world)
    before = untimed(intruder)
    assert untimed(intruder.do("count 2000")) > before
    assert world.findings() == {"overlap": 2000}


@each_algorithm
@pytest.mark.parametrize("ending", ["release", "die"])
def test_a_long_hold_and_a_death_keep_their_own_times(world, algorithm, ending):
    daemon = world.daemon("--long-hold", "1s")
    holder = running(world, algorithm=algorithm, label="hot")
    turns = TURNS + stay_inside(holder)
    finding, = until(lambda: daemon.findings("long_hold"))
    held_ns = world.lock()["holders"][0]["held_ns"]
    holder.do("release") if ending == "release" else holder.murder()
    audit = world.audit()
    assert (audit["intervals"], audit["unaudited"]) == (turns, 0)
    assert audit["hold"]["max_ns"] >= held_ns > 1000 * MS and audit["wait"]["max_ns"] <= MS / 10
    assert world.findings() == {"long_hold": 1, **({"owner_died": 1} if ending == "die" else {})}
    turn, = until(lambda: history(world, "L")["turns"])
    assert (turn["label"], turn["outcome"]) == ("hot", "ok" if ending == "release" else "died")
    assert turn["hold_ns"] >= held_ns


def test_light_use_has_every_turn_timed(world):
    assert untimed(world.actor().do("count 1000")) == 0


def test_a_pause_between_turns_is_no_hold(world):
    world.daemon("--long-hold", "1s")
    actor = running(world)
    other = world.actor("other").do("acquire")
    until(lambda: world.findings("other"))
    other.do("release")
    actor.do(f"count {TURNS}")
    assert world.findings() == {} and world.audit()["hold"]["max_ns"] < 1000 * MS


@pytest.mark.parametrize("arguments, audit", [((), "strict"), (("--long-hold", "900us"), "1")])
def test_strict_and_a_fine_threshold_time_every_turn(world, arguments, audit):
    world.daemon(*arguments)
    assert untimed(world.actor(env={"FAIRLOCK_AUDIT": audit}).do(f"count {TURNS}")) == 0


@each_algorithm
@pytest.mark.parametrize("is_new", [False, True])
def test_a_trace_has_every_turn_and_runs_come_back_after_it(world, algorithm, is_new):
    world.daemon()
    actor = None if is_new else running(world, algorithm=algorithm)
    before = 0 if is_new else untimed(actor)
    until(lambda: is_new or world.audit()["intervals"] == TURNS)
    with (world.scratch / "trace").open("w") as file:
        trace = world.spawn("fairlock", "trace", stdout=file, stderr=-1)
    assert "tracing" in trace.line(trace.stderr)
    actor = actor or world.actor(algorithm=algorithm)
    assert untimed(actor.do("count 3000")) == before
    world.audit()
    trace.terminate()
    trace.end()
    checked = json.loads(world.call("fairlockd", "check", "trace", "--json").stdout)
    assert checked["locks"][0]["audit"]["intervals"] == 3000
    until(lambda: untimed(actor.do("count 1000")) > before)


def test_slices_made_of_runs_keep_their_bound(world):
    world.daemon("--starvation", "1us", "--stall", "1h")
    actors = [world.actor(algorithm="sliced") for _ in range(4)]
    for actor in actors:
        actor.begin(f"count {10 ** 15}")
    until(lambda: (audit := world.audit())["max_overtaken"] > 500 and audit["intervals"] > 2e6)
    for actor in actors:
        actor.send_signal(signal.SIGUSR1)
        assert actor.answer() == "ECANCELED"
    assert world.audit()["max_overtaken"] < 3000 and world.findings().keys() <= {"bypassed"}
    assert all(map(untimed, actors))


def test_entries_that_no_slice_allows_are_found_though_they_are_untimed(world):
    world.daemon()
    cheat = running(world, algorithm="sliced")
    holder = world.actor().do("acquire")
    waiter = world.enqueue(world.actor())
    waiter.suspend()
    holder.do("release")
    before = untimed(cheat)
    assert untimed(cheat.do("cheat 1000000", "count 3000")) > before
    waiter.resume()
    assert waiter.answer() == "OK"
    assert world.findings() == {"overtake": 3000}

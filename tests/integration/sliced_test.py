"""What only `sliced` does. The conformance, death and passing tests cover the rest."""

import json
import signal

import pytest
from world import MS, until

STRICT = {"FAIRLOCK_AUDIT": "strict"}
ENTRIES = 1000


def busy(world, count, **options):
    actors = [world.actor(algorithm="sliced", **options) for _ in range(count)]
    for actor in actors:
        actor.begin(f"count {10 ** 15}")
    return actors


def halt(actors):
    for actor in actors:
        actor.send_signal(signal.SIGUSR1)
        assert actor.answer() == "ECANCELED"


def test_passing_within_the_bound_is_counted_but_is_no_finding(world):
    world.daemon("--starvation", "1us", "--stall", "1h")
    actors = busy(world, 4, env=STRICT)
    until(lambda: (audit := world.audit())["max_overtaken"] > 10 and audit["intervals"] > 200000)
    halt(actors)
    audit = world.audit()
    assert audit["max_overtaken"] < 3 * ENTRIES and audit["unaudited"] == 0
    assert world.findings().keys() <= {"bypassed"}


@pytest.mark.parametrize("audit", ["1", "0"])
def test_one_that_asks_once_gets_in_among_busy_ones(world, audit):
    actors = busy(world, 4, env={"FAIRLOCK_AUDIT": audit})
    for _ in range(20):
        world.cli("run", "L", "true")
    halt(actors)


def test_one_that_leaves_or_dies_in_a_slice_holds_up_nobody(world):
    world.daemon("--stall", "1h")
    other = world.actor(algorithm="sliced")
    for ending in "cancel", "kill":
        for _ in range(10):
            pair = busy(world, 2, env=STRICT)
            before = world.audit()["intervals"]
            until(lambda: world.audit()["intervals"] > before + 5000)
            halt(pair) if ending == "cancel" else [each.murder() for each in pair]
            assert other.ask("try") in ("OK", "EOWNERDEAD" * (ending == "kill"))
            other.do("consistent", "release")
    assert world.findings().keys() <= {"owner_died", "bypassed"}


@pytest.mark.parametrize("overrun", ["time", "no turn"])
def test_passing_beyond_the_bound_is_a_finding_live_and_in_the_trace(world, overrun):
    daemon = world.daemon()
    with (world.scratch / "trace").open("w") as file:
        trace = world.spawn("fairlock", "trace", stdout=file, stderr=-1)
    assert "tracing" in trace.line(trace.stderr)
    cheat, holder = (world.actor(algorithm="sliced", env=STRICT) for _ in range(2))
    (holder if overrun == "no turn" else cheat).do("acquire")
    waiter = world.enqueue(world.actor())
    until(lambda: world.lock()["waiters"][0]["waited_ns"] > 2 * MS)
    waiter.suspend()
    (holder if overrun == "no turn" else cheat).do("release")
    turns = 30
    cheat.do("cheat 1000000", f"count {turns}")
    waiter.resume()
    assert waiter.answer() == "OK"
    waiter.do("release")
    assert world.findings() == {"overtake": turns}
    finding = daemon.findings()[0]
    assert [each["pid"] for each in finding["processes"]] == [cheat.pid, waiter.pid]
    assert "no slice allowed" in finding["message"]
    trace.terminate()
    trace.end()
    offline = json.loads(world.call("fairlockd", "check", "trace", "--json", status=1).stdout)
    assert offline["locks"][0]["audit"]["findings"]["overtake"] == turns


def write_gate(world, word):
    with world.segment().open("r+b") as segment:
        segment.seek(1284)
        segment.write(word.to_bytes(4, "little"))


def test_every_interval_is_still_checked_for_overlap(world):
    world.daemon()
    world.actor(algorithm="sliced").do("acquire")
    write_gate(world, 0)
    world.actor().do("count 50")
    assert world.findings() == {"overlap": 50}


def test_status_shows_its_holder_and_queue(world):
    holder = world.hold("--algorithm", "sliced")
    waiters = [world.enqueue(world.actor()) for _ in range(3)]
    lock = world.lock()
    assert (lock["algorithm"], lock["rank_name"]) == ("sliced", "ticket")
    assert world.pids("holders") == [holder.pid]
    assert world.pids("waiters") == [each.pid for each in waiters]
    holder.end()
    for waiter in waiters:
        assert waiter.answer() == "OK"
        waiter.do("release")
    assert "one permit" in world.cli("run", "-s", "L", "true", status=64).stderr


@pytest.mark.parametrize("word", [1, 999])
def test_a_stray_word_in_the_gate_neither_wedges_it_nor_unseats_the_next_holder(world, word):
    holder = world.actor(algorithm="sliced")
    write_gate(world, word)
    holder.do("acquire")
    world.cli("run", "-n", "L", "true", status=1)

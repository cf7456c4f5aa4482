"""Each release beside today's code: on one lock, with one daemon, and as a user of the library."""

import contextlib
import json
import os
import signal
from pathlib import Path

import pytest
from releases import Side
from scraping import metrics
from scripts import PYTHON
from world import (MS, REAL_ALGORITHMS, RELEASED_ALGORITHMS, TREE, children_of, read_counter,
                   state_of, until)

STRICT = {"FAIRLOCK_AUDIT": "strict"}
TELL = "echo ${FAIRLOCK_OWNER_DIED-no}"

only_1_0 = pytest.mark.parametrize("old", ["1.0"], indirect=True)


@pytest.mark.parametrize("algorithm", REAL_ALGORITHMS)
def test_a_released_program_runs_on_todays_library(world, old, algorithm):
    upgraded = Side(world, TREE, old.program)
    world.daemon()
    first, second = upgraded.actor(algorithm=algorithm, label="old"), upgraded.actor()
    with open(f"/proc/{first.pid}/maps") as maps:
        assert str((TREE / "lib/libfairlock.so.1").resolve()) in maps.read()
    first.do("count 10", "acquire")
    assert world.lock()["holders"][0]["label"] == "old" and first.ask("try") == "EDEADLK"
    assert (second.ask("try"), second.ask(f"for {MS}")) == ("EBUSY", "ETIMEDOUT")
    world.enqueue(second).send_signal(signal.SIGUSR1)
    assert second.answer() == "ECANCELED"
    first.murder()
    assert second.ask("acquire") == "EOWNERDEAD"
    assert second.do("consistent", "release", "fork").ask("try") == "EBADF"
    second.do("quit", "acquire", "close")
    assert world.audit()["intervals"] == 13 and world.findings() == {"owner_died": 1}


@pytest.mark.parametrize("example, last_line", [("counter", "The counter is 40000."),
                                                ("repair", "Transferred 10: 90 + 10.")])
def test_the_released_examples_run_on_todays_library(world, old, example, last_line):
    world.call("cc", f"-I{old.tree}/include", old.tree / f"share/doc/fairlock/examples/{example}.c",
               old.tree / "lib/libfairlock.so.1")
    result = world.call("./a.out", env={"LD_LIBRARY_PATH": str(TREE / "lib")})
    assert result.stdout.splitlines()[-1] == last_line


@pytest.mark.parametrize("algorithm", RELEASED_ALGORITHMS)
@pytest.mark.parametrize("auditor", [0, 1])
def test_both_share_one_lock_and_either_daemon(world, sides, algorithm, auditor):
    sides[auditor].daemon("--stall", "1h", "--starvation", "1h")
    counter = world.counter()
    actors = [side.actor(algorithm=algorithm, env=STRICT)
              for side in sides * (1 if algorithm == "peterson" else 2)]
    for actor in actors:
        actor.begin(f"count 5000 {counter}")
    assert {actor.answer() for actor in actors} == {"OK"}
    for side in sides:
        audit = json.loads(side.cli("status", "--json").stdout)["locks"][0]["audit"]
        assert read_counter(counter) == audit["intervals"] == 5000 * len(actors)
        assert audit["findings"]["overlap"] == audit["unaudited"] == 0


@pytest.mark.parametrize("algorithm", RELEASED_ALGORITHMS)
def test_each_reaps_the_others_dead_and_records_the_turn(world, sides, algorithm):
    holder = sides[0].actor(algorithm=algorithm).do("acquire")
    waiter = world.enqueue(sides[1].actor())
    holder.murder()
    assert waiter.answer() == "EOWNERDEAD"
    waiter.do("consistent", "close")
    assert sides[0].cli("run", "L", "-c", TELL).stdout == "no\n"
    daemon = sides[0].daemon()
    assert world.audit()["intervals"] == 3
    assert [each["processes"][0]["pid"] for each in daemon.findings()] == [holder.pid]


def test_one_queue_keeps_its_order_and_its_modes(world, sides):
    reader = sides[0].actor().do("shared_acquire")
    sides[1].cli("run", "-n", "-s", "L", "true")
    waiters = [world.enqueue(side.actor()) for side in sides[::-1] * 2]
    sides[0].cli("run", "-n", "-s", "L", "true", status=1)
    for holder, waiter in zip([reader, *waiters], waiters):
        assert waiter.is_silent()
        holder.do("release")
        assert waiter.answer() == "OK" and world.pids("holders") == [waiter.pid]


def test_permits_are_counted_across_both(world, sides):
    holders = [side.hold("-j", "2") for side in sides]
    for side in sides:
        side.cli("run", "-n", "L", "true", status=1)
    holders[0].end()
    sides[1].cli("run", "-n", "L", "true")


def test_neither_removes_or_doubles_what_the_other_uses(world, sides):
    holder = sides[0].hold()
    sides[1].cli("remove", "L", status=75)
    world.segment().unlink()
    assert "deleted" in sides[1].cli("run", "L", "true", status=75).stderr
    holder.end()
    sides[1].cli("run", "L", "true")
    sides[0].cli("prune")
    assert world.segments() == []


def test_a_command_nested_in_the_others_is_refused(world, sides):
    result = sides[0].cli("run", "L", "-c", f"{sides[1].fairlock} run L true; exit $?", status=75)
    assert "ancestor" in result.stderr


def test_one_daemon_keeps_out_the_other(world, sides):
    sides[0].daemon()
    assert "already" in world.call(sides[1].tree / "bin/fairlockd", status=75).stderr


@pytest.mark.parametrize("auditor", [0, 1])
def test_each_checks_the_others_trace(world, sides, auditor):
    sides[auditor].daemon()
    with (world.scratch / "trace").open("w") as file:
        trace = world.spawn(sides[0].fairlock, "trace", stdout=file, stderr=-1)
    assert "tracing" in trace.line(trace.stderr)
    for side in sides:
        side.actor().do("count 5")
    until(lambda: (world.scratch / "trace").read_text().count("\n") == 10)
    trace.terminate()
    trace.end()
    result = world.call(sides[1].tree / "bin/fairlockd", "check", "trace", "--fcfs")
    expected = "10 turns audited" if sides[1].tree == TREE else "10 intervals checked"
    assert expected in result.stdout


@only_1_0
@pytest.mark.parametrize("algorithm", RELEASED_ALGORITHMS)
def test_a_stopped_waiter_of_the_release_keeps_its_place_and_is_a_stall(world, old, new, algorithm):
    new.daemon("--stall", "100ms")
    rival = new.actor(algorithm=algorithm).do("acquire")
    waiter = world.enqueue(old.actor())
    waiter.suspend()
    assert rival.do("release").ask(f"for {300 * MS}") == "ETIMEDOUT"
    until(lambda: world.findings() == {"stall": 1})
    waiter.resume()
    assert waiter.answer() == "OK"


@pytest.mark.parametrize("algorithm", ["bakery", "filter"])
def test_the_release_goes_past_a_waiter_that_todays_code_has_passed(world, sides, old, new,
                                                                    algorithm):
    holder = sides[0].actor(algorithm=algorithm).do("acquire")
    stopped, released = world.enqueue(new.actor()), world.enqueue(old.actor())
    stopped.suspend()
    passer = new.actor()
    passer.begin("count 1")
    holder.do("release")
    assert released.answer() == "OK"
    released.do("release")
    assert passer.answer() == "OK"
    released.do("acquire")
    stopped.resume()
    until(lambda: [each["passed"] for each in world.lock()["waiters"]] == [False])
    assert stopped.is_silent()
    released.do("release")
    assert stopped.answer() == "OK"


@only_1_0
def test_the_release_refuses_a_sliced_lock(world, old, new):
    new.hold("--algorithm", "sliced")
    assert old.actor(None).ask("open L") == "EPROTO"
    assert "algorithm 18" in old.cli("run", "L", "true", status=65).stderr
    old.cli("remove", "L", status=75)


def test_a_transient_lock_is_shared_with_released_programs(world, old, new):
    counter = world.counter()
    first = new.actor(flags=2).do("acquire")
    second = old.actor()
    assert second.ask("try") == "EBUSY"
    first.do("close")
    second.do("acquire", "close")
    new.actor(flags=2).do("close")
    assert world.segments() == []
    churner = new.actor(None)
    churner.begin(f"churn L 1 3000 2 {counter}")
    turns = 3000
    while churner.is_silent():
        second.do("open L0", f"count 1 {counter}", "close")
        turns += 1
    assert churner.answer() == "OK" and read_counter(counter) == turns


def test_todays_daemon_takes_up_an_idle_lock_for_a_released_program(world, old, new):
    daemon = new.daemon()
    new.actor().do("count 5", "close")
    until(lambda: world.lock()["idle"])
    old.actor(env={"FAIRLOCK_AUDIT": "0"}).do("acquire").murder()
    until(lambda: daemon.findings("owner_died"))
    assert json.loads(old.cli("status", "--json").stdout)["locks"][0]["audit"]["intervals"] == 5


def test_todays_metrics_are_bounded_and_summed_beside_a_released_daemon(world, old, new):
    old.daemon()
    new.actor(None).do("hoard K 30 30 0")
    new.actor("passing", flags=2).do("count 1", "close")
    scraped = metrics(world.dashboard("--metrics-locks", "5"))
    assert sum(name.startswith("fairlock_holders{") for name in scraped) == 5
    # A daemon of 1.0 never hears of a lock that is removed so soon.
    assert scraped["fairlock_namespace_intervals_total"] == 30 + (old.release != "1.0")


def test_released_programs_see_every_permit_of_a_large_request(world, old, new):
    single = old.actor(permits=3).do("acquire")
    pair = new.actor(take=2).do("acquire")
    assert old.actor().ask("try") == "EBUSY"
    pair.do("release")
    everything = world.enqueue(new.actor(take=3))
    late = world.enqueue(old.actor())
    single.do("release")
    assert everything.answer() == "OK" and late.is_silent()
    everything.murder()
    assert late.answer() == "EOWNERDEAD"
    late.do("consistent")
    # A reaper of 1.0 has left the dead one's numbers in the table, and has none itself.
    pair.do("acquire")
    assert sorted(len(each["permit_numbers"]) for each in world.lock()["holders"]) == [
        old.release != "1.0", 2]


def test_large_requests_and_released_programs_contend_without_an_overlap(world, old, new):
    new.daemon()
    marks = world.counter()
    olds = [old.actor(permits=3, env=STRICT) for _ in range(3)]
    news = [new.actor(take=take, env=STRICT) for take in (1, 2, 3)]
    for actor in olds:
        actor.begin("count 5000")
    for actor in news:
        actor.begin(f"share 5000 {marks}")
    assert [actor.answer() for actor in olds + news] == ["OK"] * 6
    assert world.audit()["intervals"] == 30000 and set(world.findings()) <= {"bypassed"}


@only_1_0
def test_a_released_daemon_takes_no_notice_of_a_files_queue(world, old, new):
    daemon = old.daemon()
    new.actor("f", flags=4).do("count 2000", "acquire")
    assert json.loads(old.cli("status", "--json").stdout)["locks"] == [] == daemon.findings()


def has_write_lock(pid):
    with contextlib.suppress(OSError):
        return any("WRITE" in each.read_text() for each in Path(f"/proc/{pid}/fdinfo").iterdir())


def test_a_stopped_remover_of_the_release_is_named_and_time_outs_hold(world, old, new):
    new.cli("create", "L")
    tracer = world.spawn("strace", "-o", "/dev/null", "-e", "inject=fcntl:signal=STOP:when=1",
                         old.fairlock, "remove", "L")
    remover = until(lambda: [pid for pid in children_of(tracer.pid)
                             if has_write_lock(pid) and state_of(pid) in "tT"])[0]
    blame = f"pid {remover} is stopped in the middle of removing the lock"
    assert blame in new.cli("run", "-w", "0.3", "L", "true", status=1).stderr
    actor = new.actor(label="late")
    for request, result in ("try", "EBUSY"), (f"for {50 * MS}", "ETIMEDOUT"):
        assert (actor.ask(request), actor.detail) == (result, blame)
    assert actor.do("cancel").ask("acquire") == "ECANCELED"
    script = ("import asyncio, fairlock\n"
              "async def ask(): await fairlock.AsyncLock('L').acquire(0.05)\n"
              "for each in lambda: fairlock.Lock('L').acquire(0.05), lambda: asyncio.run(ask()):\n"
              "    try: each()\n"
              "    except fairlock.Timeout as error: print(error)")
    assert world.call(PYTHON, "-c", script).stdout.count(blame) == 2
    actor.begin("acquire")
    os.kill(remover, signal.SIGCONT)
    assert actor.answer() == "OK"
    assert [(each["pid"], each["label"]) for each in world.lock()["holders"]] == [
        (actor.pid, "late")]


def untimed(actor):
    return int(actor.do("untimed").detail)


def test_a_released_daemon_finds_nothing_in_runs_and_then_gets_every_turn_timed(world, old):
    actor = world.actor().do("count 5000")
    assert untimed(actor) > 0
    actor.do("enter_untimed 0")
    daemon = old.daemon("--long-hold", "1h")
    assert world.pids("holders") == [actor.pid]
    waiter = world.enqueue(old.actor())
    actor.do("release")
    assert waiter.answer() == "OK"
    waiter.do("release")
    until(lambda: untimed(actor) == untimed(actor.do("count 1000")))
    before = world.audit()["intervals"]
    actor.do("count 1000")
    assert world.audit()["intervals"] == before + 1000 and not daemon.findings()


@pytest.mark.parametrize("auditor", ["old", "new"])
def test_a_released_reaper_records_a_death_in_a_run(world, old, new, auditor):
    holder = world.actor().do("enter_untimed 0")
    heir = old.actor()
    holder.murder()
    assert heir.ask("acquire") == "EOWNERDEAD"
    heir.do("consistent", "release")
    daemon = (old if auditor == "old" else new).daemon()
    assert world.findings() == {"owner_died": 1}
    assert daemon.findings()[0]["processes"][0]["pid"] == holder.pid


def test_runs_between_a_released_clients_turns_are_unaudited(world, old):
    actor, released = world.actor(), old.actor()
    released.do("count 1")
    skipped = untimed(actor.do("count 3000"))
    released.do("count 1")
    world.daemon()
    audit = world.audit()
    assert audit["intervals"] + audit["unaudited"] == 3002 and world.findings() == {}
    assert audit["intervals"] == 2 + min(3000 - skipped, 1023) and skipped > 0


def test_there_are_no_runs_while_a_released_client_is_there(world, old):
    world.daemon()
    actor, released = world.actor(), old.actor()
    world.audit()
    assert untimed(actor.do("count 3000")) == 0
    released.do("close")
    until(lambda: untimed(actor.do("count 1000")))


@pytest.mark.parametrize("auditor", ["old", "new"])
def test_released_clients_that_come_and_go_among_runs_raise_no_finding(world, old, new, auditor):
    daemon = (old if auditor == "old" else new).daemon("--stall", "1h")
    counter = world.counter()
    hot, visitor = world.actor(), old.actor(None)
    hot.begin(f"count {10 ** 15} {counter}")
    for _ in range(30):
        visitor.do("open L", f"count 20 {counter}", "close")
        world.audit()
    hot.send_signal(signal.SIGUSR1)
    assert hot.answer() == "ECANCELED"
    audit = world.audit()
    assert auditor == "old" or audit["intervals"] + audit["unaudited"] == read_counter(counter)
    assert {each["kind"] for each in daemon.findings()} <= {"bypassed"}


def test_a_killed_daemons_leave_to_open_runs_does_not_outlast_it(world, old):
    daemon = world.daemon()
    actor = world.actor()
    until(lambda: untimed(actor.do("count 3000")))
    daemon.murder()
    old.daemon()
    until(lambda: untimed(actor) == untimed(actor.do("count 3000")))


def test_a_release_refuses_a_keyed_lock_and_leaves_it_alone(world, old):
    holder = world.hold("--key", "a")
    assert old.actor(None).ask("open L") == "EPROTO"
    assert "does not know" in old.cli("run", "L", "true", status=None).stderr
    old.cli("prune", status=None)
    daemon = old.daemon()
    world.cli("run", "--key", "b", "L", "true")
    world.cli("run", "-n", "--key", "a", "L", "true", status=1)
    holder.end()
    assert not daemon.findings("overlap")

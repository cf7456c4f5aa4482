"""How each request ended, in the history, the counters and the lock's health."""

import json
import os
import signal
import time

import pytest
from past import column, history, seconds_of
from scraping import get, metrics
from world import MS, TRANSIENT, children_of, until

COMMANDS = [("run", "L"), ("run", "--transient", "L"), ("flock", "L")]


def endings(world):
    return [(turn["outcome"], turn["status"], turn["signal"]) for turn in history(world)["turns"]]


def state_on_page(world):
    stream = get(world.dashboard(), "/events")
    event = until(lambda: stream.readline().partition(b"data: ")[2])
    return json.loads(event)["rows"][0]["state"]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_tells_how_it_ended(world, command):
    world.daemon()
    world.cli(*command, "true")
    world.cli(*command, "-c", "exit 3", status=3)
    world.cli(*command, "./absent", status=69)
    world.cli(*command, "-c", "kill -TERM $$", status=143)
    assert endings(world) == [("ok", 0, None), ("failed", 3, None), ("failed", 69, None),
                              ("killed", None, 15)]
    assert column(world, "status", "L", "--failed") == [3, 69, None]
    counts = world.totals()["outcomes"]
    assert (counts["ok"], counts["failed"], counts["killed"], sum(counts.values())) == (1, 2, 1, 4)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_tells_how_it_gave_up(world, command):
    world.daemon()
    verb, *rest = command
    holder = world.spawn("fairlock", *command, "-c", "echo in; exec cat")
    assert holder.line() == "in"
    world.cli(verb, "-n", *rest, "true", status=1)
    world.cli(verb, "-w", "0.05", *rest, "true", status=1)
    waiter = world.await_waiter(world.spawn("fairlock", *command, "true"))
    waiter.terminate()
    waiter.end(143 if verb == "run" else -signal.SIGTERM)
    holder.end()
    held, *gave_up = history(world)["turns"]
    assert [turn["outcome"] for turn in gave_up] == ["busy", "timed_out", "cancelled"]
    assert {(turn["entered"], turn["hold_ns"], turn["status"]) for turn in gave_up} == {(None,) * 3}
    assert held["hold_ns"] > gave_up[1]["wait_ns"] >= 50 * MS and gave_up[2]["pid"] == waiter.pid


def test_a_turn_has_its_true_times(world):
    world.daemon()
    holder = world.actor().do("acquire")
    before = time.time() - 0.001
    job = world.await_waiter(world.spawn("fairlock", "run", "-s", "--label", "night job", "L",
                                         "-c", "echo in; exec cat"))
    queued = time.time()
    holder.do("release")
    assert job.line() == "in"
    inside = time.time()
    job.end()
    after = time.time()
    turn, = (each for each in history(world, "L")["turns"] if each["pid"] == job.pid)
    requested, entered, ended = (seconds_of(turn[key]) for key in ("requested", "entered", "ended"))
    assert before <= requested <= queued <= entered + 0.001 and entered <= inside
    assert inside <= ended + 0.001 and ended <= after
    assert turn["wait_ns"] / 1e9 == pytest.approx(entered - requested, abs=0.1)
    assert turn["hold_ns"] / 1e9 == pytest.approx(ended - entered, abs=0.1)
    assert (turn["lock"], turn["label"], turn["mode"]) == ("L", "night job", "shared")


@pytest.mark.parametrize("has_daemon", [True, False])
def test_overstaying_and_dying(world, has_daemon):
    if has_daemon:
        world.daemon()
    world.cli("run", "--max-hold", "50ms", "L", "sleep", "1000", status=124)
    world.hold("--label", "wrapper killed").murder()
    world.cli("run", "L", "true")
    all_killed = world.hold("--label", "all killed")
    all_killed.suspend()
    for pid in children_of(all_killed.pid):
        os.kill(pid, signal.SIGKILL)
    all_killed.murder()
    world.cli("run", "L", "true")
    assert column(world, "outcome") == ["overstayed", "died", "ok", "died", "ok"]
    assert column(world, "label")[1::2] == ["wrapper killed", "all killed"]


def test_the_hold_of_a_descriptor_is_not_made_up(world):
    world.daemon()
    world.call("sh", "-c", "fairlock flock 9 9>f")
    turn, = history(world, "f")["turns"]
    assert (turn["outcome"], turn["hold_ns"], turn["ended"]) == ("ok", None, None)
    assert "unseen" in world.cli("history").stdout
    assert world.status("./f")["removed"][0]["audit"]["last_success_at"] == 0


@pytest.mark.parametrize("flags", [0, TRANSIENT])
def test_a_library_has_rows_for_deaths_and_long_turns_and_minutes_for_the_rest(world, flags):
    world.daemon()
    slow = world.actor(label="slow", flags=flags).do("count 500", "acquire")
    other = world.actor(label="doomed")
    assert [other.ask("try"), other.ask("try"), other.ask(f"for {1100 * MS}")] == [
        "EBUSY", "EBUSY", "ETIMEDOUT"]
    assert other.do("cancel").ask("acquire") == "ECANCELED"
    slow.do("release")
    other.do("acquire").murder()
    assert slow.ask("acquire") == "EOWNERDEAD"
    slow.do("consistent", "close")
    until(lambda: world.totals()["intervals"] == 503)
    past = history(world)
    rows = [(turn["label"], turn["outcome"]) for turn in past["turns"]]
    assert {("slow", "ok"), ("doomed", "died")} == set(rows) and rows.count(("doomed", "died")) == 1
    sums = {key: sum(minute[key] for minute in past["minutes"])
            for key in ("turns", "busy", "timed_out", "cancelled")}
    assert sums == {"turns": 503 - len(rows), "busy": 2, "timed_out": 1, "cancelled": 1}
    assert [finding["kind"] for finding in past["findings"]] == ["owner_died"]
    assert {key: count for key, count in world.totals()["outcomes"].items() if count} == {
        "ok": 502, "died": 1, "busy": 2, "timed_out": 1, "cancelled": 1}
    assert "4 requests that gave up" in world.cli("history").stdout


@pytest.mark.parametrize("others", ["wait", "give up"])
def test_a_stopped_holder_is_found_once_it_is_in_the_way(world, others):
    daemon = world.daemon("--stall", "100ms")
    holder = world.actor(label="frozen-job").do("acquire")
    harmless = world.actor("unwanted").do("acquire")
    harmless.suspend()
    holder.suspend()
    if others == "wait":
        waiter = world.enqueue(world.actor())
    else:
        world.cli("run", "-n", "L", "true", status=1)
    finding, = until(daemon.findings)
    assert (finding["kind"], finding["lock"]) == ("stopped_holder", "L")
    assert "frozen-job" in finding["message"] and state_on_page(world) == "stopped_holder"
    for actor in holder, harmless:
        actor.resume()
    until(lambda: not world.audit()["active"])
    holder.do("release")
    assert others != "wait" or waiter.answer() == "OK"
    assert len(daemon.findings()) == 1


@pytest.mark.parametrize("script", ["echo $$; exec cat", "sh -c 'echo $$; exec cat'; true"])
def test_a_run_whose_job_is_stopped_is_a_stopped_holder(world, script):
    daemon = world.daemon("--stall", "100ms")
    job = world.spawn("fairlock", "run", "L", "-c", script)
    command = int(job.line())
    os.kill(command, signal.SIGSTOP)
    world.cli("run", "-n", "L", "true", status=1)
    assert until(daemon.findings)[0]["kind"] == "stopped_holder"
    os.kill(command, signal.SIGCONT)
    job.resume()


def test_a_lock_is_not_ok_while_one_hold_turns_requests_away(world):
    world.daemon()
    holder = world.hold("-s")
    assert state_on_page(world) == "ok"
    for _ in range(25):
        world.cli("run", "-s", "L", "true")
        world.status()
        world.cli("run", "-n", "L", "true", status=1)
    until(lambda: world.audit()["turned_away"] == 25)
    assert state_on_page(world) == "turning_away"
    assert "25 requests gave up" in world.cli("status").stdout
    holder.end()
    until(lambda: world.audit()["turned_away"] == 0)
    assert state_on_page(world) == "ok"


def test_a_lock_has_its_own_long_hold(world):
    daemon = world.daemon("--long-hold", "200ms")
    world.hold("--long-hold", "1h", name="patient")
    world.hold(name="usual")
    until(daemon.findings)
    world.cli("create", "brief", "--long-hold", "1ms")
    world.cli("run", "brief", "sleep", "0.01")
    until(lambda: len(daemon.findings()) == 2)
    assert [each["lock"] for each in daemon.findings("long_hold")] == ["usual", "brief"]
    assert world.lock("patient")["long_hold_ns"] == 3600_000 * MS


def test_a_finding_names_the_label_and_the_signal(world):
    daemon = world.daemon()
    world.cli("run", "--label", "night job", "L", "-c", "kill -SEGV $$", status=139)
    message = until(daemon.findings)[0]["message"]
    assert "night job" in message and "died of SIGSEGV" in message


def test_a_deadlock_shows_on_every_lock_of_its_cycle(world):
    daemon = world.daemon()
    names = ["A", "B", "C"]
    actors = [world.actor(name).do("acquire", "use 1", f"open {names[number - 1]}")
              for number, name in enumerate(names)]
    for actor in actors:
        actor.begin("acquire")
    until(daemon.findings)
    for name in names:
        until(lambda: "deadlock" in world.audit(name)["active"])
        assert world.findings(name) == {"deadlock": 1}
        assert [each["kind"] for each in history(world, name)["findings"]] == ["deadlock"]
    assert len(daemon.findings()) == 1
    for actor in actors:
        actor.murder()


def test_metrics_count_outcomes_and_remember_the_last_success(world):
    daemon = world.daemon()
    server = world.dashboard()
    before = time.time()
    world.cli("run", "L", "true")
    after = time.time()
    world.cli("run", "L", "false", status=1)
    world.cli("flock", "f", "false", status=1)
    last_success = 'fairlock_last_success_timestamp_seconds{lock="L"}'
    values = metrics(server)
    assert [values[f'fairlock_requests_total{{lock="L",outcome="{outcome}"}}']
            for outcome in ("ok", "failed", "busy")] == [1, 1, 0]
    of_file = f'lock="{world.scratch}/f",file="true"'
    assert values[f'fairlock_requests_total{{{of_file},outcome="failed"}}'] == 1
    assert values['fairlock_namespace_requests_total{outcome="failed"}'] == 2
    assert before <= values[last_success] <= after
    assert values['fairlock_hold_seconds_bucket{lock="L",le="86400"}'] == 2
    daemon.stop()
    world.daemon()
    until(lambda: metrics(server)[last_success] == values[last_success])
    assert world.audit()["last_run"]["outcome"] == "failed"

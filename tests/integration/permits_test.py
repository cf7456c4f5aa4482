"""Permit numbers, and taking several permits at once."""

import json
import signal

import pytest
from world import ACTOR, MS, until

ALL = 2 ** 32 - 1
TELL = ["sh", "-c", "echo ${FAIRLOCK_PERMIT-none}; exec cat"]


def start(world, *flags):
    return world.spawn("fairlock", "run", *flags, "L", *TELL)


def numbers(world):
    return sorted(each["permit_numbers"] for each in world.lock()["holders"])


def test_each_holder_gets_the_lowest_free_numbers_whoever_dies(world):
    jobs = []
    for expected in "0", "1", "2":
        jobs.append(start(world, "-j4"))
        assert jobs[-1].line() == expected
    jobs[1].end()
    pair = start(world, "--take", "2")
    assert pair.line() == "1,3" and numbers(world) == [[0], [1, 3], [2]]
    assert "1,3" in world.cli("status").stdout
    jobs[0].end()
    victim = world.actor().do("acquire", "permit")
    assert victim.detail == "0"
    heir = world.await_waiter(start(world))
    victim.murder()
    assert heir.line() == "0"


def test_one_permit_is_number_0_and_a_reader_has_none(world):
    assert world.cli("run", "L", *TELL).stdout == "0\n"
    assert world.cli("run", "--take", "all", "L", *TELL).stdout == "0\n"
    assert world.cli("run", "L", "fairlock", "run", "-s", "M", *TELL).stdout == "none\n"
    actor = world.actor()
    assert [actor.do(*before, "permit").detail
            for before in ([], ["acquire"], ["release", "shared_acquire"])] == ["-1", "0", "-1"]


def test_take_all_waits_for_running_jobs_and_holds_off_later_ones(world):
    world.daemon("--stall", "100ms")
    running = world.hold("-j3")
    upgrade = world.await_waiter(start(world, "--take", "all"))
    later = world.await_waiter(start(world))
    assert [each["take"] for each in world.lock()["waiters"]] == [3, 1]
    assert "wants 3" in world.cli("status").stdout
    # Longer than a silent waiter is given, so its escorts would have been passed by now.
    world.cli("run", "-w", "1.6", "L", "true", status=1)
    running.end()
    assert upgrade.line() == "0,1,2" and later.is_silent()
    assert world.pids("holders") == [upgrade.pid]
    upgrade.end()
    assert later.line() == "0" and world.findings() == {}


def test_large_requests_neither_starve_nor_deadlock_nor_share_a_number(world):
    world.daemon()
    marks = world.counter()
    takes = [1, 1, 1, 2, 3, 3, 4, ALL]
    actors = [world.actor(permits=4, take=take, env={"FAIRLOCK_AUDIT": "strict"}) for take in takes]
    for actor in actors:
        actor.begin(f"share 3000 {marks}")
    for actor, take in zip(actors, takes):
        assert (actor.answer(), actor.detail) == ("OK", str(min(take, 4)))
    assert world.audit()["intervals"] == 24000 and set(world.findings()) <= {"bypassed"}


@pytest.mark.parametrize("mishap", ["timeout", "cancel", "kill", "stop"])
def test_a_large_request_that_goes_away_gives_way(world, mishap):
    daemon = world.daemon()
    holder = world.actor(permits=4).do("acquire")
    large = world.actor(take=4)
    if mishap == "timeout":
        assert (large.ask("try"), large.ask(f"for {20 * MS}")) == ("EBUSY", "ETIMEDOUT")
    else:
        world.enqueue(large)
    small = world.actor(take=3)
    small.begin("acquire")
    if mishap == "cancel":
        large.send_signal(signal.SIGUSR1)
        assert large.answer() == "ECANCELED"
    elif mishap == "kill":
        large.murder()
    elif mishap == "stop":
        large.suspend()
        holder.do("release")
    assert small.answer() == "OK"
    if mishap == "stop":
        large.resume()
        small.do("release")
        assert large.answer() == "OK" and numbers(world) == [[0, 1, 2, 3]]
        assert len(until(lambda: daemon.findings("bypassed"))) == 1


def test_a_killed_wrapper_keeps_all_its_permits_until_its_job_ends(world):
    job = start(world, "-j3", "--take", "2")
    assert job.line() == "0,1"
    job.kill()
    job.wait()
    world.cli("run", "-n", "--take", "2", "L", "true", status=1)
    assert world.cli("run", "-n", "L", *TELL).stdout == "2\n"
    job.end(-signal.SIGKILL)
    assert world.cli("run", "--take", "all", "L", *TELL).stdout == "0,1,2\n"


def test_too_many_are_refused_at_once_with_the_cure(world):
    assert "-j" in world.cli("run", "--take", "2", "L", "true", status=64).stderr
    assert "has 2" in world.cli("run", "-j2", "--take", "3", "L", "true", status=64).stderr
    for bad in ["--take", "0"], ["--take", "many"], ["-s", "--take", "1"]:
        assert "--take" in world.cli("run", *bad, "L", "true", status=64).stderr
    assert world.segments() == []
    for name in "gpu", "it's a $gpu", "-g":
        world.cli("run", "--", name, "true")
        refusal = world.cli("run", "--take", "2", "--", name, "true", status=64).stderr
        cure = world.cli("run", "-j4", "--", name, "true", status=65).stderr.split("idle: ")[1]
        assert cure in refusal
        world.call("sh", "-c", cure)
        world.cli("run", "-j4", "--", name, "true")
    world.actor(permits=3, capacity=3)
    assert "--capacity" in world.cli("run", "--take", "3", "L", "true", status=75).stderr
    world.cli("run", "--take", "2", "L", "true")


def test_a_nested_run_that_could_never_have_room_is_refused(world):
    inner = ["fairlock", "run", "--take"]
    world.cli("run", "-j4", "--take", "2", "L", *inner, "2", "L", "true")
    world.cli("run", "-j4", "--take", "2", "L", *inner, "3", "L", "true", status=75)


@pytest.mark.parametrize("inner", ["run", "library"])
def test_a_nested_request_behind_a_large_one_is_refused_or_found(world, inner):
    daemon = world.daemon()
    command = "fairlock run L true" if inner == "run" else f"printf 'open L\\nacquire\\n' | {ACTOR}"
    outer = world.spawn("fairlock", "run", "-j4", "L", "sh", "-c", f"echo in; read x; {command}")
    assert outer.line() == "in"
    large = world.await_waiter(start(world, "--take", "all"))
    outer.stdin.write(b"\n")
    if inner == "library":
        until(lambda: daemon.findings("deadlock"))
        large.terminate()
    outer.end(75 if inner == "run" else 0)
    large.end(0 if inner == "run" else 143)


def test_the_audit_counts_the_weights_live_and_in_a_trace(world):
    world.daemon()
    with (world.scratch / "trace").open("w") as file:
        tracer = world.spawn("fairlock", "trace", stdout=file, stderr=-1)
    tracer.line(tracer.stderr)
    large = world.actor(permits=4, take=3).do("acquire")
    world.actor().do("count 1")
    assert world.findings() == {}
    world.wipe_flags()
    with world.segment().open("r+b") as segment:
        segment.seek(14336)  # the numbers, for a capacity of 1,024
        segment.write(bytes(16))
    world.actor(take=2).do("count 1")
    large.do("release")
    assert world.findings() == {"overlap": 1}
    tracer.terminate()
    tracer.end()
    checked = json.loads(world.call("fairlockd", "check", "trace", "--json", status=1).stdout)
    assert checked["locks"][0]["audit"]["findings"]["overlap"] == 1

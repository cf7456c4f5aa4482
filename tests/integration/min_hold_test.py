"""run --min-hold, on a local lock."""

import os
import signal
import time

import pytest
from past import history
from world import children_of, until

DIED = "echo ${FAIRLOCK_OWNER_DIED-no}"


def end_job(world, ending):
    """Returns its keeper."""
    job = world.spawn("fairlock", "run", "--min-hold", "1h", "L", "-c",
                      f"echo $PPID; cat; {ending}")
    keeper = int(job.line())
    assert keeper in children_of(job.pid)
    job.end({"true": 0, "exit 3": 3}.get(ending, 128 + signal.SIGKILL))
    assert job.stdout.read() == b""
    return keeper


@pytest.mark.parametrize("ending, outcome", [("true", "ok"), ("exit 3", "failed"),
                                             ("kill -9 $$", "killed")])
def test_the_lock_stays_whatever_the_status_and_run_returns(world, ending, outcome):
    daemon = world.daemon()
    keeper = end_job(world, ending)
    os.kill(keeper, signal.SIGTERM)
    world.cli("run", "-n", "L", "true", status=1)
    assert "--min-hold, in 59m" in world.cli("status").stdout
    assert world.lock()["holders"][0]["min_hold_left_ns"] > 3000e9
    past = history(world)
    assert [turn["outcome"] for turn in past["turns"]] == [outcome, "busy"]
    assert not past["unfinished"]
    os.kill(keeper, signal.SIGKILL)
    assert world.cli("run", "L", "-c", DIED).stdout == ("1\n" if outcome == "killed" else "no\n")
    assert outcome == "killed" or not daemon.findings()


@pytest.mark.parametrize("flags", [(), ("-s",), ("--transient",), ("--algorithm", "sliced"),
                                   ("-j", "2", "--take", "2")], ids=str)
def test_it_ends_on_time_and_that_is_no_death(world, flags):
    daemon = world.daemon("--stall", "100ms")
    began = time.monotonic()
    world.cli("run", "--min-hold", "0.5", *flags, "L", "true")
    assert world.cli("run", "L", "-c", DIED).stdout == "no\n"
    assert time.monotonic() - began >= 0.5
    until(lambda: world.totals()["intervals"] == 2)
    assert [turn["outcome"] for turn in history(world)["turns"]] == ["ok", "ok"]
    assert not daemon.findings()


def test_it_keeps_no_other_lock_of_its_caller(world):
    keeper = world.call("flock", "f", "fairlock", "run", "--min-hold", "1h", "L", "-c",
                        "echo $PPID")
    world.call("flock", "-n", "f", "true")
    os.kill(int(keeper.stdout), signal.SIGKILL)


def test_a_job_that_takes_longer_releases_as_it_ends(world):
    world.cli("run", "--min-hold", "1ms", "L", "sleep", "0.01")
    world.cli("run", "-n", "L", "true")
    assert "--min-hold" in world.cli("run", "--min-hold", "soon", "L", "true", status=64).stderr

"""`remove` and `prune`."""

import os
import signal
import subprocess
import time

import pytest
from world import ACTOR, SANITIZED, Actor, children_of, until


def names(world):
    return sorted(world.cli("status", "--names").stdout.splitlines())


def test_remove_and_prune_spare_what_is_in_use(world):
    daemon = world.daemon()
    for name in "idle", "other", "damaged":
        world.cli("create", name)
    world.segment("damaged").write_bytes(b"junk")
    world.hold(name="held")
    world.actor("open")
    for name in "held", "open":
        assert "in use" in world.cli("remove", name, status=75).stderr
    world.cli("remove", "idle")
    assert "no such lock" in world.cli("remove", "idle", status=1).stderr
    assert world.cli("prune").stdout == "Removed 2 locks; kept 2 in use.\n"
    assert sorted(world.segments()) == [str(world.segment(name)) for name in ("held", "open")]
    assert {each["lock"] for each in daemon.findings()} <= {"damaged"}


def test_pruning_without_pause_never_lets_two_in(world):
    daemon = world.daemon()
    (world.scratch / "number").write_text("0\n")
    pruner = world.spawn("sh", "-c", "while [ ! -e done ]; do fairlock prune || exit; done",
                         stdout=subprocess.DEVNULL)
    loop = ("for i in $(seq 100); do "
            "fairlock run L sh -c 'read n <number; echo $((n+1)) >number' || exit; done")
    for worker in [world.spawn("sh", "-c", loop) for _ in range(3)]:
        worker.end()
    (world.scratch / "done").touch()
    pruner.end()
    assert (world.scratch / "number").read_text() == "300\n" and daemon.findings() == []


def test_only_force_erases_the_news_of_a_death(world):
    world.cli("run", "reaped", "-c", "kill -KILL $$", status=137)
    world.actor("unreaped").do("acquire").murder()
    world.actor("reader").do("shared_acquire").murder()
    assert "2 with an unrepaired death" in world.cli("prune").stdout
    assert names(world) == ["reaped", "unreaped"]
    for name in names(world):
        told = world.cli("run", "-s", name, "-c", "echo $FAIRLOCK_OWNER_DIED")
        assert told.stdout == "1\n"
    world.cli("prune", "--force")
    assert names(world) == []


def test_a_pattern_matches_whole_names_and_a_dry_run_only_lists(world):
    long_name = "user-" + "é" * 400 + "-end"
    for name in "user-1", "user-a/b", long_name, "my-user-1":
        world.cli("create", name)
    *listed, summary = world.cli("prune", "user-*", "--dry-run").stdout.splitlines()
    assert sorted(listed) == ["user-1", "user-a/b", long_name] and "Would remove 3" in summary
    assert len(names(world)) == 4
    world.cli("prune", "*-end")
    world.cli("prune", "user-?")
    assert names(world) == ["my-user-1", "user-a/b"]


def test_older_than_counts_from_the_last_use(world):
    world.cli("create", "old")
    assert "1 used recently" in world.cli("prune", "--older-than", "1h").stdout
    for age in 0.3, 2, 15, 120:  # the first that a prune on this machine is quicker than
        closed, killed = world.actor("closed"), world.actor("killed")
        aged = time.monotonic() + age + 0.05
        until(lambda: time.monotonic() > aged, patience=2 * age)
        closed.do("close")
        killed.do("count 1").murder()
        listed = world.cli("prune", "--dry-run", "--older-than", str(age)).stdout
        if time.monotonic() < aged + age - 0.05:
            break
    assert listed.splitlines()[:-1] == ["old"]


@pytest.mark.skipif(SANITIZED, reason="the sanitizers make system calls of their own")
@pytest.mark.parametrize("call, count", [("fcntl", 5), ("newfstatat", 12), ("fallocate", 2)])
def test_an_opener_that_pauses_anywhere_while_prune_runs_turns_nobody_away(world, call, count):
    for number in range(1, count + 1):
        world.cli("create", "L")
        pause = f"inject={call}:signal=SIGSTOP:when={number}"
        tracer = world.spawn("strace", "-o", "calls", "-e", pause, ACTOR, kind=Actor)
        tracer.begin("open L")
        calls = world.scratch / "calls"
        until(lambda: not tracer.is_silent()
              or calls.exists() and "stopped by SIGSTOP" in calls.read_text())
        world.cli("prune")
        world.cli("run", "-n", "L", "true")
        opener, = children_of(tracer.pid)
        until(lambda: not tracer.is_silent() or os.kill(opener, signal.SIGCONT))
        assert tracer.answer() == "OK"
        tracer.do("acquire")
        world.cli("run", "-n", "L", "true", status=1)
        tracer.do("release").end()
        calls.unlink()

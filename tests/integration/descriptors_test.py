"""C programs that close their descriptors, and the kernel's lock calls when they fail."""

import os
import signal
from pathlib import Path

import pytest
from world import FILE, MS, REAL_ALGORITHMS, SANITIZED, TRANSIENT, until

LOCKS = [*({"algorithm": each} for each in REAL_ALGORITHMS), {"permits": 2, "take": 2},
         {"flags": FILE}, {"flags": TRANSIENT}]


def check_logs(world, actor):
    """All that it opened after closing are still open, and have been neither locked nor written."""
    for fd in range(3, 15):
        assert os.readlink(f"/proc/{actor.pid}/fd/{fd}") == str(world.scratch / "log")
        assert "lock:" not in Path(f"/proc/{actor.pid}/fdinfo/{fd}").read_text()
    assert (world.scratch / "log").stat().st_size == 0


@pytest.mark.parametrize("settings", LOCKS, ids=str)
def test_a_handle_goes_on_working(world, settings):
    world.daemon()
    closer = world.actor(**settings).do("count 1", "close_descriptors", "acquire")
    rival = world.actor(**settings)
    assert (rival.ask("try"), rival.ask(f"for {50 * MS}")) == ("EBUSY", "ETIMEDOUT")
    closer.do("release", "count 2000")
    rival.do("acquire")
    assert closer.do("close_descriptors").ask(f"for {50 * MS}") == "ETIMEDOUT"
    world.enqueue(closer)
    rival.murder()
    assert closer.answer() == "EOWNERDEAD"
    assert "overlap" not in world.findings()
    check_logs(world, closer.do("consistent", "close_descriptors", "close"))
    if "flags" not in settings:
        world.cli("remove", "L")
    until(lambda: world.segments() == [])


@pytest.mark.parametrize("settings", LOCKS, ids=str)
def test_its_death_is_noticed_though_its_child_lives(world, settings):
    closer = world.actor(**settings).do("close_descriptors", "acquire")
    heir = world.enqueue(world.actor(**settings))
    closer.do("fork").kill()
    assert heir.answer() == "EOWNERDEAD"
    closer.end(-signal.SIGKILL)


def test_a_directorys_holder_that_has_lost_flock_still_keeps_our_own_out(world):
    closer = world.actor(".", flags=FILE).do("acquire", "close_descriptors")
    world.cli("flock", "-n", ".", "true", status=1)
    waiter = world.enqueue(world.actor(".", flags=FILE), name="./")
    closer.do("release")
    assert waiter.answer() == "OK"


def test_a_lock_that_is_then_deleted_gets_no_twin(world):
    closer = world.actor().do("close_descriptors", "acquire")
    world.segment().unlink()
    assert world.actor(None).ask("open L") == "ESTALE"
    world.cli("run", "L", "true", status=75)
    closer.do("close")
    world.cli("run", "L", "true")


def test_one_that_can_no_longer_probe_fails_rather_than_waits_for_ever(world):
    closer = world.actor().do("close_descriptors")
    holder = world.actor().do("acquire")
    world.segment().unlink()
    holder.murder()
    assert closer.ask("acquire") == "EBADF"
    check_logs(world, closer.do("close"))


@pytest.mark.skipif(SANITIZED, reason="the leak checker cannot run under strace")
def test_a_failure_of_any_lock_call_is_named_or_harmless(world):
    world.cli("run", "M", "true")
    world.call("strace", "-o", "calls", "-e", "trace=fcntl", "fairlock", "run", "L", "true")
    calls = (world.scratch / "calls").read_text().count("fcntl(")
    refusals = 0
    for call in range(1, calls + 1):
        world.cli("remove", "L", status=None)
        result = world.call("strace", "-o", "calls", f"-einject=fcntl:error=ENOLCK:when={call}+",
                            "fairlock", "run", "L", "true", status=None)
        assert result.returncode == 0 or "No locks available" in result.stderr, call
        refusals += result.returncode != 0
    assert refusals > 2
    result = world.call("strace", "-o", "calls", "-e", "inject=fcntl:error=ENOLCK", "fairlock",
                        "remove", "M", status=None)
    assert "No locks available" in result.stderr

"""A program's own fork handlers, in either order of registration. See forker.c."""

import os
import signal
from pathlib import Path

import pytest
from world import MS, SANITIZED, TREE, children_of

FORKER = Path("tests/integration/forker").absolute()
THREADED = pytest.mark.skipif(SANITIZED, reason="their allocator is not safe across fork")


@pytest.mark.parametrize("order", ["before", "after"])
@pytest.mark.parametrize("scene", [
    "child-closes", "child-releases", "child-opens", "prepare-opens", "parent-opens",
    pytest.param("prepare-locks", marks=THREADED), pytest.param("thread-opens", marks=THREADED)])
def test_the_parent_keeps_its_hold_and_no_child_hides_its_death(world, order, scene):
    parent = world.spawn(FORKER, TREE / "lib/libfairlock.so.1", order, scene)
    names = ["L", *(f"N{number}" for number in range(int(parent.line())))]
    rival = world.actor(None)

    def tries():
        return {(rival.do("close", f"open {name}").ask("try")) for name in names}

    assert tries() == {"EBUSY"}
    parent.kill()
    parent.wait()
    assert tries() == {"EOWNERDEAD"}
    parent.end(-signal.SIGKILL)
    assert parent.stdout.read() == b""


@THREADED
def test_a_child_that_is_forked_as_an_anchor_is_made_does_not_hide_a_death(world):
    tracer = world.spawn("strace", "-f", "-o", "/dev/null", "-e", "inject=madvise:delay_enter=20ms",
                         FORKER, TREE / "lib/libfairlock.so.1", "after", "thread-opens")
    count = int(tracer.line())
    os.kill(children_of(tracer.pid)[0], signal.SIGKILL)
    assert count > 0
    for number in range(count):
        assert world.actor(f"N{number}").ask(f"for {20000 * MS}") == "EOWNERDEAD"
    tracer.end(-signal.SIGKILL)

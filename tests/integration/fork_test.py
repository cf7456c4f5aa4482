"""A program's own fork handlers, in either order of registration. See forker.c."""

import signal
from pathlib import Path

import pytest
from world import SANITIZED, TREE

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

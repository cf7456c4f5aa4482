"""The installed tree, moved away from where it was put."""

from pathlib import Path

import pytest
from world import TREE

PROGRAM = """
#include <fairlock.h>
int main(void)
{
    fairlock *lock;
    if (fairlock_open("L", 0, &lock) || fairlock_acquire(lock) || fairlock_release(lock))
        return 1;
    fairlock_close(lock);
    return 0;
}
"""


@pytest.fixture
def prefix(world):
    world.call(Path("tools/copy-tree").absolute(), TREE, world.scratch / "first")
    moved = (world.scratch / "first").rename(world.scratch / "moved")
    world.environment.update(PATH=f"{moved}/bin:/usr/bin:/bin", LD_LIBRARY_PATH=f"{moved}/lib",
                             PKG_CONFIG_PATH=f"{moved}/lib/pkgconfig")
    return moved


@pytest.mark.parametrize("flags", ["$(pkg-config --cflags --libs fairlock)",
                                   "-static $(pkg-config --static --cflags --libs fairlock)"])
def test_a_program_built_against_it_locks_and_is_audited(world, prefix, flags):
    world.daemon()
    (world.scratch / "program.c").write_text(PROGRAM)
    world.call("sh", "-c", f"cc -Wall -Werror program.c -o program {flags} && ./program")
    assert world.audit()["intervals"] == 1


def test_stress_finds_its_daemon(world, prefix):
    result = world.call(prefix / "bin/fairlock", "stress", "--iterations", "10", env={"PATH": ""})
    assert "CLEAN" in result.stdout

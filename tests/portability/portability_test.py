"""A sample of conformance for other machines, under qemu-user and beside native processes."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from world import MS, REAL_ALGORITHMS, read_counter, status_number

MACHINES = {
    "i386": ("i386", "i686-linux-gnu-gcc", []),
    "i386-time64": ("i386", "i686-linux-gnu-gcc", ["-D_TIME_BITS=64"]),
    "aarch64": ("aarch64", "aarch64-linux-gnu-gcc", []),
}


@pytest.fixture(scope="module", params=[
    pytest.param(name, marks=[pytest.mark.exhaustive] * (name != "i386")) for name in MACHINES])
def machine(request, tmp_path_factory):
    architecture, compiler, flags = MACHINES[request.param]
    if not shutil.which(compiler):
        pytest.skip(f"there is no {compiler}")
    program = tmp_path_factory.mktemp(request.param) / "actor"
    sources = [*Path("client/lib").glob("*.c"), *Path("shm").rglob("*.c"), "tests/support/actor.c",
               "proto/dial.c", "proto/frame.c", "proto/fairlock.pb-c.c"]
    subprocess.run([compiler, "-std=c11", "-D_GNU_SOURCE", "-D_FILE_OFFSET_BITS=64", "-O1", "-I.",
                    "-idirafter", "/usr/include", "-static", "-pthread", *flags, *sources,
                    Path(os.environ["TOOL_CACHE"], f"protobuf-c-{architecture}/libprotobuf-c.a"),
                    "-o", program], check=True)
    return {"prefix": [f"qemu-{architecture}"], "program": program}


@pytest.mark.parametrize("algorithm", REAL_ALGORITHMS)
def test_no_update_is_lost_beside_a_native_process(world, machine, algorithm):
    world.daemon("--stall", "1h")
    counter = world.counter()
    kinds = [machine, {}] + [machine] * (algorithm != "peterson")
    actors = [world.actor(algorithm=algorithm, env={"FAIRLOCK_AUDIT": "strict"}, **kind)
              for kind in kinds]
    for actor in actors:
        actor.begin(f"count 5000 {counter}")
    assert {actor.answer() for actor in actors} == {"OK"}
    assert read_counter(counter) == world.audit()["intervals"] == 5000 * len(actors)
    assert "overlap" not in world.findings()


@pytest.mark.parametrize("algorithm", REAL_ALGORITHMS)
def test_a_waiter_sleeps_gives_up_in_time_and_hears_of_a_death(world, machine, algorithm):
    holder = world.actor(algorithm=algorithm).do("acquire")
    waiter = world.actor(**machine)
    assert waiter.ask("try") == "EBUSY"
    sleeps = status_number(waiter.pid, "\nvoluntary_ctxt_switches")
    began = time.monotonic_ns()
    assert waiter.ask(f"for {200 * MS}") == "ETIMEDOUT"
    elapsed = time.monotonic_ns() - began
    sleeps = status_number(waiter.pid, "\nvoluntary_ctxt_switches") - sleeps
    # With a wrong timespec it would sleep never, or for microseconds at a time.
    assert elapsed >= 200 * MS and 3 <= sleeps < elapsed / MS
    world.enqueue(waiter)
    holder.murder()
    assert waiter.answer() == "EOWNERDEAD"
    assert waiter.do("fork").ask("release") == "EBADF"
    waiter.do("quit", "release")

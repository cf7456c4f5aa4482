"""Programs that close all their descriptors, as daemons do, and then open files of their own."""

import pytest
from scripts import run, start

DAEMONIZE = """
def daemonize():
    os.closerange(3, 256)
    return [open(f"log{i}", "w+") for i in range(12)]

def check(logs):
    for log in logs:
        with open(f"/proc/self/fdinfo/{log.fileno()}") as file:
            info = file.read()
        assert "lock:" not in info and info.startswith("pos:\\t0\\n"), info
        assert os.readlink(f"/proc/self/fd/{log.fileno()}").endswith(log.name)
        assert os.fstat(log.fileno()).st_size == 0
        log.close()
"""

both = pytest.mark.parametrize("kind", ["Lock", "FileLock"])


@both
@pytest.mark.parametrize("has_daemon", [False, True])
def test_the_lock_works_and_the_programs_files_are_left_alone(world, kind, has_daemon):
    if has_daemon:
        world.daemon()
    run(world, DAEMONIZE + """
lock = Kind("L")
with lock:
    pass
logs = daemonize()
with lock:
    assert not is_free(lock)
for _ in range(1500):
    with lock:
        pass
assert is_free(lock)
del lock
check(logs)
""", kind)
    assert kind == "Lock" or not world.segments()
    assert not has_daemon or not any(world.totals()["findings"].values())


@both
def test_another_object_that_gets_the_same_numbers_is_still_another(world, kind):
    run(world, """
        first = Kind("L", timeout=0.05)
        with first:
            pass
        os.closerange(3, 256)
        with Kind("L") as second:
            with raises(Timeout):
                first.acquire()
            del first
            gc.collect()
            assert not is_free(second)
    """, kind)


@both
def test_a_hold_outlasts_its_descriptors_and_can_be_released(world, kind):
    run(world, DAEMONIZE + """
with Kind("L") as lock:
    logs = daemonize()
    assert not is_free(lock)
assert is_free(lock)
check(logs)
""", kind)


@both
def test_it_waits_for_the_living_and_hears_of_the_dead(world, kind):
    waiter = start(world, DAEMONIZE + """
lock = Kind("L")
with lock:
    pass
logs = daemonize()
say("closed")
input()
with raises(Timeout):
    lock.acquire(timeout=0.1)
say("kept out")
with lock:
    say(lock.owner_died)
check(logs)
""", kind)
    assert waiter.line() == "closed"
    holder = start(world, "with Kind('L'): say('in'); input()", kind)
    assert holder.line() == "in"
    waiter.stdin.write(b"\n")
    assert waiter.line() == "kept out"
    holder.murder()
    assert waiter.line() == "True"

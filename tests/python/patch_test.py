"""patch_filelock, on the filelock that is installed."""

import pytest
from scripts import hold, run, start
from world import read_counter

PATCH = "\n        assert fairlock.patch_filelock() and fairlock.patch_filelock()"


def test_filelock_waits_in_the_queue_and_shows_in_status(world):
    daemon = world.daemon()
    holder = hold(world, "FileLock")
    scripts = [world.await_waiter(start(world, PATCH + f"""
        while True:
            try:
                with filelock.FileLock("L").acquire({timeout}):
                    say("in")
                    sys.stdin.read()
                    break
            except filelock.Timeout:
                pass
    """)) for timeout in ["timeout=0.02", "", "100, 30"]]
    holder.end()
    for script in scripts:
        assert script.line() == "in" and world.pids("holders") == [script.pid]
        world.call("flock", "-n", "L", "true", status=1)
        script.end()
    assert not daemon.findings()


@pytest.mark.parametrize("patch", [PATCH, ""], ids=["patched", "as it was"])
def test_it_otherwise_behaves_as_before(world, patch):
    run(world, patch + """
        lock = filelock.FileLock("L")
        with lock, lock:
            other = filelock.FileLock("L")
            for patience in {"timeout": 0.02}, {"timeout": 0}, {"blocking": False}:
                with raises(filelock.Timeout):
                    other.acquire(**patience)
            assert lock.is_locked and not other.is_locked and not is_free(lock)
        assert is_free(lock)
        with other.acquire(blocking=False), filelock.SoftFileLock("soft"):
            assert os.path.exists("soft")
        other.acquire()
        del other
        gc.collect()
        assert is_free(lock)
        with raises(OSError):
            filelock.FileLock("/dev/null/L").acquire()

        def give_up(*_):
            raise TimeoutError("the alarm")

        signal.signal(signal.SIGALRM, give_up)
        with FileLock("L"):
            signal.setitimer(signal.ITIMER_REAL, 0.1, 0.5)
            with raises(TimeoutError, "the alarm"):
                lock.acquire()
            signal.setitimer(signal.ITIMER_REAL, 0)
            await_waiters(0)
        with lock:
            os.unlink("L")
        with lock:
            assert not is_free(lock)
    """)
    assert not world.segments()


def test_a_child_that_outlives_the_holder_keeps_the_lock_if_it_did_before(world):
    def status_beside_child(patch):
        script = start(world, patch + """
        lock = filelock.FileLock("L")
        lock.acquire()
        if os.fork():
            os._exit(0)
        say("in")
        input()
        lock.release()
        say("out")
        """)
        assert script.line() == "in" and script.wait(120) == 0
        status = world.cli("flock", "-n", "L", "true", status=None).returncode
        script.stdin.write(b"\n")
        assert script.line() == "out"
        world.cli("flock", "-n", "L", "true")
        return status

    assert status_beside_child(PATCH) == status_beside_child("")


def test_no_update_is_lost_among_patched_and_other_programs(world):
    daemon = world.daemon("--stall", "1h", "--starvation", "1h")
    counter = world.counter()
    works = [start(world, patch + f"""
        def increment():
            for _ in range(150):
                with {lock}("L"), open("counter", "r+b", buffering=0) as file:
                    count = int.from_bytes(file.read(), "little")
                    os.sched_yield()
                    os.pwrite(file.fileno(), (count + 1).to_bytes(8, "little"), 0)

        [each.join() for each in [in_thread(increment), in_thread(increment)]]
    """) for patch, lock in [(PATCH, "filelock.FileLock"), (PATCH, "filelock.FileLock"),
                             ("", "filelock.FileLock"), ("", "FileLock")]]
    for work in works:
        work.end()
    assert read_counter(counter) == 1200 and not daemon.findings("overlap")


def test_the_next_gets_in_after_a_death(world):
    doomed, heir = (start(world, PATCH + """
        input()
        with filelock.FileLock("L"):
            say("in")
            sys.stdin.read()
    """) for _ in range(2))
    doomed.stdin.write(b"\n")
    assert doomed.line() == "in"
    heir.stdin.write(b"\n")
    world.await_waiter(heir)
    doomed.murder()
    assert heir.line() == "in"


@pytest.mark.parametrize("change", ["filelock.__version__ = '9.0.0'", "del filelock._api.time",
                                    "sys.modules['filelock'] = None"])
def test_it_says_so_and_leaves_alone_what_it_does_not_know(world, change):
    run(world, f"""
        import fcntl, warnings
        before = filelock.BaseFileLock.acquire
        {change}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert fairlock.patch_filelock() is False
        assert "filelock" in str(caught[0].message)
        assert filelock.BaseFileLock.acquire is before and filelock._unix.fcntl is fcntl
    """)

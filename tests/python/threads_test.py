"""Lock and FileLock, beside the CLI, flock(1) and Debian's filelock."""

import signal

import pytest
from scripts import hold, run, start
from world import REAL_ALGORITHMS, read_counter, until

both = pytest.mark.parametrize("kind", ["Lock", "FileLock"])

INCREMENT = """
def increment(lock, times):
    for _ in range(times):
        with lock, open("counter", "r+b", buffering=0) as file:
            count = int.from_bytes(file.read(), "little")
            os.sched_yield()
            os.pwrite(file.fileno(), (count + 1).to_bytes(8, "little"), 0)
"""


@pytest.mark.parametrize("module", ["filelock", "fairlock"])
def test_a_program_for_filelock_needs_only_another_import(world, module):
    run(world, f"""
        from pathlib import Path
        from {module} import AcquireReturnProxy, BaseFileLock, FileLock, Timeout, UnixFileLock
        lock = FileLock(Path("L"), timeout=5)
        assert isinstance(lock, BaseFileLock) and FileLock is UnixFileLock
        assert (lock.lock_file, lock.timeout, lock.is_locked) == ("L", 5, False)
        assert not os.path.exists("L")
        lock.release()
        with lock as entered, lock.acquire(timeout=1, poll_interval=0.01) as again:
            assert entered is again is lock and lock.is_locked and not is_free(lock)
            other = FileLock(lock_file="L")
            other.timeout = "0.01"
            for attempt in other.acquire, other.__enter__, lambda: other.acquire(9, blocking=False):
                try:
                    attempt()
                except Timeout as error:
                    assert error.lock_file == "L" and isinstance(error, TimeoutError)
                assert not other.is_locked
        assert is_free(lock) and os.path.exists("L")
        assert isinstance(lock.acquire(), AcquireReturnProxy)
        lock.acquire()
        lock.acquire()
        lock.release()
        assert not is_free(lock)
        lock.release(force=True)

        @lock
        def work(word):
            "Its own words."
            assert not is_free(lock)
            raise KeyError(word)

        with raises(KeyError, "oops"):
            work("oops")
        assert work.__doc__ == "Its own words." and is_free(lock)

        class Logged(FileLock):
            def __init__(self, lock_file):
                super().__init__(lock_file)
                self.calls = []

            def acquire(self):
                self.calls.append("acquire")
                return super().acquire()

            def release(self, force=False):
                self.calls.append("release")
                super().release(force)

        with Logged("L") as logged:
            pass
        assert logged.calls == ["acquire", "release"]
    """)
    assert not world.segments()


def test_no_update_is_lost_beside_filelock_and_flock(world):
    counter = world.counter()
    works = [start(world, INCREMENT + f"increment({lock}, 300)")
             for lock in ["FileLock('L')", "FileLock('./L')", "filelock.FileLock('L')"]]
    start(world, INCREMENT + "import contextlib\nincrement(contextlib.nullcontext(), 300)",
          prefix=("flock", "L")).end()
    for work in works:
        work.end()
    assert read_counter(counter) == 1200


@pytest.mark.parametrize("lock", ["FileLock('L')", *(f"Lock('L', algorithm='{each}')"
                                                     for each in REAL_ALGORITHMS)])
def test_threads_that_share_one_object_exclude_each_other(world, lock):
    world.daemon("--stall", "1h")
    counter = world.counter()
    count = 2 if "peterson" in lock else 8
    run(world, INCREMENT + f"""
lock = {lock}
threads = [threading.Thread(target=increment, args=(lock, 200)) for _ in range({count})]
[each.start() for each in threads]
[each.join() for each in threads]
""")
    assert read_counter(counter) == 200 * count
    until(lambda: world.totals()["intervals"] == 200 * count)
    assert world.totals()["findings"]["overlap"] == 0


@both
def test_a_thread_can_end_only_its_own_hold_unless_they_are_told_to_share_it(world, kind):
    run(world, """
        def meddle():
            with raises(Timeout):
                lock.acquire(timeout=0.01)
            lock.release(force=True)
            seen.append(lock.is_locked)

        seen = []
        lock = Kind("L")
        in_thread(lock.acquire).join()
        in_thread(meddle).join()
        meddle()
        assert seen == [False, False] and not is_free(lock)
        lock = Kind("L", thread_local=False)
        lock.acquire()
        in_thread(lock.release).join()
        assert is_free(lock)
    """, kind)


@both
def test_threads_and_commands_are_served_in_arrival_order_without_the_gil(world, kind):
    run(world, """
        def note(word):
            with lock, open("order", "a") as file:
                print(word, file=file)

        lock = Kind("L")
        with lock:
            verb = "run" if Kind is Lock else "flock"
            threads = [threading.Thread(target=note, args=(word,)) for word in "ac"]
            threads[0].start()
            await_waiters(1)
            command = subprocess.Popen(["fairlock", verb, "L", "-c", "echo b >> order"])
            await_waiters(2)
            threads[1].start()
            await_waiters(3)
        [each.join() for each in threads]
        assert command.wait() == 0
    """, kind)
    assert (world.scratch / "order").read_text().split() == ["a", "b", "c"]


@both
def test_ctrl_c_leaves_the_queue_and_another_signal_keeps_the_place(world, kind):
    holder = hold(world, kind)
    script = """
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGUSR1, lambda *_: say("prodded"))
        lock = Kind("L")
        try:
            with lock:
                say("in")
        except KeyboardInterrupt:
            say("interrupted", lock.is_locked)
            sys.stdin.readline()
            with lock:
                say("in")
    """
    first, second = (world.await_waiter(start(world, script, kind)) for _ in range(2))
    first.send_signal(signal.SIGUSR1)
    assert first.line() == "prodded" and world.pids("waiters") == [first.pid, second.pid]
    first.send_signal(signal.SIGINT)
    assert first.line() == "interrupted False" and world.pids("waiters") == [second.pid]
    holder.end()
    first.stdin.write(b"\n")
    assert first.line() == second.line() == "in"


@both
def test_an_interrupt_at_any_moment_leaves_a_with_statement_unlocked(world, kind):
    rival = start(world, """
        lock = Kind("L")
        reader = threading.Thread(target=sys.stdin.read)
        reader.start()
        while reader.is_alive():
            with lock:
                pass
    """, kind)
    run(world, """
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        lock = Kind("L")
        with lock:
            pass
        for step in range(500):
            try:
                signal.setitimer(signal.ITIMER_REAL, 1e-6 * (1 + step))
                while True:
                    with lock:
                        pass
            except KeyboardInterrupt:
                assert not lock.is_locked
    """, kind)
    rival.end()


@both
def test_a_handler_that_forks_leaves_the_request_to_the_parent(world, kind):
    holder = hold(world, kind)
    waiter = world.await_waiter(start(world, """
        signal.signal(signal.SIGUSR1, lambda *_: os.fork() and say(os.wait()[1]))
        try:
            Kind("L").acquire()
            say("in")
        except OSError as error:
            say(errno.errorcode[error.errno])
    """, kind))
    waiter.send_signal(signal.SIGUSR1)
    assert [waiter.line(), waiter.line()] == ["EBADF", "0"]
    assert world.pids("waiters") == [waiter.pid]
    holder.end()
    assert waiter.line() == "in"


@both
def test_a_forked_child_has_no_hold_and_queues_for_its_own(world, kind):
    run(world, """
        lock = Kind("L")
        with lock:
            child = os.fork()
            if child:
                await_waiters(1)
                assert not is_free(lock)
                open("parent has finished", "w").close()
        if not child:
            assert not lock.is_locked
            with lock:
                assert os.path.exists("parent has finished")
            sys.exit()
        assert os.waitpid(child, 0)[1] == 0
    """, kind)


@both
@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_multiprocessing(world, kind, method):
    counter = world.counter()
    run(world, INCREMENT + f"""
if __name__ == "__main__":
    import multiprocessing
    context = multiprocessing.get_context("{method}")
    lock = Kind("L", timeout=120)
    with lock:
        process = context.Process(target=increment, args=(lock, 100))
        process.start()
        await_waiters(1)
    with context.Pool(2) as pool:
        pool.starmap(increment, [(lock, 100)] * 3)
        with lock, raises(Timeout, "'L'"):
            pool.apply(increment, (Kind("L", blocking=False), 1))
    process.join()
    assert process.exitcode == 0
""", kind)
    assert read_counter(counter) == 400


@both
def test_a_copy_means_the_same_lock_wherever_it_is_opened(world, kind):
    run(world, """
        with Kind("L", timeout=0.01) as lock:
            packed = pickle.dumps(lock)
            os.chdir("/")
            os.environ["FAIRLOCK_NAMESPACE"] += "x"
            with raises(Timeout):
                pickle.loads(packed).acquire()
    """, kind)


@both
def test_an_object_that_is_dropped_releases_and_that_is_no_death(world, kind):
    run(world, """
        gc.disable()
        lock = Kind("L")
        lock.acquire()
        lock.acquire()
        del lock
        with Kind("L", blocking=False) as other:
            assert not other.owner_died
        kept_to_the_end = Kind("L")
        kept_to_the_end.acquire()
    """, kind)
    assert run(world, "with Kind('L') as lock: say(lock.owner_died)", kind) == "False\n"


@both
def test_the_next_holder_hears_of_a_death(world, kind):
    doomed = start(world, "with Kind('L'): say('in'); input()", kind)
    assert doomed.line() == "in"
    doomed.murder()
    assert run(world, """
        lock = Kind("L")
        with raises(PermissionError, "only a holder"):
            lock.mark_consistent()
        for repairs in False, True, False:
            with lock:
                say(lock.owner_died)
                if repairs:
                    lock.mark_consistent()
    """, kind).split() == ["True", str(kind == "Lock"), "False"]
    assert kind == "Lock" or not world.segments()


def test_modes_permits_and_labels_are_those_of_the_cli(world):
    world.hold("-j", "4", name="gpu")
    world.hold("-s")
    script = start(world, """
        with Lock("gpu", take=2, label="two cards") as gpu, Lock("L", shared=True) as reader:
            say(gpu.permit, gpu.permit_numbers, reader.permit)
            with raises(Timeout):
                Lock("gpu", take="all").acquire(timeout=0.01)
            with raises(Timeout):
                Lock("L").acquire(blocking=False)
            sys.stdin.read()
        assert gpu.permit is None
    """)
    assert script.line() == "1 (1, 2) None"
    assert world.lock("gpu")["holders"][1]["label"] == "two cards"
    assert world.lock()["holders"][1]["label"] == "script0.py"
    assert world.cli("run", "gpu", "-c", "echo $FAIRLOCK_PERMIT").stdout == "3\n"


def test_errors_have_the_librarys_explanation(world):
    world.cli("create", "L", "-j", "2")
    run(world, """
        for lock, kind, text in [
                (Lock("L", permits=3), FileExistsError, "permit"), (Lock(""), OSError, "is empty"),
                (Lock("M", algorithm="magic"), OSError, "unknown algorithm"),
                (Lock("L", shared=True), OSError, "shared mode needs"),
                (Lock("x" * 2000), OSError, "longer than 1024"), (FileLock(""), OSError, "empty"),
                (FileLock("/dev/null/x"), OSError, "/dev/null")]:
            with raises(kind, text):
                lock.acquire()
        with raises(OSError, "permits cannot be -1"):
            Lock("L", permits=-1)
        with raises(OSError, "no group 'no such'"):
            Lock("L", group="no such")
        with raises(TypeError, "mode must be an int"):
            Lock("L", mode="0660")
        with raises(TypeError, "seconds"):
            Lock("L", long_hold="5m")
        with Lock("G", group=__import__("grp").getgrgid(os.getgid()).gr_name):
            pass
        with raises(ValueError, "null"):
            Lock("a\\0b")
        with raises(TypeError, "AsyncLock"):
            Lock("L")(asyncio.sleep)
    """)


def test_a_file_gets_its_folders_and_mode_and_is_followed_when_replaced(world):
    run(world, """
        import shutil
        lock = FileLock("a/b/L", mode=0o666)
        for remove in lambda: shutil.rmtree("a"), lambda: os.unlink("a/b/L"), lambda: None:
            with lock:
                assert os.stat("a/b/L").st_mode & 0o777 == 0o666
                assert subprocess.call(["flock", "-n", "a/b/L", "true"]) == 1
            remove()
    """)


def test_thousands_of_idle_objects_hold_few_descriptors_and_leave_nothing(world):
    run(world, """
        locks = [FileLock(f"{number}.lock") for number in range(2000)]
        for lock in locks:
            with lock:
                pass
    """, prefix=("prlimit", "--nofile=256"))
    assert not world.segments()


def test_idle_objects_leave_a_locks_process_ids_to_others(world):
    run(world, """
        for capacity in 2, 5:
            locks = [Lock(str(capacity), capacity=capacity) for _ in range(20)]
            for lock in locks:
                with lock:
                    pass
        subprocess.check_call(["fairlock", "run", "5", "true"])
    """)


def test_a_signal_handler_may_take_the_lock_that_its_thread_has_just_got(world):
    run(world, """
        def handle(*_):
            with lock:
                handled.append(lock.lock_counter)

        lock, handled = FileLock("L", timeout=100), []
        signal.signal(signal.SIGALRM, handle)
        for step in range(200):
            signal.setitimer(signal.ITIMER_REAL, 1e-6 * (1 + step))
            while len(handled) == step:
                with lock:
                    pass
    """)

"""What real programs do with a lock: ask again, end a `with` elsewhere, use pools, and exit."""

import os

import pytest
from scripts import hold, run, start
from world import until

both = pytest.mark.parametrize("kind", ["Lock", "FileLock"])


@both
@pytest.mark.parametrize("is_task", [False, True], ids=["thread", "task"])
@pytest.mark.parametrize("choice", ["lock", "Kind('L')"])
def test_asking_again_at_once_keeps_the_place(world, kind, is_task, choice):
    holder = hold(world, kind)
    script = start(world, f"""
        {"async " * is_task}def main():
            while True:
                try:
                    {"async with await" if is_task else "with"} {choice}.acquire(timeout=0.02):
                        return os.system("echo first >> order")
                except Timeout:
                    say("still waiting")

        lock = Kind("L")
        {"asyncio.run(main(), debug=False)" if is_task else "main()"}
    """, "Async" * is_task + kind)
    script.line()
    later = world.await_waiter(world.spawn(*holder.args[:4], "echo later >> order"))
    while not script.is_silent():
        script.line()
    for _ in range(8):
        script.line()
    for child in holder, script, later:
        child.end()
    assert (world.scratch / "order").read_text().split() == ["first", "later"]


@both
def test_a_caller_that_does_not_come_back_leaves_the_queue_even_without_the_gil(world, kind):
    holder = hold(world, kind)
    script = start(world, """
        import ctypes
        lock = Kind("L")
        with raises(Timeout):
            lock.acquire(timeout=0.01)
        say("gave up")
        ctypes.PyDLL(None).getchar()
    """, kind)
    assert script.line() == "gave up"
    until(lambda: not world.pids("waiters") and len(os.listdir(f"/proc/{script.pid}/task")) == 1)
    holder.end()


@both
def test_callers_that_keep_coming_and_never_come_back_do_not_keep_a_free_lock_idle(world, kind):
    run(world, """
        def ask():
            try:
                with Kind("L", timeout=0.1):
                    served.set()
            except Timeout:
                refused.append(1)

        def crowd(is_enough):
            while not is_enough():
                threads.append(in_thread(ask))
                assert len(threads) < 500
                time.sleep(0.01)

        served, refused, threads = threading.Event(), [], []
        with Kind("L"):
            crowd(lambda: len(refused) > 10)
        crowd(served.is_set)
        [each.join() for each in threads]
    """, kind)


@pytest.mark.parametrize("module", ["fairlock", "filelock"])
def test_asking_again_follows_a_file_that_was_deleted(world, module):
    hold(world, "FileLock")
    run(world, f"""
        fairlock.patch_filelock()
        lock = {module}.FileLock("L", timeout=0.01)
        with raises(TimeoutError):
            lock.acquire()
        os.unlink("L")
        lock.acquire(timeout=60)
    """)


def test_a_place_that_is_kept_is_given_up_if_there_is_no_other(world):
    world.hold("--algorithm", "peterson")
    run(world, """
        def give_up():
            with raises(Timeout):
                Lock("L").acquire(timeout=0.001)

        give_up()
        in_thread(give_up).join()
    """)


def test_a_pooled_thread_may_wait_for_a_hold_that_an_earlier_job_took(world):
    run(world, """
        from concurrent.futures import ThreadPoolExecutor

        def dependency():
            with Lock("L"):
                with raises(RuntimeError, "Deadlock"):
                    Lock("L").acquire(timeout=float("inf"))
                yield

        async def main():
            asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
            first, second = dependency(), dependency()
            await asyncio.to_thread(next, first)
            later = asyncio.create_task(asyncio.to_thread(next, second))
            await asyncio.sleep(0)
            await_waiters(1)
            first.close()
            await later

        asyncio.run(main(), debug=False)
    """)


@both
def test_a_place_that_is_kept_does_not_fail_a_try_of_its_own_process(world, kind):
    run(world, """
        def give_up():
            with raises(Timeout):
                lock.acquire(timeout=0.001)

        lock = Kind("L")
        with lock:
            in_thread(give_up).join()
        lock.acquire(blocking=False)
    """, kind)


@both
def test_a_with_that_ends_on_another_thread_releases(world, kind):
    run(world, """
        import contextlib

        class Wrapper:
            def __enter__(self):
                lock.__enter__()

            def __exit__(self, *exception):
                lock.__exit__(*exception)

        class Logged(Kind):
            def release(self, force=False):
                log.append("release")
                super().release(force)

        @contextlib.contextmanager
        def stacked():
            with contextlib.ExitStack() as stack:
                yield stack.enter_context(lock)

        def dependency(manager):
            with manager():
                yield

        class Impatient(Kind):
            def __enter__(self):
                self.acquire(timeout=5)

        steps = dependency(lambda: Impatient("L"))
        in_thread(next, steps).join()
        lock = [each for each in gc.get_objects() if isinstance(each, Impatient)][0]
        next(steps, None)
        assert is_free(lock)
        log = []
        for lock in Kind("L"), Logged("L"):
            for manager in lambda: lock, lambda: lock.acquire(timeout=1), stacked, Wrapper:
                steps = dependency(manager)
                in_thread(next, steps).join()
                assert not is_free(lock)
                in_thread(next, steps, None).join()
                assert is_free(lock)
        assert log == ["release"] * 4
    """, kind)


def test_a_with_ends_only_the_hold_that_it_began(world):
    run(world, """
        def rows():
            with lock:
                yield

        lock = Lock("L", permits=3)
        first, second = rows(), rows()
        for each in first, second:
            in_thread(next, each).join()
        with lock:
            next(second, None)
            assert lock.permit == 2
            with Lock("L", blocking=False) as other:
                assert other.permit == 1
            lock.release()
        lock.__exit__(None, None, None)
        with raises(Timeout):
            Lock("L", take="all").acquire(blocking=False)
    """)


def test_aexit_never_ends_another_tasks_hold(world):
    run(world, """
        async def stay(enter):
            await enter()
            await asyncio.Event().wait()

        async def within():
            async with lock:
                await asyncio.Event().wait()

        async def main():
            for work in within(), stay(lock.__aenter__):
                other = asyncio.create_task(work)
                await asyncio.sleep(0)
                await lock.acquire()
                await lock.__aexit__(None, None, None)
                assert not lock.is_locked
                try:
                    await lock.__aexit__(None, None, None)
                except RuntimeError as error:
                    assert "cannot tell" in str(error)
                with Lock("L", blocking=False) as probe:
                    assert probe.permit == 1
                other.cancel()
                await asyncio.wait([other])
                await asyncio.sleep(0)

        lock = AsyncLock("L", permits=2)
        asyncio.run(main(), debug=False)
    """)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_over_hundreds_of_files_leaves_little(world, method):
    run(world, f"""
        import multiprocessing
        locks = [FileLock(f"{{number}}.lock") for number in range(600)]

        def work(number):
            with locks[number % 600]:
                pass

        if __name__ == "__main__":
            with multiprocessing.get_context("{method}").Pool(8) as pool:
                pool.map(work, range(2400))
    """)
    assert sum(512 * os.stat(each).st_blocks for each in world.segments()) < 2e6


def deaths(world, *names):
    return [name for name in names if world.actor(name).ask("try") != "OK"]


def test_at_exit_only_work_that_is_cut_off_inside_is_a_death(world):
    run(world, """
        def stay(name):
            locks[name].acquire()
            inside.release()
            threading.Event().wait()

        inside = threading.Semaphore(0)
        locks = {name: Lock(name) for name in ("L", "cut", "ended")}
        locks["shared"] = Lock("shared", thread_local=False)
        with locks["shared"]:
            in_thread(stay, "shared", daemon=True)
            inside.acquire()
        locks["L"].acquire()
        in_thread(locks["ended"].acquire).join()
        for name in "cut", "L", "L":
            in_thread(stay, name, daemon=True)
        inside.acquire()
        await_waiters(2)
    """)
    assert deaths(world, "L", "cut", "ended", "shared") == ["cut", "shared"]


def test_a_daemon_thread_that_wins_during_the_exit_is_no_death(world):
    holder = world.hold()
    script = start(world, """
        class Slow:
            def __del__(self, write=os.write, read=os.read):
                write(1, b"exiting\\n")
                read(0, 1)

        in_thread(Lock("L").acquire, daemon=True)
        await_waiters(1)
        sys.slow = Slow()
    """)
    assert script.line() == "exiting"
    holder.end()
    until(lambda: world.pids("holders") == [script.pid])
    script.end()
    assert not deaths(world, "L")


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_worker_that_ends_in_good_order_is_no_death(world, method):
    run(world, f"""
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        lock = Lock("L")

        def initializer():
            lock.acquire()

        def leave_a_thread():
            def work():
                threading.main_thread().join()
                open(f"free {{is_free(lock)}}", "w").close()
            lock.acquire()
            in_thread(work)

        if __name__ == "__main__":
            context = multiprocessing.get_context("{method}")
            pool = context.Pool(1, initializer)
            pool.apply(int)
            pool.close()
            pool.join()
            with ProcessPoolExecutor(1, context, initializer) as executor:
                executor.submit(int).result()
            process = context.Process(target=leave_a_thread)
            process.start()
            process.join()
    """)
    assert not deaths(world, "L") and (world.scratch / "free False").exists()


@both
def test_to_wait_for_ever_for_ones_own_hold_is_an_error(world, kind):
    run(world, """
        with Kind("L") as lock:
            with raises(RuntimeError, "through another object"):
                Kind("L" if Kind is Lock else "./L").acquire()
            assert waiters() == 0
            with raises(Timeout):
                Kind("L").acquire(timeout=0.01)
            with raises(RuntimeError, "through another object"), Kind("L"):
                pass
        with Kind("L", shared=True), Kind("L", shared=True):
            with raises(RuntimeError):
                Kind("L").acquire()
        with Lock("two", permits=2), Lock("two"), raises(RuntimeError):
            Lock("two").acquire()
        handed_on = Kind("L", thread_local=False)
        handed_on.acquire()
        in_thread(lambda: (await_waiters(1), handed_on.release()))
        Kind("L").acquire()
    """, kind)


@both
def test_threads_that_share_a_hold_all_get_in_when_one_wins(world, kind):
    run(world, """
        def work():
            with lock:
                together.wait(120)

        lock, together = Kind("L", thread_local=False), threading.Barrier(4)
        with Kind("L"):
            threads = [in_thread(work) for _ in range(4)]
            await_waiters(4)
        [each.join() for each in threads]
        assert is_free(lock) and waiters() == 0
    """, kind)


def test_mocks_are_honoured(world):
    run(world, """
        from unittest import mock
        lock = FileLock("L")
        for target in lock, FileLock:
            with mock.patch.object(target, "acquire", side_effect=Timeout("L")):
                with raises(Timeout), lock:
                    pass
            with mock.patch.object(target, "acquire"), mock.patch.object(target, "release") as end:
                with raises(KeyError), lock:
                    assert is_free(lock)
                    raise KeyError
                end.assert_called_once_with()

        async def main():
            with mock.patch.multiple(AsyncLock, acquire=mock.AsyncMock(), release=mock.AsyncMock()):
                with raises(KeyError):
                    async with AsyncLock("L"):
                        raise KeyError
                AsyncLock.release.assert_awaited_once()

        asyncio.run(main(), debug=False)
        with lock:
            assert not is_free(lock)
    """)


def test_filelocks_newer_keywords(world):
    run(world, """
        one = FileLock("L", is_singleton=True, timeout=3)
        with one, FileLock("./L", is_singleton=True, timeout=3) as same:
            assert same is one and one.is_singleton and one.lock_counter == 2
        with raises(ValueError, "timeout is 3, not -1"):
            FileLock("L", is_singleton=True)
        assert FileLock("L") is not one is not AsyncFileLock("L", is_singleton=True)
        FileLock("L", mode=-1, lifetime=None, context_error_policy="group", on_acquired=None,
                 close_error_policy="raise", fallback_to_soft=True, preserve_lock_file=True)
        for keywords, kind, text in [({"lifetime": 5}, UserWarning, "live process"),
                                     ({"on_acquired": print}, ValueError, "patch_filelock"),
                                     ({"close_error_policy": "x"}, ValueError, "one of"),
                                     ({"timout": 1}, TypeError, "timout")]:
            with raises(kind, text):
                FileLock("L", **keywords)

        class Polled(FileLock):
            def _acquire(self):
                pass

        with raises(TypeError, "_acquire would never be called"):
            Polled("L")
        answers = [True, False, False]
        with one, raises(Timeout, "cancelled"):
            FileLock("L").acquire(cancel_check=answers.pop, poll_interval=0.001)
        assert not answers and is_free(one)
    """)


def test_an_existing_file_gets_the_mode_but_a_links_target_does_not(world):
    run(world, """
        os.close(os.open("L", os.O_CREAT, 0o600))
        os.symlink("L", "link")
        for path, mode in ("link", 0o600), ("L", 0o664):
            with FileLock(path, mode=0o664):
                assert os.stat("L").st_mode & 0o777 == mode
    """)


def test_new_objects_for_one_file_share_a_queue_and_those_for_many_leave_none(world):
    script = start(world, """
        for name in *"LLLL", *"abcdef":
            with FileLock(name):
                pass
        os.unlink("L")
        with FileLock("L") as lock:
            say(is_free(lock))
        input()
    """)
    assert script.line() == "False" and len(world.segments()) == 1
    script.stdin.write(b"\n")
    script.end()
    assert not world.segments()

"""AsyncLock and AsyncFileLock."""

import textwrap

import pytest
import scripts
from world import REAL_ALGORITHMS, read_counter, until

both = pytest.mark.parametrize("kind", ["AsyncLock", "AsyncFileLock"])


def as_main(body):
    """In the body, `lock` is a Kind named "L", and `turns(n)` lets other tasks run."""
    return f"""
async def turns(count):
    for _ in range(count):
        await asyncio.sleep(0)

async def main(lock):
    asyncio.get_running_loop().slow_callback_duration = 1000
{textwrap.indent(textwrap.dedent(body), "    ")}
asyncio.run(main(Kind("L")))
"""


def run(world, body, kind="AsyncLock", **options):
    return scripts.run(world, as_main(body), kind, **options)


def start(world, body, kind="AsyncLock", **options):
    return scripts.start(world, as_main(body), kind, **options)


@both
def test_the_calls_that_filelocks_users_know(world, kind):
    run(world, """
        async with lock, await lock.acquire(timeout=1) as same:
            assert same is lock and lock.lock_counter == 2 and not is_free(lock)
            for patience in {"timeout": 0.02}, {"blocking": False}:
                with raises(Timeout):
                    await Kind("L").acquire(**patience)
        await asyncio.wait_for(lock.acquire(), 120)
        assert lock.is_locked and lock.permit == 0
        await lock.release()
        assert is_free(lock)

        @lock
        async def work(word):
            assert not is_free(lock)
            return word

        assert await work("done") == "done" and is_free(lock)
        with raises(TypeError, "async with"), lock:
            pass
        async with pickle.loads(pickle.dumps(lock)):
            assert not is_free(lock) and not lock.is_locked
        await Kind("L").acquire()
        assert is_free(lock)
    """, kind)


@both
@pytest.mark.parametrize("prefix", [(), ("strace", "-f", "--seccomp-bpf", "-o", "calls", "-e",
                                         "trace=futex_waitv", "-e",
                                         "inject=futex_waitv:error=ENOSYS")])
def test_a_task_keeps_its_place_while_the_loop_runs_even_on_an_old_kernel(world, kind, prefix):
    holder = scripts.hold(world, kind)
    script = start(world, """
        async def note():
            async with lock:
                os.system("echo task >> order")

        task = asyncio.create_task(note())
        await turns(2)
        say("queued")
        await asyncio.to_thread(input)
        say("the loop runs")
        await task
    """, kind, prefix=prefix)
    assert script.line() == "queued"
    later = world.await_waiter(world.spawn(*holder.args[:4], "echo command >> order"))
    script.stdin.write(b"\n")
    assert script.line() == "the loop runs"
    for child in holder, script, later:
        child.end()
    assert (world.scratch / "order").read_text().split() == ["task", "command"]
    assert not prefix or "ENOSYS" in (world.scratch / "calls").read_text()


@both
def test_a_task_that_is_cancelled_at_any_moment_leaves_nothing_held(world, kind):
    run(world, """
        async def with_statement():
            async with lock:
                await asyncio.Event().wait()

        async def careless():
            await lock.acquire()
            await asyncio.Event().wait()

        async def impatient():
            async with await asyncio.wait_for(lock.acquire(), 120):
                await turns(20)

        rival = Kind("L")
        for work in with_statement, careless, impatient:
            for step in range(48):
                await rival.acquire(timeout=120)
                task = asyncio.create_task(work())
                await turns(step % 4)
                await rival.release()
                time.sleep(0.002 * (step >= 24))
                await turns(step // 4 % 6)
                task.cancel()
                await asyncio.wait([task])
                await turns(2)
                async with await rival.acquire(blocking=False):
                    assert not rival.owner_died
        assert waiters() == 0
        until(lambda: len(os.listdir("/proc/self/task")) == 1)
    """, kind)


@both
def test_a_task_ends_only_its_own_hold(world, kind):
    run(world, """
        async def fetch():
            await lock.acquire()

        async def meddle():
            await lock.release(force=True)

        async with lock:
            await asyncio.create_task(meddle())
            assert not is_free(lock)
        await asyncio.create_task(fetch())
        with raises(RuntimeError, "has ended"):
            await lock.release()
        assert not is_free(lock) and not lock.is_locked
        await lock.release(force=True)
        assert is_free(lock)
    """, kind)


@both
def test_jobs_whose_calls_came_from_one_place_still_exclude_each_other(world, kind):
    run(world, """
        async def job(turn):
            async with await turn:
                log.append("in")
                await turns(20)
                log.append("out")

        def in_thread():
            asyncio.run_coroutine_threadsafe(lock.acquire(), loop).result()
            log.append("in")
            time.sleep(0.02)
            log.append("out")
            asyncio.run_coroutine_threadsafe(lock.release(), loop).result()

        log, loop = [], asyncio.get_running_loop()
        await asyncio.gather(*(job(lock.acquire()) for _ in range(3)),
                             *(asyncio.to_thread(in_thread) for _ in range(3)))
        assert log == ["in", "out"] * 6
    """, kind)


def test_a_statement_that_another_task_finishes_ends_its_own_hold(world):
    run(world, """
        import contextlib

        async def rows():
            async with lock:
                yield lock.permit

        lock = Kind("L", permits=2)
        generators = rows(), rows()
        assert [await asyncio.create_task(each.asend(None)) for each in generators] == [0, 1]
        await asyncio.create_task(generators[1].aclose())
        async with await lock.acquire(blocking=False):
            assert lock.permit == 1
        await generators[0].aclose()
        stack = contextlib.AsyncExitStack()
        await asyncio.wait_for(stack.enter_async_context(lock), 120)
        await asyncio.wait_for(stack.aclose(), 120)
        await Kind("L", take="all").acquire(blocking=False)
    """)


def test_waiting_leaves_the_signal_mask_alone(world):
    run(world, """
        async with lock:
            task = asyncio.create_task(Kind("L").acquire(timeout=0.05))
            await turns(2)
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
            signal.raise_signal(signal.SIGTERM)
            with raises(Timeout):
                await task
        assert signal.sigpending() == {signal.SIGTERM}
    """)


@both
@pytest.mark.parametrize("choice, files", [("lock", 1024), ("Kind('L')", 1024),
                                           ("Kind(f'L{number}')", 5000)])
def test_a_thousand_waiting_tasks_need_few_threads_and_keep_their_order(world, kind, choice, files):
    run(world, f"""
        async def note(number):
            async with {choice}:
                order.append(number)

        order = []
        names = {{getattr(each, "name", None) or each.lock_file
                 for number in range(1000) for each in [{choice}]}}
        held = [await Kind(name).acquire() for name in names]
        tasks = [asyncio.create_task(note(number)) for number in range(1000)]
        await turns(3)
        assert not order and len(os.listdir("/proc/self/task")) <= 9
        late = asyncio.create_task(Kind(min(names)).acquire(timeout=0.01))
        tasks.pop(500).cancel()
        with raises(Timeout):
            await late
        del held
        await asyncio.gather(*tasks)
        assert (order if len(names) == 1 else sorted(order)) == [*range(500), *range(501, 1000)]
    """, kind, prefix=("prlimit", f"--nofile={files}"))


@pytest.mark.parametrize("algorithm", REAL_ALGORITHMS)
def test_no_update_is_lost_beside_a_c_program(world, algorithm):
    world.daemon("--stall", "1h", "--starvation", "1h")
    counter = world.counter()
    actor = world.actor(algorithm=algorithm)
    count = 1 if algorithm == "peterson" else 5
    script = start(world, f"""
        async def increment():
            for _ in range(200):
                async with lock:
                    with open("counter", "r+b", buffering=0) as file:
                        count = int.from_bytes(file.read(), "little")
                        await turns(1)
                        os.pwrite(file.fileno(), (count + 1).to_bytes(8, "little"), 0)

        say("ready")
        await asyncio.gather(*(increment() for _ in range({count})))
    """)
    script.line()
    actor.do(f"count 2000 {counter}")
    script.end()
    assert read_counter(counter) == 2000 + 200 * count and "overlap" not in world.findings()


@both
def test_a_waiting_task_hears_of_a_death(world, kind):
    doomed = start(world, "async with lock: say('in'); input()", kind)
    assert doomed.line() == "in"
    waiter = world.await_waiter(start(world, "async with lock: say(lock.owner_died)", kind))
    doomed.murder()
    assert waiter.line() == "True"


@both
def test_a_blocked_loop_holds_nobody_up(world, kind):
    holder = scripts.hold(world, kind)
    script = start(world, """
        task = asyncio.create_task(lock.acquire())
        await turns(2)
        say("queued")
        input()
        await task
        say("in")
    """, kind)
    assert script.line() == "queued"
    later = world.await_waiter(world.spawn(*holder.args[:4], "true"))
    holder.end()
    later.end()
    script.stdin.write(b"\n")
    assert script.line() == "in"


def test_a_forked_child_leaves_its_parents_request_alone(world):
    holder = world.hold()
    script = start(world, """
        task = asyncio.create_task(lock.acquire())
        await turns(2)
        child = os.fork()
        if not child:
            task.get_coro().close()
            os._exit(0)
        say(os.waitpid(child, 0)[1])
        await task
        say("in")
    """)
    assert script.line() == "0" and world.pids("waiters") == [script.pid]
    holder.end()
    assert script.line() == "in"


def test_the_audit_tells_tasks_apart_in_a_deadlock(world):
    daemon = world.daemon()
    script = start(world, """
        async def take(*names):
            async with AsyncLock(names[0]):
                await turns(1)
                async with AsyncLock(names[1]):
                    pass

        async with lock:
            tasks = [asyncio.create_task(each) for each in
                     (take("L", "M"), take("A", "B"), take("B", "A"))]
            await asyncio.to_thread(sys.stdin.read)
        [each.cancel() for each in tasks]
    """)
    until(daemon.findings)
    assert world.findings("A") == {"deadlock": 1} and world.findings() == {}
    script.end()

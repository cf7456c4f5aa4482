"""Green threads, under Debian's gevent and eventlet."""

import textwrap

import pytest
import scripts

# Each has its own warnings on some Pythons, and patches what the prelude has already imported.
PRELUDES = {"gevent": """
import gevent
from gevent import Timeout as Alarm, sleep, spawn
join = lambda *threads: [each.get() for each in threads]
""", "eventlet": """
import eventlet
from eventlet import Timeout as Alarm, sleep, spawn
join = lambda *threads: [each.wait() for each in threads]
"""}
PATCHES = {"gevent": "from gevent import monkey; monkey.patch_all()",
           "eventlet": "import eventlet; eventlet.monkey_patch()"}

both = pytest.mark.parametrize("kind", ["Lock", "FileLock"])


@pytest.fixture(params=["gevent", "eventlet", "gevent patched", "eventlet patched"])
def green(request, world):
    name, _, patched = request.param.partition(" ")

    def command(body, kind="Lock"):
        script = world.scratch / f"green{len(world.children)}.py"
        script.write_text(f"{PATCHES[name] if patched else ''}\n{scripts.PRELUDE}{PRELUDES[name]}"
                          f"Kind = {kind}\n{textwrap.dedent(body)}")
        return scripts.PYTHON, "-W", "ignore", script
    return command


def run(world, command):
    result = world.call(*command, status=None)
    assert result.returncode == 0 and "fairlock/" not in result.stderr, result.stderr
    return result.stdout


@both
def test_green_threads_exclude_each_other_in_order_while_the_rest_run(world, green, kind):
    run(world, green("""
        def work(number, lock):
            with lock, lock:
                log.append(number)
                sleep(0.001 * (number < 3))
                assert lock.lock_counter == 2
                log.append(number)
            assert not lock.is_locked

        shared = Kind("L")
        for choose in lambda: shared, lambda: Kind("L"):
            log = []
            with shared:
                threads = [spawn(work, number, choose()) for number in range(150)]
                join(spawn(shared.release, force=True))
                assert shared.is_locked and not log
            work(150, choose())
            join(*threads)
            assert log == [number // 2 for number in range(302)], log
    """, kind))


@both
def test_a_time_out_or_a_kill_leaves_the_queue(world, green, kind):
    run(world, green("""
        def impatient():
            with raises(Alarm), Alarm(0.01):
                lock.acquire()
            with raises(Timeout):
                lock.acquire(timeout=0.01)

        lock = Kind("L")
        with lock:
            join(spawn(impatient))
            await_waiters(0)
            victim = spawn(lock.acquire)
            sleep(0)
            assert waiters() == 1
            victim.kill()
            assert waiters() == 0
            with raises(RuntimeError, "Deadlock"):
                Kind("L").acquire()
        assert is_free(lock)
    """, kind))


def test_a_forked_child_lives_though_a_green_thread_was_waiting(world, green):
    run(world, green("""
        def wait():
            try:
                Kind("L").acquire()
            except OSError as error:
                return error.errno

        with Kind("L"):
            thread = spawn(wait)
            sleep(0.01)
            child = os.fork()
            if not child:
                sleep(0.01)
                os._exit(0)
            assert os.waitpid(child, 0)[1] == 0
        assert join(thread) == [None]
    """))


def test_those_told_to_share_a_hold_all_get_in(world, green):
    run(world, green("""
        lock = Kind("L", thread_local=False)
        with Kind("L"):
            threads = [spawn(lock.acquire) for _ in range(100)]
            sleep(0)
        join(*threads)
        assert lock.lock_counter == 100
    """))


def test_a_crowd_that_times_out_and_asks_again_keeps_its_order(world, green):
    run(world, green("""
        def work(number):
            while True:
                try:
                    with lock.acquire(timeout=0.1 + 0.02 * (number % 7)):
                        return log.append(number)
                except Timeout:
                    late.add(number)

        lock, log, late = Kind("L"), [], set()
        with lock:
            threads = [spawn(work, number) for number in range(80)]
            while len(late) < 80:
                sleep(0.01)
        join(*threads)
        assert log == list(range(80)), log
    """))


def test_those_beyond_the_queue_keep_their_order_when_their_timers_are_due_together(world, green):
    run(world, green("""
        def work(number):
            with lock.acquire(cancel_check=lambda: False, poll_interval=1 - number / 1000):
                log.append(number)

        lock, log = Kind("L"), []
        with lock:
            threads = [spawn(work, number) for number in range(80)]
            sleep(0.1)
            for thread in threads[:10]:
                thread.kill(**({"block": False} if "gevent" in sys.modules else {}))
            began = time.monotonic()
            while time.monotonic() < began + 1:  # the loop is blocked
                pass
        join(*threads[10:])
        # The first may get in before its kill arrives.
        assert log == sorted(log) and log[-70:] == list(range(10, 80)), log
    """))


def test_only_one_that_is_cut_off_inside_is_a_death(world, green):
    run(world, green("""
        def work(name):
            locks[name].acquire()
            sleep(1000 * (name == "cut"))

        locks = {name: Kind(name) for name in ("cut", "ended", "main")}
        threads = [spawn(work, name) for name in ("cut", "ended")]
        work("main")
        threads.append(spawn(work, "main"))
        sleep(0)
    """))
    assert [name for name in ("cut", "ended", "main")
            if world.actor(name).ask("try") != "OK"] == ["cut"]


def test_a_patched_filelock_lets_the_others_run(world, green):
    run(world, green("""
        def work(number):
            with filelock.FileLock("L"):
                log.append(number)

        assert fairlock.patch_filelock()
        log = []
        with filelock.FileLock("L"):
            threads = [spawn(work, number) for number in range(10)]
            sleep(0)
            assert waiters() == 10
        join(*threads)
        assert log == list(range(10))
    """))

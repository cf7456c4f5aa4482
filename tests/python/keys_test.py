"""`keys=` on Lock and AsyncLock."""

from scripts import PYTHON


def run(world, script):
    return world.call(PYTHON, "-c", "import asyncio, errno, pickle, threading, fairlock\n"
                      "from fairlock import AsyncLock, Lock, Timeout\n"
                      "def is_free(keys):\n"
                      "    try:\n"
                      "        with Lock('L', keys=keys, blocking=False): return True\n"
                      "    except Timeout: return False\n"
                      "if True:" + script).stdout


def test_strings_and_bytes_are_the_same_keys_as_in_run_and_c(world):
    world.hold("--key", "é")
    world.actor().do("select c", "acquire")
    run(world, """
        assert not any(map(is_free, ["é", "é".encode(), ["x", "é"], {"c"}, iter([b"c"]), [], None]))
        assert all(map(is_free, ["cc", ("e", "x"), b"c\\0"]))
        with pickle.loads(pickle.dumps(Lock("L", keys="x"))):
            assert not is_free("x") and is_free("y")""")


def test_an_object_for_each_turn_keeps_one_handle_and_never_anothers_keys(world):
    world.daemon()
    run(world, """
        import os
        for n in range(2000):
            with Lock("L", keys=[str(n), str(n + 1)]):
                descriptors = os.listdir("/proc/self/fd") if n == 0 else descriptors
        assert os.listdir("/proc/self/fd") == descriptors
        with Lock("L", algorithm="keyed"):
            assert not is_free("any")""")
    assert world.audit()["intervals"] == 2001 and len(world.audit()["processes"]) == 1


def test_damaged_keys_are_those_of_the_dead_holder_as_the_caller_spelt_them(world):
    world.actor(algorithm="keyed").do("select a b", "acquire").murder()
    run(world, """
        with Lock("L", keys="c") as lock:
            assert not lock.owner_died and lock.damaged_keys == []
        with Lock("L", keys=["c", b"a", b"a"]) as lock:
            assert lock.owner_died and lock.damaged_keys == [b"a"]
            lock.mark_consistent()
            assert not lock.owner_died and lock.damaged_keys == []
        async def main():
            async with AsyncLock("L", keys=["a", "b"]) as lock:
                assert lock.damaged_keys == ["b"]
        asyncio.run(main())""")


def test_a_thread_may_hold_other_keys_but_not_wait_for_its_own(world):
    run(world, """
        with Lock("L", keys="a"), Lock("L", keys="b"):
            try:
                Lock("L", keys=["c", "a"]).acquire()
                assert False
            except RuntimeError:
                pass""")


def test_a_request_that_timed_out_is_not_taken_up_for_other_keys(world):
    world.hold("--key", "a")
    run(world, """
        try:
            Lock("L", keys="a").acquire(timeout=0.01)
            assert False
        except Timeout:
            with Lock("L", keys="b", timeout=60):
                assert not is_free("b")""")


def test_tasks_wait_only_for_their_own_keys_however_many_wait_for_others(world):
    run(world, """
        async def turn(key, order):
            async with AsyncLock("L", keys=key):
                order.append(key)
        async def main():
            order = []
            async with AsyncLock("L", keys="hot"):
                crowd = [asyncio.create_task(turn("hot", order)) for _ in range(200)]
                await asyncio.wait_for(asyncio.create_task(turn("cold", order)), 60)
            await asyncio.gather(*crowd)
            assert order == ["cold"] + ["hot"] * 200
        asyncio.run(main())""")


def test_one_loops_waiting_tasks_leave_process_ids_for_others_and_keep_their_order(world):
    run(world, """
        import subprocess
        async def turn(number, order):
            async with AsyncLock("L", keys=["bank", str(number)], capacity=300):
                order.append(number)
        async def main():
            order = []
            async with AsyncLock("L", keys="bank", capacity=300):
                crowd = [asyncio.create_task(turn(number, order)) for number in range(400)]
                await asyncio.sleep(0)
                subprocess.run("fairlock run -n --key other L true".split(), check=True)
            await asyncio.gather(*crowd)
            assert order == list(range(400))
        asyncio.run(main())""")


def test_bad_keys_are_refused_at_once(world):
    output = run(world, """
        for make in (lambda: Lock("L", keys=map(str, range(17))),
                     lambda: Lock("L", keys="x" * 1025),
                     lambda: Lock("L", keys=[""]), lambda: Lock("L", keys="a", permits=2),
                     lambda: Lock("L", keys="a", algorithm="bakery"), lambda: Lock("L", keys=[7]),
                     lambda: fairlock.FileLock("f", keys="a")):
            try:
                make()
            except OSError as error:
                print(errno.errorcode[error.errno])
            except TypeError as error:
                print("key" in str(error))""")
    assert output.split() == ["E2BIG", "ENAMETOOLONG", "EINVAL", "EINVAL", "EINVAL", "True", "True"]
    assert world.segments() == []

"""What release 1.1 added, beside today's code: more kinds of lock, the history, Python and etcd."""

import json
import re

import pytest
from hosts import JOB
from past import history, store_of
from releases import COMMITS, git
from scripts import PYTHON
from world import FILE, read_counter, until

pytestmark = pytest.mark.parametrize("old", list(COMMITS)[1:], indirect=True)

PYTHON_COUNTER = """
import asyncio, fairlock, os, sys
def increment():
    with open("counter", "r+b", buffering=0) as file:
        count = int.from_bytes(file.read(), "little")
        os.sched_yield()
        os.pwrite(file.fileno(), (count + 1).to_bytes(8, "little"), 0)
async def count(lock):
    for _ in range(200):
        async with lock:
            increment()
lock = getattr(fairlock, sys.argv[1])("L")
print(fairlock.__file__, flush=True)
input()
for _ in range(200):
    with lock:
        increment()
asyncio.run(count(getattr(fairlock, "Async" + sys.argv[1])("L")))
print("done", flush=True)
input()
with lock:
    print("in", lock.owner_died, flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("settings", [{"algorithm": "sliced"}, {"flags": FILE},
                                      {"permits": 3, "take": 2}], ids=str)
@pytest.mark.parametrize("auditor", [0, 1])
def test_both_share_the_lock_and_hear_of_a_death(world, sides, settings, auditor):
    daemon = sides[auditor].daemon("--stall", "1h", "--starvation", "1h")
    counter = world.counter()
    first, second = (side.actor(env={"FAIRLOCK_AUDIT": "strict"}, **settings) for side in sides)
    for actor in first, second:
        actor.begin(f"count 3000 {counter}")
    assert first.answer() == second.answer() == "OK"
    assert read_counter(counter) == world.audit()["intervals"] == 6000
    first.do("acquire")
    world.enqueue(second)
    first.murder()
    assert second.answer() == "EOWNERDEAD" and not daemon.findings("overlap")


@pytest.mark.parametrize("settings", [{}, {"algorithm": "sliced"}, {"algorithm": "filter"},
                                      {"flags": FILE}, {"permits": 3, "take": 2}], ids=str)
def test_a_request_waits_among_the_releases_programs(world, old, settings):
    daemon = old.daemon()
    holder, later = old.actor(**settings).do("acquire"), old.actor(**settings)
    waiter = world.actor(**settings)
    assert waiter.ask("request") == "EINPROGRESS"
    waiter.begin("poll")
    holder.do("release")
    assert waiter.answer() == "OK" and later.ask("try") == "EBUSY"
    waiter.do("release")
    holder.do("acquire")
    assert waiter.ask("request") == "EINPROGRESS"
    world.enqueue(later)
    holder.do("release")
    assert later.answer() == "OK"  # it has passed the request, which nobody awaits
    waiter.begin("poll")
    later.murder()
    assert waiter.answer() == "EOWNERDEAD" and not daemon.findings("overlap")


@pytest.mark.parametrize("settings", [{}, {"algorithm": "sliced"}, {"flags": FILE}], ids=str)
def test_each_passes_the_others_stopped_waiter(world, sides, settings):
    rival = sides[0].actor(**settings).do("acquire")
    waiter = world.enqueue(sides[1].actor(**settings))
    waiter.suspend()
    rival.do("release", "acquire")
    waiter.resume()
    until(lambda: [each["passed"] for each in world.lock()["waiters"]] == [False])
    assert waiter.is_silent()
    rival.do("release")
    assert waiter.answer() == "OK"


def test_their_flocks_wait_in_one_queue(world, sides):
    jobs = []
    for side in sides * 2:
        job = world.spawn(side.fairlock, "flock", "L", "-c", "echo in; exec cat")
        jobs.append(world.await_waiter(job) if jobs else job)
        assert len(jobs) > 1 or job.line() == "in"
    for holder, waiter in zip(jobs, jobs[1:]):
        assert waiter.is_silent()
        holder.end()
        assert waiter.line() == "in"


def run_jobs(side):
    side.cli("run", "--label", "é job", "L", "true")
    side.cli("flock", "f", "-c", "exit 3", status=3)
    side.cli("run", "--transient", "T", "-c", "kill $$", status=143)


def test_each_opens_the_others_history_whole_and_adds_to_it(world, sides):
    daemon = sides[0].daemon()
    run_jobs(sides[0])
    stored = json.loads(sides[0].cli("history", "--json").stdout)["turns"]
    assert [turn["outcome"] for turn in stored] == ["ok", "failed", "killed"]
    daemon.stop()

    def read_by_the_other():
        return json.loads(sides[1].cli("history", "--json").stdout)["turns"]

    from_file = read_by_the_other()
    for turn, was in zip(from_file, stored, strict=True):
        older, newer = (was, turn) if sides[0].release else (turn, was)
        assert older.items() <= newer.items()
    sides[1].daemon()
    run_jobs(sides[1])
    turns = read_by_the_other()
    assert turns[:3] == from_file and len(turns) == 6


def test_todays_daemon_stores_what_the_release_left_in_its_spools_and_journal(world, old, new):
    old.daemon().stop()
    run_jobs(old)
    assert store_of(world).with_suffix(".db-spool").stat().st_size > 0
    # A daemon that cannot write its history keeps the turns in a spool of its own.
    (world.scratch / "damaged.db").write_text("no database" * 100)
    daemon = old.daemon("--history", "damaged.db")
    old.cli("flock", "g", "true")
    until(lambda: any(path.stat().st_size for path in world.segment().parent.glob(
        f"fairlock-{world.namespace}.spool.*")))
    daemon.murder()
    old.cli("run", "M", "false", status=1)
    new.daemon()
    until(lambda: len(history(world)["turns"]) >= 5)
    assert [(turn["lock"].split("/")[-1], turn["outcome"]) for turn in history(world)["turns"]] == [
        ("L", "ok"), ("f", "failed"), ("T", "killed"), ("g", "ok"), ("M", "failed")]


def test_the_releases_python_programs_run_on_todays_package(world, old):
    world.call(PYTHON, old.tree / "share/doc/fairlock/examples/workers.py")
    log = (world.scratch / "jobs.log").read_text()
    assert sorted(re.findall(r"job (\d) had device [01]\n", log)) == list("012345")
    manual = git("show", f"{COMMITS[old.release]}:docs/python.md").stdout.decode()
    blocks = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert world.call(PYTHON, "-c", "".join(blocks)).stdout == "device 0\nreading\n"


@pytest.mark.parametrize("kind", ["Lock", "FileLock"])
def test_both_python_packages_share_a_lock_and_hear_of_a_death(world, sides, kind):
    counter = world.counter()
    first, second = (world.spawn(PYTHON, "-c", PYTHON_COUNTER, kind, env=side.python_path)
                     for side in sides)
    for child, side in zip((first, second), sides):
        assert child.line().startswith(str(side.tree))
    for child in first, second:
        child.stdin.write(b"\n")
    assert first.line() == second.line() == "done" and read_counter(counter) == 800
    first.stdin.write(b"\n")
    assert first.line() == "in False"
    second.stdin.write(b"\n")
    world.await_waiter(second)
    first.murder()
    assert second.line() == "in True"


def test_both_share_a_lock_in_etcd(world, hosts, sides):
    def start(side):
        return world.spawn(side.fairlock, "run", "--etcd", hosts.cluster.url, hosts.name, "-c", JOB)

    holder = start(sides[0])
    assert holder.line() == "in"
    waiter = start(sides[1])
    until(lambda: hosts.pids("waiters") == [waiter.pid])
    assert waiter.is_silent()
    holder.murder()
    assert waiter.line() == "in 1"


@pytest.mark.parametrize("is_in_use", [False, True])
def test_a_new_file_inherits_no_idle_queue_that_the_release_made(world, old, new, is_in_use):
    for attempt in range(50):
        doomed = old.actor("f", flags=FILE)
        assert doomed.ask("acquire") in ("OK", "EOWNERDEAD")  # it does inherit an earlier attempt's
        doomed.murder()
        assert new.actor("f", flags=FILE).ask("try") == "EOWNERDEAD"
        world.children[-1].end()
        inode = (world.scratch / "f").stat().st_ino
        (world.scratch / "f").unlink()
        (world.scratch / f"g{attempt}").touch()
        if (world.scratch / f"g{attempt}").stat().st_ino == inode:
            name = f"g{attempt}"
            # While the release uses the old queue, that is the new file's too.
            user = old.actor(name, flags=FILE) if is_in_use else None
            first = new.actor(name, flags=FILE)
            assert first.ask("try") == ("EOWNERDEAD" if is_in_use else "OK")
            first.do("consistent").murder()
            if user:
                user.end()
            assert new.actor(name, flags=FILE).ask("try") == "EOWNERDEAD"
            return
    pytest.skip("this file system does not use an inode's number again")


def test_the_releases_flock_keeps_its_place_while_it_sleeps_in_the_kernel(world, old, new):
    outsider = world.spawn("/usr/bin/flock", "-s", "L", "-c", "echo in; exec cat")
    assert outsider.line() == "in"
    writer = world.await_waiter(world.spawn(old.fairlock, "flock", "L", "true"), "./L")
    new.cli("flock", "-s", "-w", "1.6", "L", "true", status=1)
    writer.suspend()
    new.cli("flock", "-s", "-w", "20", "L", "true")
    writer.resume()

"""The store: what it keeps through deaths and bad disks, and who may ask it what."""

import json
import os
import random
import time

import pytest
from fairlock_pb2 import Question
from past import SECOND, column, history, opened, plant, seconds_of, store_of
from wire import Peer
from world import as_user, beside, needs_root, until

DAY = 86400
BERLIN = {"TZ": "CET-1CEST,M3.5.0,M10.5.0/3"}


def run_jobs(world, count, command="run --label job-$n L", prefix=()):
    """Job n exits with n."""
    world.call(*prefix, "sh", "-c", f"for n in $(seq 0 {count - 1}); do fairlock {command}"
               ' -c "exit $n"; [ $? = $n ] || exit 1; done')


def stored_turns(path):
    with opened(path) as store:
        return store.execute("SELECT count(*) FROM turns").fetchone()[0]


def test_the_store_is_private_and_where_it_is_said_to_be(world):
    world.cli("run", "L", "true")
    for path, arguments, options in [
            (store_of(world), [], {"umask": 0}),
            (world.scratch / f"state/fairlock/{world.namespace}.db", [],
             {"env": {"XDG_STATE_HOME": f"{world.scratch}/state"}}),
            (world.scratch / ":memory:", ["--history", ":memory:"], {})]:
        world.daemon(*arguments, **options).stop()
        assert path.stat().st_mode & 0o777 == 0o600
    assert column(world, "outcome") == ["ok"]
    assert column(world, "outcome", "--history", ":memory:") == []


def test_stress_and_no_history_write_none(world):
    world.stress("--iterations", 100)
    world.daemon("--no-history")
    world.cli("run", "--transient", "L", "true")
    assert "--no-history" in world.cli("history", status=69).stderr
    assert not (world.scratch / ".local").exists()


def test_killing_the_daemon_loses_no_turn_and_repeats_none(world):
    chance = random.Random(1)
    total = 0
    for _ in range(12):
        daemon = world.daemon()
        jobs = world.spawn("sh", "-c", f"for n in $(seq {total} {total + 19}); do"
                           " fairlock run --label $n L true || exit; echo; done")
        asker = world.spawn("sh", "-c", "fairlock history >/dev/null 2>&1; true")
        total += 20
        for _ in range(chance.randrange(20)):
            jobs.line()
        daemon.murder()
        jobs.end()
        asker.end()
    wanted = [str(number) for number in range(total)]
    assert column(world, "label") == wanted
    world.daemon()
    assert column(world, "label") == wanted and stored_turns(store_of(world)) == total


@pytest.mark.parametrize("call", ["fdatasync", "unlink", "ftruncate"])
def test_a_daemon_killed_while_it_stores_repeats_nothing(world, call):
    world.daemon().stop()
    run_jobs(world, 5)
    world.actor().do("count 7").end()
    world.call("strace", "-f", "-o", "/dev/null", "-P", store_of(world), "-P",
               f"{store_of(world)}-journal", "-P", f"{world.socket[:-4]}spool.{os.geteuid()}",
               "-e", f"inject={call}:signal=KILL", "fairlockd", status=-9)
    world.daemon()
    past = history(world)
    assert len(past["turns"]) + sum(minute["turns"] for minute in past["minutes"]) == 12
    assert [turn["status"] for turn in past["turns"]][:5] == list(range(5))


@pytest.mark.parametrize("flush", range(1, 7))
def test_a_daemon_killed_while_it_makes_the_store_leaves_one_that_works(world, flush):
    world.call("strace", "-f", "-o", "/dev/null", "-e",
               f"inject=fsync,fdatasync:signal=KILL:when={flush}", "fairlockd", status=-9)
    world.cli("run", "L", "true")
    world.daemon()
    assert column(world, "outcome") == ["ok"] and stored_turns(store_of(world)) == 1


@pytest.mark.parametrize("command, count", [("flock L", 5), ("run L", 150)])
def test_turns_that_a_killed_daemon_had_yet_to_read_are_not_lost(world, command, count):
    daemon = world.daemon()
    daemon.suspend()
    run_jobs(world, count, command)
    daemon.murder()
    world.daemon()
    assert column(world, "status") == list(range(count))


def test_jobs_on_a_file_reach_a_store_that_is_not_the_default(world):
    world.daemon("--history", "h.db").stop()
    run_jobs(world, 3, "flock L")
    world.daemon("--history", "h.db")
    assert column(world, "status") == [0, 1, 2] and not (world.scratch / ".local").exists()


def test_files_that_sqlite_would_take_for_its_own_are_left_alone(world):
    (world.scratch / "mine-journal").write_text("dear diary")
    daemon = world.daemon("--history", "mine")
    assert "in the way" in daemon.line(daemon.stderr)
    assert (world.scratch / "mine-journal").read_text() == "dear diary"


def test_a_job_that_hangs_is_there_before_it_ends(world):
    holder = world.hold("--label", "hung")
    waiter = world.await_waiter(world.spawn("fairlock", "run", "L", "true"))
    assert [(each["pid"], each["outcome"], each["ended"]) for each in history(world)["unfinished"]
            ] == [(holder.pid, "holding", None), (waiter.pid, "waiting", None)]
    assert "hung" in world.cli("history", "L", "--since", "0s").stdout
    assert history(world, "L", "--at", "1h")["unfinished"] == []


@pytest.mark.parametrize("command", ["run L", "run --transient L", "flock L"])
def test_jobs_that_ran_with_no_daemon_appear_with_their_true_time(world, command):
    world.daemon().stop()
    before = time.time() - 0.001
    run_jobs(world, 105, command)
    after = time.time()
    alone = history(world, "L")["turns"]
    assert [turn["status"] for turn in alone] == list(range(105))
    assert all(f"exit {turn['status']}" in turn["label"] for turn in alone)
    assert all(before <= seconds_of(turn["requested"]) <= after for turn in alone)
    daemon = world.daemon()
    assert history(world, "L")["turns"] == alone
    daemon.stop()
    world.cli("prune")
    assert history(world, "L")["turns"] == alone and stored_turns(store_of(world)) == 105


def test_pruning_with_no_daemon_keeps_the_turns(world):
    world.daemon().stop()
    run_jobs(world, 3)
    world.cli("prune")
    assert not world.segments() and column(world, "status") == [0, 1, 2]


def spoil(path, how):
    if how == "text":
        path.write_text("my notes\n")
    elif how == "damaged":
        path.write_bytes(path.read_bytes()[:100].ljust(path.stat().st_size, b"\x55"))
    else:
        if how == "another program's":
            path.unlink()
        with opened(path) as store:
            store.execute("PRAGMA user_version = 2" if how == "later" else "CREATE TABLE t (c)")


@pytest.mark.parametrize("how, cause", [
    ("text", "not a history"), ("another program's", "not a history"),
    ("later", "later release"), ("damaged", "malformed")])
def test_a_file_that_it_cannot_use_is_left_alone_and_nothing_is_lost(world, how, cause):
    world.daemon().stop()
    path = store_of(world)
    spoil(path, how)
    before = path.read_bytes()
    daemon = world.daemon()
    run_jobs(world, 3)
    assert cause in daemon.line(daemon.stderr) and world.audit()["intervals"] == 3
    assert cause in world.cli("history", status=69).stderr
    assert cause in world.cli("history", "--history", path, status=69).stderr
    assert path.rename(world.scratch / "aside").read_bytes() == before
    assert "again" in daemon.line(daemon.stderr)
    assert column(world, "status") == [0, 1, 2]


@needs_root
@pytest.mark.parametrize("harm, cure, cause", [
    ("cat /dev/zero > disk/filler; true", "rm disk/filler", "full"),
    ("mount -o remount,ro,bind disk", "mount -o remount,rw,bind disk", "read")])
def test_a_full_or_read_only_disk_only_delays_the_history(world, harm, cure, cause):
    (world.scratch / "disk").mkdir()
    host = world.spawn("unshare", "--mount", "sh", "-c",
                       "mount -t tmpfs -o size=1m tmpfs disk && echo && exec cat")
    host.line()
    there = (*beside(host), f"--wdns={world.scratch}")
    daemon = world.daemon("--history", "disk/h.db", prefix=there)
    world.cli("run", "--label", "first", "L", "true")
    assert column(world, "label") == ["first"]
    daemon.stop()
    world.call(*there, "sh", "-c", harm)
    daemon = world.daemon("--history", "disk/h.db", prefix=there)
    run_jobs(world, 3)
    complaint = daemon.line(daemon.stderr)
    assert "cannot keep history" in complaint and cause in complaint.lower()
    assert world.audit()["intervals"] == 3 and column(world, "label", status=69) == ["first"]
    world.call(*there, "sh", "-c", cure)
    until(lambda: "again" in daemon.line(daemon.stderr))
    assert column(world, "status") == [0, 0, 1, 2]


def test_a_slow_disk_holds_up_neither_the_audit_nor_the_end(world):
    world.daemon().stop()
    daemon = world.daemon(prefix=("strace", "-D", "-f", "--seccomp-bpf", "-o", "calls", "-e",
                                  "trace=fdatasync", "-e", "inject=fdatasync:delay_enter=8s"),
                          env={"ASAN_OPTIONS": "detect_leaks=0"})
    world.cli("run", "L", "true")
    until(lambda: "fdatasync" in (world.scratch / "calls").read_text())
    run_jobs(world, 3)
    world.actor(env={"FAIRLOCK_AUDIT": "strict"}).do("count 100000")
    assert world.audit()["intervals"] == 100004
    daemon.stop()
    assert b"too slow" in daemon.stderr.read()
    world.daemon()
    past = history(world)
    assert len(past["turns"]) + sum(minute["turns"] for minute in past["minutes"]) == 100004


def test_old_rows_go_by_age_and_then_by_size(world):
    now = time.time()
    plant(world, "old", [("old", now - 91 * DAY, 0, 1, "ok")])
    plant(world, "L", [(f"{number:0200}", now - 89 * DAY + number, 0, 1, "ok")
                       for number in range(10000)])
    daemon = world.daemon()
    assert column(world, "lock") == ["L"] * 10000
    daemon.stop()
    daemon = world.daemon("--history-size", "1")
    kept = [int(label) for label in column(world, "label")]
    assert kept == list(range(10000 - len(kept), 10000)) and 2000 < len(kept) < 5000
    assert store_of(world).stat().st_size <= 10 ** 6
    daemon.stop()
    world.daemon("--history-age", "1d")
    assert column(world, "label") == []


@needs_root
def test_a_peer_sees_only_the_locks_that_it_may_open(world):
    world.open_to_others().daemon()
    world.cli("run", "private", "-c", "kill -KILL $$", status=137)
    world.cli("run", "--transient", "gone", "true")
    (world.scratch / "closed").mkdir(0o700)
    world.cli("flock", "closed/f", "true")
    world.cli("run", "--mode", "0666", "public", "true")
    world.cli("run", "--group", "4242", "team", "true")
    world.actor("private").ask("acquire")
    world.cli("prune")

    def seen(*user):
        past = json.loads(world.call(*as_user(*user), "fairlock", "history", "--json").stdout)
        return sorted({each["lock"] for table in past.values() for each in table})

    assert seen(0) == [f"{world.scratch}/closed/f", "gone", "private", "public", "team"]
    assert seen(1234) == ["public"] and seen(1234, 4242) == ["public", "team"]


def test_questions_on_the_wire_are_paged_and_checked(world):
    plant(world, "L", [(str(number), time.time() - 100 + number, 0, 1, "ok")
                       for number in range(5)])
    world.daemon()
    with Peer(world.socket) as peer:
        peer.send(history=Question(table="turns", limit=3))
        first = peer.reply().history
        peer.send(history=Question(table="turns", before_at=first.before_at,
                                   before_row=first.before_row))
        rest = peer.reply().history
        assert [each.turn.label for each in [*first.past, *rest.past]] == b"4 3 2 1 0".split()
        assert first.past[0].turn.hold_ns == SECOND and not rest.before_row
        peer.send(history=Question(table="locks; DROP TABLE turns"))
        assert "table" in peer.refusal()
    for _ in range(20):
        with Peer(world.socket) as peer:
            peer.send(history=Question(table="turns"))
    assert len(column(world, "label")) == 5


@pytest.mark.parametrize("arguments, labels", [
    (["--at", "2026-01-20 03:00"], ["long", "waiter"]),
    (["--at", "2026-01-20T01:30:00Z"], ["long"]),
    (["--at", "2026-01-20 5am"], []),
    (["--at", "2026-01-21"], ["next day"]),
    (["--since", "2026-01-20 03:30", "--until", "2026-01-20"], ["waiter"]),
    (["--until", "2026-01-20 02:00"], ["long"]),
    (["--since", "2h"], ["recent"]),
    (["--failed"], ["waiter"]),
    (["--last", "2"], ["next day", "recent"]),
])
def test_turns_are_chosen_by_local_time(world, arguments, labels):
    two_am = seconds_of("2026-01-20T02:00:00+01:00")
    now = time.time()
    plant(world, "L", [("long", two_am, 0, 4000, "ok"),
                       ("waiter", two_am + 3000, 1000, 2000, "failed"),
                       ("next day", two_am + DAY, 0, 1, "ok"), ("recent", now - 3600, 0, 1, "ok")])
    plant(world, "other", [("other", two_am, 0, 9000, "failed")])
    assert column(world, "label", "L", *arguments, env=BERLIN) == labels


def test_the_table_is_in_local_time_and_keeps_text_as_text(world):
    assert world.cli("history").stdout == (
        "No turns in the history.\n\n"
        "No daemon has kept a history, so a lock's turns end with it. Start fairlockd.\n")
    plant(world, "a\033[2J", [("b\n\033[2J", seconds_of("2026-07-01T01:00:00Z"), 4.5, 2, "failed")])
    _, row = world.cli("history", env=BERLIN).stdout.splitlines()
    assert row.startswith("2026-07-01 03:00:00") and "failed (3)" in row and "4.5" in row
    assert row.isprintable()


@pytest.mark.parametrize("arguments, cause", [
    (["--at", "3"], "time of day or a duration"),
    (["--at", "03/04/2026"], "day or the month first"),
    (["--at", "2026-10-25 02:30"], "came twice"),
    (["--since", "soon"], "not a time"),
    (["--since", "1h", "--until", "2h"], "is before --since"),
    (["--at", "1h", "--since", "2h"], "neither"),
])
def test_a_time_that_will_not_do_is_explained(world, arguments, cause):
    assert cause in world.cli("history", *arguments, env=BERLIN, status=64).stderr

"""The history across power cuts, shared homes and restored backups, and when it is large."""

import glob
import os
import signal
import sqlite3
import time

import pytest
from past import column, fill, history, opened, seconds_of, store_of
from world import as_user, children_of, has_ended, needs_root, status_number, until


def noted(world):
    with opened(store_of(world)) as store:
        return [each for each, in store.execute("SELECT seen_at FROM running")]


def cut_power(world, daemon, holder):
    daemon.murder()
    os.killpg(holder.pid, signal.SIGSTOP)
    helpers = children_of(holder.pid)
    for pid in helpers:
        os.kill(pid, signal.SIGKILL)
    os.killpg(holder.pid, signal.SIGKILL)
    holder.end(-signal.SIGKILL)
    until(lambda: all(map(has_ended, helpers)))
    for path in {*world.segments(), *glob.glob(world.socket[:-len("sock")] + "*")}:
        os.unlink(path)


@pytest.mark.parametrize("verb", ["run", "flock"])
def test_a_job_that_a_power_cut_ends_died_when_it_was_last_seen(world, verb):
    daemon = world.daemon()
    assert not history(world)["turns"]
    holder = world.spawn("fairlock", verb, "L", "cat")
    first, = until(lambda: noted(world))
    until(lambda: noted(world) > [first])
    assert not history(world)["turns"]
    cut_power(world, daemon, holder)
    turn, = history(world)["turns"]
    assert (turn["outcome"], turn["pid"], turn["label"]) == ("died", holder.pid, "cat")
    assert first / 1e9 + 1 < seconds_of(turn["ended"]) < time.time() and turn["hold_ns"] > 1e9
    world.daemon()
    assert history(world)["turns"] == [turn] and not noted(world)


@pytest.mark.parametrize("verb", ["run", "flock"])
def test_a_job_that_outlasts_its_daemon_has_not_died(world, verb):
    daemon = world.daemon()
    history(world)
    holder = world.spawn("fairlock", verb, "L", "cat")
    until(lambda: noted(world))
    daemon.murder()
    assert not history(world)["turns"]
    daemon = world.daemon()
    assert not history(world)["turns"]
    daemon.stop()
    holder.end()
    assert column(world, "outcome") == ["ok"]
    world.daemon()
    assert column(world, "outcome") == ["ok"] and not noted(world)


def test_a_signal_to_flock_and_its_command_is_no_death(world):
    world.daemon()
    holder = world.spawn("fairlock", "flock", "L", "-c", "echo in; exec cat")
    holder.line()
    os.killpg(holder.pid, signal.SIGTERM)
    holder.wait(120)
    holder.end(-signal.SIGTERM)
    assert column(world, "outcome") == ["killed"]


def test_a_daemon_whose_files_were_deleted_goes_on_recording(world):
    world.daemon()
    history(world)
    for path in glob.glob(world.socket[:-len("sock")] + "*"):
        os.unlink(path)
    until(lambda: os.path.exists(world.socket))
    world.cli("run", "L", "true")
    assert column(world, "outcome") == ["ok"]


@needs_root
def test_hosts_that_share_a_home_keep_their_histories_apart(world):
    def on(host, script):
        (world.scratch / host).write_text(host * 32 + "\n")
        return world.call("unshare", "--mount", "sh", "-ec", f"""
            mount -t tmpfs tmpfs /dev/shm; mount -t tmpfs tmpfs /etc; cp {host} /etc/machine-id
            fairlockd 2>log & until grep -q auditing log; do sleep 0.01; done
            {script}; kill $!; wait; rm log; fairlock history""").stdout

    world.daemon().stop()
    world.cli("flock", "older", "true")
    os.unlink(f"{store_of(world)}-host")  # as release 1.1 leaves it
    on("a", "fairlock run of-a true")
    assert "of-a" not in on("b", "fairlock run of-b true")
    first, second = on("a", "true"), on("b", "true")
    assert "older" in first and "of-a" in first and "of-b" not in first and "of-b" in second


def test_a_damaged_history_that_is_restored_is_used_again(world):
    daemon = world.daemon()
    world.cli("run", "saved", "true")
    history(world)
    with opened(store_of(world)) as store:
        store.backup(copy := sqlite3.connect(world.scratch / "copy"))
        copy.close()
    daemon.stop()
    with store_of(world).open("r+b") as file:
        file.seek(8192)
        file.write(b"\xff" * (store_of(world).stat().st_size - 8192))
    daemon = world.daemon()
    world.cli("run", "meanwhile", "true")
    assert "malformed" in daemon.line(daemon.stderr)
    world.call("cp", "copy", store_of(world))
    assert "again" in daemon.line(daemon.stderr)
    assert column(world, "lock") == ["saved", "meanwhile"]


def test_pages_of_a_large_history_are_whole_and_take_little_memory(world):
    world.daemon().stop()
    count = fill(store_of(world), 12)
    daemon = world.daemon()
    assert column(world, "pid", "busy", "--failed") == [0]
    busy = history(world, "busy")
    assert [turn["pid"] for turn in busy["turns"]] == list(range(0, count, 2))
    assert len(busy["findings"]) == count // 20
    with opened(store_of(world)) as store:
        (minutes,), = store.execute("SELECT count(*) FROM minutes WHERE lock < 3")
    assert sum(each["turns"] for each in busy["minutes"]) == minutes
    assert f"{minutes:,} library turns" in world.cli("history", "busy", "--last", str(count)).stdout
    assert "SANITIZED" in os.environ or status_number(daemon.pid, "VmHWM") < 24_000


@needs_root
def test_a_daemon_that_may_not_look_into_a_job_finds_no_deadlock_in_it(world):
    world.open_to_others()
    daemon = world.daemon(prefix=("setpriv", "--bounding-set=-sys_ptrace"))
    job = world.spawn(*as_user(4001), "fairlock", "run", "L", "/usr/bin/python3", "-c", """if True:
        import subprocess, sys
        subprocess.Popen(["fairlock", "run", "L", "true"])
        sys.stdin.read()""")
    until(lambda: world.pids("waiters"))
    seen = world.actor("M").do("acquire", "use 1", "open M")
    seen.begin("acquire")
    until(daemon.findings)
    assert [each["lock"] for each in daemon.findings()] == ["M"]
    seen.murder()
    job.end()
    until(lambda: world.audit()["intervals"] == 2)

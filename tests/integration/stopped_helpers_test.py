"""Each of our own processes is stopped at each of its system calls. Only a holder may hold anybody
up, and it must then be shown as one."""

import glob
import itertools
import os
import signal
import subprocess
from pathlib import Path

import pytest
from world import FILE, TRANSIENT, has_ended, state_of, until

STOPPER = Path("tests/support/stopper").absolute()
WRAPPER, KEEPER, WITNESS = 0, 1, 2

each_stride = pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.exhaustive)])


def each_stop(world, stride, process, *command, prepare=lambda: None):
    """Yields the command and the PID that is stopped, until that no longer makes so many calls."""
    for call in itertools.count(1, stride):
        prepare()
        child = world.spawn(STOPPER, str(process), str(call), *command, stderr=subprocess.PIPE)
        pid = int(child.line(child.stderr))
        if not pid:
            child.end()
            assert call > 1
            return
        print("call", call)
        if process != KEEPER:
            until(lambda: state_of(pid) == "T" or has_ended(pid))
        yield child, pid
        for stream in child.stdout, child.stderr:
            stream.close()


def resume(pid):
    if not has_ended(pid):
        os.kill(pid, signal.SIGCONT)


def tombstones(world):
    return glob.glob(world.socket[:-len("sock")] + "gone.*")


def enter_at_once(world, **settings):
    newcomer = world.actor(None)
    newcomer.begin("open L " + " ".join(f"{key} {value}" for key, value in settings.items()))
    assert newcomer.line(patience=20).startswith("OK")
    assert newcomer.ask("try") in ("OK", "EOWNERDEAD")
    return newcomer


def check_still_held(world, holder, verb="run"):
    """The stopped one has gone on, and must not have removed the new lock."""
    assert world.pids("holders") == [holder.pid]
    world.cli(verb, "-n", "L", "true", status=1)
    holder.do("consistent", "close").end()
    holder.stdout.close()
    assert tombstones(world) == []


@each_stride
@pytest.mark.parametrize("command, is_torn", [
    ("remove L", False), ("remove L", True), ("prune", False), ("prune", True),
    ("prune --force", True), ("prune --dry-run", False), ("status", False)])
def test_a_remover(world, stride, command, is_torn):
    def prepare():
        user = world.actor().do("acquire")
        user.murder() if is_torn else user.do("close").end()
        user.stdout.close()

    for child, pid in each_stop(world, stride, WRAPPER, "fairlock", *command.split(),
                                prepare=prepare):
        holder = enter_at_once(world)
        assert command != "prune" or world.lock()["consistent"] != is_torn
        resume(pid)
        child.checked = True
        assert child.wait(120) in (0, 75)
        check_still_held(world, holder)


@each_stride
@pytest.mark.parametrize("flags", [TRANSIENT, FILE])
def test_the_daemon(world, stride, flags):
    def prepare():
        world.actor(flags=flags).do("count 1").murder()
        world.children[-1].stdout.close()

    calls_since_removal = 0
    for child, pid in each_stop(world, stride, WRAPPER, "fairlockd", "--no-history",
                                prepare=prepare):
        calls_since_removal += stride * (world.segments() == [])
        holder = enter_at_once(world, flags=flags)
        resume(pid)
        until(lambda: world.status()["daemon"])
        os.kill(pid, signal.SIGTERM)
        assert "segment_lost" not in child.stdout.read().decode()
        child.end()
        check_still_held(world, holder, "flock" if flags == FILE else "run")
        if calls_since_removal > 20:
            break


@each_stride
@pytest.mark.parametrize("command, process", [
    ("run --transient", WRAPPER), ("run --transient -j 2 --take 2", WRAPPER),
    ("run --transient", WITNESS), ("flock", WRAPPER)])
def test_a_command(world, stride, command, process):
    words = "fairlock", *command.split()

    def is_free_or_shown_held():
        return world.call(*words, "-n", "L", "true", status=None).returncode == 0 or any(
            holder["stopped"] or holder["outside"]
            for holder in world.lock("./L" if "flock" in words else "L")["holders"])

    (world.scratch / "L").touch()
    for child, pid in each_stop(world, stride, process, *words, "L", "sleep", "0.005"):
        until(is_free_or_shown_held, 20)
        resume(pid)
        child.end()
        assert world.segments() == [] == tombstones(world)


@each_stride
def test_a_keeper_goes_on_by_itself(world, stride):
    for child, _ in each_stop(world, stride, KEEPER, "fairlock", "run", "--transient", "L", "true"):
        assert child.wait(20) == 0
        assert world.segments() == []


def test_a_stopped_wrapper_keeps_the_lock_no_longer_than_its_jobs_processes_last(world):
    wrapper = world.spawn("fairlock", "run", "L", "-c", "echo in; read x; sleep 0.1 &")
    assert wrapper.line() == "in"
    wrapper.suspend()
    wrapper.stdin.write(b"\n")
    world.cli("run", "-w", "20", "L", "true")
    wrapper.resume()


def test_status_shows_a_keeper_that_nobody_is_left_to_resume(world):
    wrapper = world.hold()
    keeper = int(Path(f"/proc/{wrapper.pid}/task/{wrapper.pid}/children").read_text().split()[0])
    wrapper.kill()
    wrapper.wait()
    os.kill(keeper, signal.SIGSTOP)
    until(lambda: [each["stopped"] for each in world.lock()["holders"]] == [True], 20)
    os.kill(keeper, signal.SIGCONT)
    wrapper.end(-signal.SIGKILL)
    world.cli("run", "L", "true")

"""The lock lasts exactly as long as the command, whoever is signalled or killed."""

import os
import signal
import subprocess

import pytest
from world import children_of, has_ended, until

PYTHON = "/usr/bin/python3"
TELL = "echo ${FAIRLOCK_OWNER_DIED-no}"


def is_free(world):
    return world.cli("run", "-n", "L", "true", status=None).returncode == 0


def start(world, *command, flags=(), **options):
    """Returns once the command has printed its PID, and the keepers are there."""
    run = world.spawn("fairlock", "run", *flags, "L", *command, **options)
    run.command = int(run.line())
    run.keepers = until(lambda: len(found := set(children_of(run.pid)) - {run.command}) == 2
                        and found)
    until(lambda: any(os.getsid(each) == each for each in run.keepers))
    return run


# Leaves behind a process in its own session, which lasts until the input is closed.
LEAVE_A_DAEMON = "exec 3<&0; setsid cat <&3 >/dev/null &"


def test_a_background_child_does_not_keep_the_lock(world):
    run = world.spawn("fairlock", "run", "L", "-c", LEAVE_A_DAEMON + "echo $!")
    child = int(run.line())
    run.wait()
    assert is_free(world) and not has_ended(child)


@pytest.mark.parametrize("closes_descriptors", [False, True])
def test_a_killed_wrapper_leaves_the_command_protected(world, closes_descriptors):
    world.daemon()
    script = (f"import os; os.closerange(3, {1000 * closes_descriptors});"
              "print(os.getpid(), flush=True); os.read(0, 1)")
    run = start(world, PYTHON, "-c", script)
    run.kill()
    run.wait()
    world.cli("run", "-w", "200ms", "L", "true", status=1)
    waiter = world.await_waiter(world.spawn("fairlock", "run", "L", "-c", TELL))
    run.end(-signal.SIGKILL)
    assert waiter.line() == "1" and has_ended(run.command)
    until(lambda: all(map(has_ended, run.keepers)))


def test_the_command_alone_keeps_the_lock_if_all_else_is_killed(world):
    run = start(world, "sh", "-c", "echo $$; exec cat")
    for pid in *run.keepers, run.pid:
        os.kill(pid, signal.SIGKILL)
    until(lambda: all(map(has_ended, [*run.keepers, run.pid])))
    assert not is_free(world)
    run.end(-signal.SIGKILL)
    world.cli("run", "L", "true")


@pytest.mark.parametrize("whole_group", [False, True])
def test_a_background_child_does_not_keep_the_lock_of_a_killed_wrapper(world, whole_group):
    run = start(world, "sh", "-c", LEAVE_A_DAEMON + "echo $$; echo $!; exec sleep 1000")
    child = int(run.line())
    until(lambda: os.getsid(child) == child)
    if whole_group:
        os.killpg(run.pid, signal.SIGKILL)
    else:
        run.kill()
        run.wait()
        os.kill(run.command, signal.SIGKILL)
    world.cli("run", "-w", "30", "L", "true")
    assert not has_ended(child)
    run.end(-signal.SIGKILL)


REPORT_SIGNALS = """if True:
    import os, signal
    wanted = {1, 2, 3, 10, 12, 15}
    signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
    print(os.getpid(), flush=True)
    while (number := signal.sigwait(wanted)) != 12:
        print(int(number), flush=True)
    print("end")
"""


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_each_signal_reaches_the_command_once(world, send):
    run = start(world, PYTHON, "-c", REPORT_SIGNALS)
    for number in signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGUSR1:
        send(run.pid, number)
        assert run.line() == str(int(number))
    assert not is_free(world)
    run.send_signal(signal.SIGUSR2)
    assert run.line() == "end"


def test_the_keepers_do_not_answer_to_the_wrappers_name(world):
    run = start(world, "sh", "-c", "echo $$; exec cat")
    for flags in [], ["-f"]:
        until(lambda: world.call("pgrep", *flags, "-g", str(run.pid), "fairlock").stdout.split()
              == [str(run.pid)])


def test_ignored_signals_stay_ignored_and_no_others_change(world):
    show = "grep -E '^Sig(Ign|Blk)' /proc/self/status"
    plain, wrapped = (world.call("sh", "-c", f"trap '' HUP; {prefix} {show}").stdout
                      for prefix in ("", "fairlock run L"))
    assert plain == wrapped


def test_closed_standard_descriptors_stay_closed(world):
    world.call("sh", "-c", "fairlock run L sh -c 'echo scribble; true' <&- >&- 2>&-")
    assert world.lock()["problem"] == "" and is_free(world)


def test_a_pipe_closes_when_the_command_closes_it(world):
    run = world.spawn("fairlock", "run", "L", "sh", "-c", "exec cat >/dev/null")
    assert run.stdout.read() == b"" and not is_free(world)


def test_a_command_killed_by_a_signal_counts_as_a_death_until_one_succeeds(world):
    world.daemon()
    assert world.cli("run", "L", "-c", TELL, env={"FAIRLOCK_OWNER_DIED": "1"}).stdout == "no\n"
    world.cli("run", "L", "-c", "kill -KILL $$", status=137)
    assert world.cli("run", "L", "-c", TELL + "; exit 3", status=3).stdout == "1\n"
    world.cli("run", "L", "no-such-command", status=69)
    assert world.cli("run", "L", "-c", TELL).stdout == "1\n"
    world.cli("run", "-s", "L", "-c", "kill -KILL $$", status=137)
    assert world.cli("run", "L", "-c", TELL).stdout == "no\n"
    assert world.findings() == {"owner_died": 2} and world.audit()["intervals"] == 7


@pytest.mark.parametrize("script", [
    "sleep 1000 & echo $!; wait",
    "trap '' TERM; sleep 1000 & echo $!; wait",
    "(setsid sleep 1000 & echo $!); kill -STOP $$",
])
def test_max_hold_ends_the_command_and_all_it_started_before_releasing(world, script):
    run = world.spawn("fairlock", "run", "--max-hold", "500ms", "L", "-c", script,
                      stderr=subprocess.PIPE)
    sleeper = int(run.line())
    world.cli("run", "L", "-c", f"! kill -0 {sleeper}")
    run.end(124)
    assert "--max-hold" in run.line(run.stderr)


def test_max_hold_leaves_a_quick_command_alone(world):
    assert world.cli("run", "--max-hold", "1h", "L", "-c", "exit 5", status=5).stderr == ""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_takes_a_waiter_out_of_the_queue(world, number):
    holder = world.hold()
    waiter = world.await_waiter(world.spawn("fairlock", "run", "L", "touch", "ran"))
    waiter.send_signal(number)
    waiter.end(128 + number)
    holder.end()
    assert world.cli("run", "-n", "L", "-c", TELL).stdout == "no\n"
    assert not (world.scratch / "ran").exists()

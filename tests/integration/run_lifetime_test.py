"""The lock lasts as long as the job's work, whoever is signalled or killed."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

import pytest
from world import as_user, children_of, has_ended, needs_root, until

PYTHON = "/usr/bin/python3"
TELL = "echo ${FAIRLOCK_OWNER_DIED-no}"


def is_free(world):
    return world.cli("run", "-n", "L", "true", status=None).returncode == 0


def title_of(pid):
    """The start of its command line."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/cmdline").read_text().partition("\0")[0]


def find_helpers(run):
    named = until(lambda: {"lock-keeper", "lock-witness"}
                  == (found := {title_of(each): each for each in children_of(run.pid)}).keys()
                  and found)
    run.keeper = named["lock-keeper"]
    run.helpers = [run.keeper, named["lock-witness"]]
    return run


def start(world, *command, flags=(), **options):
    """Returns once the command has printed its PID, and the helpers are there."""
    run = world.spawn("fairlock", "run", *flags, "L", *command, **options)
    run.command = int(run.line())
    return find_helpers(run)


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
    until(lambda: all(map(has_ended, run.helpers)))


def test_the_command_alone_keeps_the_lock_if_all_else_is_killed(world):
    run = start(world, "sh", "-c", "echo $$; exec cat")
    for pid in *run.helpers, run.pid:
        os.kill(pid, signal.SIGKILL)
    until(lambda: all(map(has_ended, [*run.helpers, run.pid])))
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


def test_the_helpers_do_not_answer_to_the_wrappers_name(world):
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


def overstay(world, before, script, prefix=()):
    """A `run` that reaches its --max-hold, but not until the script has printed a line."""
    for limit in 0.3, 1, 4, 16, 64:
        run = world.spawn(*prefix, "sh", "-c", f'{before} exec "$@"', "sh", "fairlock", "run",
                          "--max-hold", str(limit), "L", "-c", script, stderr=subprocess.PIPE)
        if told := run.stdout.readline():
            run.told = int(told)
            return run
        run.end(124)
    pytest.fail("the script never got going")


@pytest.mark.parametrize("script", [
    "sleep 1000 & echo $!; wait",
    "trap '' TERM; sleep 1000 & echo $!; wait",
    "(setsid sleep 1000 & echo $!); kill -STOP $$",
])
def test_max_hold_ends_the_command_and_all_it_started_before_releasing(world, script):
    run = overstay(world, "", script)
    world.cli("run", "L", "-c", f"! kill -0 {run.told}")
    run.end(124)
    assert "--max-hold" in run.line(run.stderr)


def test_max_hold_signals_nothing_that_the_command_did_not_start(world):
    helpers = ("exec 3<&0; cat <&3 >/dev/null & echo $! >helper;"
               "(cat <&3 & echo $! >orphan; until [ -e go ]; do sleep 0.01; done) >/dev/null &")
    run = overstay(world, helpers, "until [ -s orphan ]; do :; done; : >go; echo $$; sleep 1000")
    assert run.wait() == 124 and is_free(world)
    assert not any(has_ended(int((world.scratch / name).read_text()))
                   for name in ("helper", "orphan"))
    run.end(124)


@needs_root
@pytest.mark.parametrize("form", ["{}; true", "exec {}"])
def test_max_hold_keeps_the_lock_for_what_it_may_not_signal_and_says_so(world, form):
    world.open_to_others()
    as_root = "setpriv --reuid=0 sh -c 'echo $$; exec cat'"
    may_become_root = [*as_user(12345), "--inh-caps=+setuid", "--ambient-caps=+setuid"]
    run = overstay(world, "", form.format(as_root), prefix=may_become_root)
    assert run.wait() == 124
    assert f"kept until the end of pid {run.told} (cat)" in run.line(run.stderr)
    assert not is_free(world)
    run.end(124)
    world.cli("run", "L", "-c", f"! kill -0 {run.told}")


def test_max_hold_outlasts_the_wrapper(world):
    run = overstay(world, "", "echo $$; exec sleep 1000")
    run.kill()
    world.cli("run", "L", "-c", f"! kill -0 {run.told}")
    run.end(124 if run.wait() == 124 else -signal.SIGKILL)


# It closes the lock's descriptors, and once told to end, tidies up until its input is closed.
TASK = """if True:
    import os, signal, sys
    os.closerange(3, 1000)
    if sys.argv[1:]:
        os.setpgid(0, 0)
    signal.signal(signal.SIGTERM, lambda *_: None)
    print(os.getpid(), flush=True)
    os.read(0, 1)
"""


def signal_the_wrapper(run):
    run.terminate()
    return 143


def signal_the_group(run):
    os.killpg(run.pid, signal.SIGTERM)
    return 143


def kill_the_group(run):
    os.killpg(run.pid, signal.SIGKILL)
    return -9


def kill_the_shell(run):
    os.kill(run.command, signal.SIGKILL)
    return 137


def kill_wrapper_then_shell(run):
    run.kill()
    run.wait()
    kill_the_shell(run)
    return -9


def signal_the_keeper(run):
    os.kill(run.keeper, signal.SIGTERM)
    return 143


def start_task(world, script="echo $$; {}; true", arguments="", flags=()):
    (world.scratch / "task.py").write_text(TASK)
    run = start(world, "-c", script.format(f"{PYTHON} task.py {arguments}"), flags=flags)
    run.task = int(run.line())
    return run


def check_that_the_lock_stays_for_the_task(world, run):
    until(lambda: [each["pid"] for each in world.lock()["holders"][0]["remaining"]] == [run.task])
    assert f"until the end of pid {run.task} (python3)" in world.cli("status").stdout
    assert str(run.task) in world.cli("run", "--verbose", "-n", "L", "true", status=1).stderr
    heir = world.await_waiter(world.spawn("fairlock", "run", "L", "-c",
                                          f"! kill -0 {run.task} 2>&-"))
    run.stdin.close()
    heir.end()


@pytest.mark.parametrize("ending", [signal_the_wrapper, signal_the_group, kill_the_group,
                                    kill_the_shell, kill_wrapper_then_shell, signal_the_keeper])
@pytest.mark.parametrize("flags", [[], ["-o"], ["-s"]], ids=str)
def test_the_lock_stays_for_what_remains_of_a_job_that_was_ended(world, ending, flags):
    world.daemon()
    run = start_task(world, arguments="own-group" * (ending is kill_the_group), flags=flags)
    status = ending(run)
    assert run.wait() == status
    check_that_the_lock_stays_for_the_task(world, run)
    run.end(status)
    assert world.findings() == {"owner_died": 1}


@pytest.mark.parametrize("ending", [signal_the_wrapper, signal_the_group])
def test_it_stays_too_if_the_command_traps_the_signal_and_exits_with_0(world, ending):
    run = start_task(world, "trap 'exit 0' TERM; echo $$; exec 3<&0; {} <&3 & wait")
    ending(run)
    assert run.wait() == 0
    check_that_the_lock_stays_for_the_task(world, run)


def test_it_stays_too_if_a_shell_in_between_is_killed(world):
    run = start_task(world, "sh -c 'echo $$; {}; true' 2>&-; exit $?")
    kill_the_shell(run)
    assert run.wait() == 137
    check_that_the_lock_stays_for_the_task(world, run)
    run.end(137)


def test_the_wrapper_does_the_work_of_a_killed_keeper(world):
    run = start_task(world)
    os.kill(run.keeper, signal.SIGKILL)
    until(lambda: run.command in children_of(run.pid))
    run.terminate()
    check_that_the_lock_stays_for_the_task(world, run)
    run.end(143)


def test_it_stays_too_if_timeout_ends_a_shell_inside(world):
    run = start_task(world, "timeout 1h sh -c 'echo $PPID; {}; true'")
    os.kill(run.command, signal.SIGALRM)
    assert run.wait() == 124
    check_that_the_lock_stays_for_the_task(world, run)
    run.end(124)


def test_a_signal_to_the_wrapper_and_at_once_to_its_group_is_one_signal(world):
    run = start(world, PYTHON, "-c", REPORT_SIGNALS)
    witness = run.helpers[1]
    os.kill(witness, signal.SIGSTOP)
    run.terminate()
    until(lambda: not int(Path(f"/proc/{run.pid}/status").read_text().split("ShdPnd:")[1][:17], 16)
          >> signal.SIGTERM - 1 & 1)
    os.killpg(run.pid, signal.SIGTERM)
    os.kill(witness, signal.SIGCONT)
    assert run.line() == "15"
    run.send_signal(signal.SIGUSR1)
    assert run.line() == "10"
    run.send_signal(signal.SIGUSR2)
    assert run.line() == "end"


@pytest.mark.parametrize("inner", ["", "fairlock run M"])
def test_descendants_that_fork_and_exit_in_a_chain_are_not_lost(world, inner):
    chain = ("import os\nos.closerange(3, 1000)\nprint(flush=True)\n"
             "while not os.path.exists('stop'):\n    os.fork() and os._exit(0)\n")
    (world.scratch / "chain.py").write_text(chain)
    run = start(world, *inner.split(), "sh", "-c", f"echo $$; {PYTHON} chain.py; exec cat")
    assert run.line() == ""
    run.terminate()
    assert run.wait() == 143
    world.cli("run", "-w", "500ms", "L", "true", status=1)
    (world.scratch / "stop").touch()
    world.cli("run", "L", "true")
    run.end(143)


@pytest.mark.parametrize("ending", [signal_the_wrapper, signal_the_group, kill_the_shell])
def test_a_daemon_keeps_nothing_however_the_job_ends(world, ending):
    run = start(world, "-c", LEAVE_A_DAEMON + "echo $$; echo $!; exec sleep 1000")
    child = int(run.line())
    until(lambda: os.getsid(child) == child)
    status = ending(run)
    assert run.wait() == status and is_free(world) and not has_ended(child)
    run.end(status)


@pytest.mark.parametrize("prodded", [False, True])
def test_a_normal_exit_frees_the_lock_at_once(world, prodded):
    run = start(world, "-c", "trap 'exit 3' USR1; exec 3<&0; cat <&3 & echo $$; echo $!;"
                + ("wait" if prodded else "until [ -e go ]; do sleep 0.01; done; exit 3"))
    child = int(run.line())
    run.send_signal(signal.SIGUSR1) if prodded else (world.scratch / "go").touch()
    assert run.wait() == 3 and is_free(world) and not has_ended(child)
    run.end(3)


def test_close_passes_no_descriptor_and_the_command_cannot_outlive_its_protection(world):
    listing = ["sh", "-c", "ls /proc/$$/fd"]
    assert world.cli("run", "-o", "L", *listing).stdout == world.call(*listing).stdout
    run = start(world, "sh", "-c", "echo $$; exec cat", flags=["-o"])
    for pid in run.pid, run.keeper:
        os.kill(pid, signal.SIGKILL)
    until(lambda: has_ended(run.command))
    run.end(-signal.SIGKILL)
    assert world.cli("run", "L", "-c", TELL).stdout == "1\n"


def test_only_an_exclusive_success_clears_the_news_of_a_death(world):
    world.cli("run", "L", "-c", "kill -KILL $$", status=137)
    for mode, told in ("-s", "1"), ("-s", "1"), ("-x", "1"), ("-s", "no"):
        assert world.cli("run", mode, "L", "-c", TELL).stdout == told + "\n"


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

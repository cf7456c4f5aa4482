"""`fairlock run` beside flock(1); names, options and messages."""

import re
import subprocess
from pathlib import Path

import pytest
from world import beside, in_small_shm, needs_root, until

SIDE_BY_SIDE = [
    "L true", "L false", "L -c 'exit 7'", "L --command 'echo a  b'", "L echo -n -c x",
    "-- L echo x", "L sh -c 'kill -TERM $$'", "L sh -c 'kill -INT $$'", "L no-such-command",
    "L /etc/passwd", "L ./no-shebang", "L cat", "-x L true", "-e L true", "--exclusive L true",
    "-s L true", "--shared L true", "-s -x L true", "-o L true", "--close L true", "-sn L true",
    "--nb L true", "--nonblock L true", "--nonblocking L true", "-w 0 L true", "-w.05 L true",
    "--wait 0.05 L true", "--timeout=0.05 L true", "-n -w 100 L true", "-w 100 -n L true",
    "-n -E 42 L true", "-E 0 -n L false", "--conflict-exit-code 9 -w 0.05 L true", "-E 300 L true",
    "-w x L true", "-Z L true", "", "L -c", "L -c a b",
]


@pytest.mark.parametrize("held", [None, "-x", "-s"])
def test_the_same_words_give_the_same_results_as_flock(world, held):
    script = world.scratch / "no-shebang"
    script.write_text("echo from a script\n")
    script.chmod(0o755)
    if held:
        world.hold(held)
        assert world.spawn("flock", held, "L", "sh", "-c", "echo in; cat").line() == "in"
    for words in SIDE_BY_SIDE:
        if held and not any(flag in words.split("L")[0] for flag in ["-n", "-w", "-t", "-sn"]):
            words = "-n " + words
        ours, theirs = (world.call("sh", "-c", f"{program} {words}", status=None, input="input\n")
                        for program in ("fairlock run", "flock"))
        assert (ours.returncode, ours.stdout) == (theirs.returncode, theirs.stdout), words
        assert bool(ours.stderr) == bool(theirs.stderr), words


@pytest.mark.parametrize("arguments, advice", [
    (["9"], "fairlock run NAME -c"), (["-n", "200"], "fairlock run NAME -c"),
    (["-u", "9"], "end the command"), (["--unlock", "9"], "end the command"),
    (["-F", "L", "true"], "leave it out"), (["--no-fork", "L", "true"], "leave it out"),
])
def test_what_cannot_be_done_is_refused_with_advice(world, arguments, advice):
    result = world.cli("run", *arguments, status=64)
    assert advice in result.stderr and result.stderr.count("\n") == 1


def test_durations_have_units_and_either_decimal_mark(world):
    world.hold()
    for duration in "0,01", "10ms", "0.0002m", "0m 0.01 SEC", "00:00:00.01":
        assert world.cli("run", "-w", duration, "L", "true", status=1).stderr == ""
    assert "means 1.0 s" in world.cli("run", "-w", "1,000", "L", "true", status=1).stderr


def test_access_that_cannot_be_given_is_warned_of(world):
    for flags in ["--mode", "g+rw"], ["--mode", "660"], []:
        assert world.cli("run", *flags, "L", "true").stderr == ""
    for flags in ["--mode", "666"], ["--group", "12345"]:
        assert "ignored: the lock exists with mode 0660" in world.cli("run", *flags, "L",
                                                                      "true").stderr


@pytest.mark.parametrize("command", [
    "fairlock run L no-such-command", "fairlock run --bogus", "fairlock remove absent",
    "fairlockd check absent", "fairlock top --bogus", "fairlock run --verbose L true"])
def test_a_message_takes_one_write(world, command):
    result = world.call("strace", "-e", "trace=write,writev", "-o", "calls", *command.split(),
                        env={"ASAN_OPTIONS": "detect_leaks=0"}, status=None)
    writes = re.findall(r"writev?\(2,", (world.scratch / "calls").read_text())
    assert len(writes) == result.stderr.count("\n") == 1


def test_the_shell_is_the_users(world):
    assert "bash" in world.cli("run", "L", "-c", "echo $0", env={"SHELL": "/bin/bash"}).stdout


def test_verbose_says_why_on_standard_error(world):
    holder = world.hold("--label", "nightly backup")
    busy = world.cli("run", "--verbose", "-n", "L", "true", status=1)
    assert "busy" in busy.stderr and f"pid {holder.pid} for" in busy.stderr and busy.stdout == ""
    late = world.cli("run", "--verbose", "-w", "20ms", "L", "true", status=1).stderr
    assert "timed out" in late.splitlines()[-1] and "nightly backup" in late.splitlines()[-1]
    first = world.await_waiter(world.spawn("fairlock", "run", "L", "true"))
    second = world.spawn("fairlock", "run", "--verbose", "L", "true", stderr=subprocess.PIPE)
    assert "place 2 of 2" in second.line(second.stderr)
    first.terminate()
    first.end(143)
    assert "place 1 of 1" in second.line(second.stderr)
    holder.end()
    second.end()
    rest = second.stderr.read().decode()
    assert "acquired after" in rest and "\033" not in rest


def test_a_long_wait_is_silent_off_a_terminal(world):
    world.hold()
    result = world.cli("run", "-w", "1.2", "L", "true", status=1)
    assert result.stdout == result.stderr == ""


NAMES = ["/var/lock/db", "müller job", "日本語", "a.b", "a%2Eb", "..", "-dash", "x" * 1024,
         "x" * 1023 + "y", "é" * 512, "line\nbreak", "\033]0;title\a\u009b2J", "bad\udcffbyte"]


def test_any_name_works_and_is_its_own_lock(world):
    world.daemon()
    for name in NAMES:
        world.hold("-n", "--label", name, name=name)
    for name in NAMES:
        busy = world.cli("run", "--verbose", "-n", "--", name, "true", status=1).stderr
        text = busy + world.cli("status", "--", name).stdout
        assert all(each == "\n" or each.isprintable() for each in text)
    expected = {name.replace("\udcff", "\\xff") for name in NAMES}
    assert {lock["name"] for lock in world.status()["locks"] if lock["audit"]} == expected
    assert world.segment("%2Fvar%2Flock%2Fdb").exists()
    assert world.lock("é" * 512)["holders"][0]["label"] == "é" * 127


@needs_root
@pytest.mark.parametrize("count", [100, pytest.param(1000, marks=pytest.mark.exhaustive)])
def test_queued_commands_fit_in_64_mb_and_run_one_at_a_time(world, count):
    holder = world.spawn(*in_small_shm("64m"), "fairlock", "run", "L", "sh", "-c", "echo; cat")
    assert holder.line() == ""
    (world.scratch / "number").write_text("0\n")
    command = f"cd {world.scratch}; read n <number; echo $((n+1)) >number"
    runs = [world.spawn(*beside(holder), "fairlock", "run", "L", "sh", "-c", command,
                        stdin=subprocess.DEVNULL, stdout=None) for _ in range(count)]
    until(lambda: f'"waiter_count": {count},'
          in world.call(*beside(holder), "fairlock", "status", "--json").stdout)
    segment = Path(f"/proc/{holder.pid}/root{world.segment()}")
    assert segment.stat().st_blocks * 512 < 8 << 20
    for run in holder, *runs:
        run.end()
    assert (world.scratch / "number").read_text() == f"{count}\n"

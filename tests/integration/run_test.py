"""`fairlock run` beside flock(1); names, nesting, `remove` and `prune`."""

import subprocess
from pathlib import Path

import pytest
from world import SANITIZED, beside, in_small_shm, needs_root, until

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
    for duration in "0,01", "10ms", "0.0002m":
        assert world.cli("run", "-w", duration, "L", "true", status=1).stderr == ""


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


@pytest.mark.parametrize("outer, inner, status", [
    ("", "fairlock run L true", 75),
    ("", "env -i PATH=$PATH FAIRLOCK_NAMESPACE=$FAIRLOCK_NAMESPACE fairlock run L true", 75),
    ("", "fairlock run M fairlock run -w 1h L true; exit", 75),
    ("", "fairlock run -s L true", 75),
    ("-s", "fairlock run L true", 75),
    ("-j2", "fairlock run L fairlock run L true", 75),
    ("", "fairlock run -n L true", 1),
    ("", "fairlock run M true", 0),
    ("-s", "fairlock run -s L true", 0),
    ("-j2", "fairlock run L true", 0),
])
def test_nesting_fails_only_where_it_would_wait_for_ever(world, outer, inner, status):
    result = world.cli("run", *outer.split(), "L", "-c", inner, status=status)
    assert ("ancestor" in result.stderr) == (status == 75)


def test_a_nested_reader_behind_a_waiting_writer_fails(world):
    outer = world.spawn("fairlock", "run", "-s", "L", "-c", "echo in; cat; fairlock run -s L true")
    assert outer.line() == "in"
    world.await_waiter(world.spawn("fairlock", "run", "L", "true"))
    outer.end(75)


def test_a_child_that_outlives_the_command_may_queue_for_the_same_lock(world):
    script = "exec 3<&0; (read go <&3; fairlock run L echo again) &"
    outer = world.spawn("fairlock", "run", "L", "sh", "-c", script)
    outer.wait()
    outer.stdin.write(b"go\n")
    assert outer.line() == "again"


def test_remove_and_prune_spare_what_is_in_use(world):
    daemon = world.daemon()
    for name in "idle", "other", "damaged":
        world.cli("create", name)
    world.segment("damaged").write_bytes(b"junk")
    world.hold(name="held")
    world.actor("open")
    for name in "held", "open":
        assert "in use" in world.cli("remove", name, status=75).stderr
    world.cli("remove", "idle")
    assert "no such lock" in world.cli("remove", "idle", status=1).stderr
    assert world.cli("prune").stdout == "Removed 2 locks; kept 2 in use.\n"
    assert sorted(world.segments()) == [str(world.segment(name)) for name in ("held", "open")]
    assert {each["lock"] for each in daemon.findings()} <= {"damaged"}


def test_pruning_without_pause_never_lets_two_in(world):
    daemon = world.daemon()
    (world.scratch / "number").write_text("0\n")
    pruner = world.spawn("sh", "-c", "while [ ! -e done ]; do fairlock prune || exit; done",
                         stdout=subprocess.DEVNULL)
    loop = ("for i in $(seq 100); do "
            "fairlock run L sh -c 'read n <number; echo $((n+1)) >number' || exit; done")
    for worker in [world.spawn("sh", "-c", loop) for _ in range(3)]:
        worker.end()
    (world.scratch / "done").touch()
    pruner.end()
    assert (world.scratch / "number").read_text() == "300\n" and daemon.findings() == []


@needs_root
def test_1000_queued_commands_fit_in_64_mb_and_run_one_at_a_time(world):
    count = 200 if SANITIZED else 1000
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

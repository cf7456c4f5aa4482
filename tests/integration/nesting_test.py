"""A `run` inside the job of another `run` on the same lock."""

import os
import signal

import pytest
from world import MS, REAL_ALGORITHMS, has_ended, until

PYTHON = "/usr/bin/python3 -c 'import subprocess as s, sys; r = \"fairlock run L\".split(); {}'"


@pytest.mark.parametrize("outer, inner, status", [
    ("", "fairlock run L true", 75),
    ("", "exec fairlock run L true", 75),
    ("", "env -i PATH=$PATH FAIRLOCK_NAMESPACE=$FAIRLOCK_NAMESPACE fairlock run L true", 75),
    ("", "fairlock run M fairlock run -w 1h L true; exit", 75),
    ("", "timeout 1h fairlock run L true", 75),
    ("", "x=$(fairlock run L true)", 75),
    ("", "bash -o pipefail -c 'fairlock run L true | cat | cat'", 75),
    ("", "bash -o pipefail -c 'fairlock run L true 2>&1 >/dev/null | cat >&2'", 75),
    ("", "fairlock run L true & wait $!", 75),
    ("", "fairlock run L true & p=$!; sleep 1000 & wait $p; s=$?; kill $!; exit $s", 75),
    ("", "sleep 1000 & fairlock run L true; s=$?; kill $!; exit $s", 75),
    ("", PYTHON.format('sys.exit(s.call(r + ["true"]))'), 75),
    ("", PYTHON.format('p = s.run(r + ["true"], capture_output=True, text=True);'
                       'sys.stderr.write(p.stderr); sys.exit(p.returncode)'), 75),
    ("", "fairlock run -s L true", 75),
    ("-s", "fairlock run L true", 75),
    *((f"--algorithm {each}", "fairlock run L true", 75) for each in REAL_ALGORITHMS),
    ("-j2", "fairlock run L fairlock run L true", 75),
    ("", "fairlock run -n L true", 1),
    ("", "fairlock run M true", 0),
    ("-s", "fairlock run -s L true", 0),
    ("-j2", "fairlock run L true", 0),
])
def test_nesting_fails_only_where_it_would_wait_for_ever(world, outer, inner, status):
    result = world.cli("run", *outer.split(), "L", "-c", inner, status=status)
    assert ("ancestor" in result.stderr) == (status == 75)


@pytest.mark.parametrize("script", [
    "fairlock run L echo again & cat",
    "fairlock run L echo again & read line; true",
    "(fairlock run L echo again; true) | cat & cat",
    "bash -c 'fairlock run L echo again & read -t 1000 line; true'",
    PYTHON.format('s.Popen(r + ["echo", "again"]); sys.stdin.read()'),
])
def test_one_in_the_background_gets_in_once_its_ancestor_ends(world, script):
    daemon = world.daemon()
    outer = world.spawn("fairlock", "run", "L", "sh", "-c", script)
    until(lambda: any(each["waited_ns"] > 900 * MS for each in world.lock()["waiters"]))
    assert outer.is_silent()
    outer.end()
    assert outer.line() == "again" and daemon.findings() == []


def test_a_child_that_outlives_the_command_may_queue_for_the_same_lock(world):
    script = "exec 3<&0; (read go <&3; fairlock run L echo again) &"
    outer = world.spawn("fairlock", "run", "L", "sh", "-c", script)
    outer.wait()
    outer.stdin.write(b"go\n")
    assert outer.line() == "again"


@pytest.mark.parametrize("inner, said", [
    ("fairlock run L echo again", "again"),
    ("(fairlock run L true 2>&-; echo $?)", "75"),
    ("yes | fairlock run L true 2>&1 | cut -c 1-8", "fairlock"),
])
def test_one_that_remains_of_a_killed_job_does_not_wedge_the_lock(world, inner, said):
    outer = world.spawn("fairlock", "run", "L", "sh", "-c", f"{inner} & read line")
    until(lambda: world.pids("waiters"))
    outer.terminate()
    assert outer.line() == said
    outer.end(143)
    world.cli("run", "L", "true")


def reader_with_a_writer_behind(world, script):
    outer = world.spawn("fairlock", "run", "-s", "L", "-c", f"echo $$; read go; {script}")
    outer.command = int(outer.line())
    writer = world.await_waiter(world.spawn("fairlock", "run", "L", "echo", "wrote"))
    outer.stdin.write(b"go\n")
    return outer, writer


@pytest.mark.parametrize("inner", ["fairlock run -s L", "fairlock run -n -s L",
                                   "fairlock run -s L fairlock run -s -o L"])
def test_a_nested_reader_runs_though_a_writer_is_queued(world, inner):
    daemon = world.daemon()
    outer, writer = reader_with_a_writer_behind(world, inner + " sh -c 'echo in; cat; exit 4'")
    assert outer.line() == "in" and writer.is_silent()
    outer.end(4)
    assert writer.line() == "wrote" and world.findings() == {} and daemon.findings() == []


@pytest.mark.parametrize("ending", ["exits", "is killed", "loses its wrapper"])
def test_a_nested_reader_stays_protected_after_its_ancestor(world, ending):
    os.mkfifo(world.scratch / "gate")
    outer, writer = reader_with_a_writer_behind(
        world, "setsid fairlock run -s L sh -c 'echo $$; cat gate; fairlock run -s L echo deeper'"
        " & read line")
    inner = int(outer.line())
    if ending == "is killed":
        os.kill(outer.command, signal.SIGKILL)
    elif ending == "loses its wrapper":
        outer.kill()
    outer.end({"exits": 1, "is killed": 137, "loses its wrapper": -9}[ending])
    until(lambda: has_ended(outer.command))
    world.cli("run", "-w", "300ms", "L", "true", status=1)
    assert writer.is_silent()
    if ending == "exits":
        assert [each["pid"] for each in world.lock()["holders"][0]["remaining"]] == [inner]
    (world.scratch / "gate").write_text("")
    assert outer.line() == "deeper" and writer.line() == "wrote" and has_ended(inner)

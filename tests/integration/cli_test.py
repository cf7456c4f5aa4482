"""`create`, `status`, the plain `run`, and bad usage."""

import subprocess

import pytest

KINDS = {"overlap", "overtake", "starvation", "stall", "deadlock", "long_hold", "owner_died",
         "segment_lost", "bypassed", "stopped_holder"}


@pytest.mark.parametrize("arguments, cause", [
    ([], "command is missing"),
    (["frobnicate"], "frobnicate"),
    (["--bogus"], "--bogus"),
    (["run", "--bogus", "L", "true"], "--bogus"),
    (["run", "-z", "L", "true"], "-z"),
    (["run", "--verbose=1", "L", "true"], "--verbose takes no value"),
    (["run", "-w"], "-w needs a value"),
    (["run", "-w", "soon", "L", "true"], "soon"),
    (["run", "-E", "256", "L", "true"], "256"),
    (["run", "--max-hold", "0", "L", "true"], "--max-hold must be longer than 0"),
    (["run"], "name is missing"),
    (["run", "L"], "command to run is missing"),
    (["run", "", "true"], "empty"),
    (["run", "x" * 1025, "true"], "1024"),
    (["run", "--namespace", "a/b", "L", "true"], "namespace"),
    (["create", "L", "--capacity", "4097"], "4096"),
    (["create", "L", "--capacity", "-1"], "-1"),
    (["create", "L", "--capacity", "2", "--permits", "3"], "capacity"),
    (["create", "L", "--algorithm", "\033[2J"], "\\x1b[2J"),
    (["create", "L", "--algorithm", "none"], "stress"),
    (["create", "L", "--mode", "999"], "999"),
    (["create", "L", "--mode", "u-w"], "owner"),
    (["create", "L", "--mode", "g+rw,"], "g+rw,"),
    (["run", "-w", "05:00", "L", "true"], "00:05:00"),
    (["help", "frobnicate"], "frobnicate"),
    (["create", "L", "--group", "no-such-group"], "no-such-group"),
    (["create", "L", "M"], "'M'"),
    (["status", "--jsno"], "--jsno"),
    (["stress", "--processes", "0"], "--processes"),
    (["stress", "--iterations", "1e3"], "1e3"),
    (["stress", "--iterations", "5", "--duration", "1"], "not both"),
    (["stress", "--algorithm", "magic"], "magic"),
])
def test_bad_usage_gets_one_line_and_status_64(world, arguments, cause):
    result = world.cli(*arguments, status=64)
    assert result.stdout == "" and result.stderr.count("\n") == 1 and cause in result.stderr
    assert world.segments() == []


def test_a_bad_audit_setting_is_named(world):
    result = world.cli("run", "L", "true", env={"FAIRLOCK_AUDIT": "maybe"}, status=64)
    assert "FAIRLOCK_AUDIT" in result.stderr


@pytest.mark.parametrize("setting, recorded", [("off", 0), ("OFF", 0), ("false", 0), ("On", 1),
                                               ("Strict", 1), ("", 1)])
def test_the_audit_setting_may_be_a_word(world, setting, recorded):
    world.daemon()
    world.cli("run", "L", "true", env={"FAIRLOCK_AUDIT": setting})
    assert world.audit()["intervals"] == recorded


@pytest.mark.parametrize("typed, mode", [("g+rw", 0o660), ("a+rw", 0o666), ("u=rw,go=r", 0o644),
                                         ("+rw,o-w", 0o664), ("660", 0o660)])
def test_modes_and_algorithms_may_be_typed_as_people_do(world, typed, mode):
    world.cli("create", "L", "--mode", typed, "--algorithm", "Filter")
    assert world.segment().stat().st_mode & 0o777 == mode and world.lock()["algorithm"] == "filter"


@pytest.mark.parametrize("topic", [[], ["run"], ["top"]])
def test_help_is_a_command_too(world, topic):
    assert world.cli("help", *topic).stdout == world.cli(*topic, "--help").stdout != ""


def test_create_is_repeatable_but_refuses_other_settings(world):
    for _ in range(2):
        world.cli("create", "L", "--algorithm", "filter", "--capacity", "9")
    lock = world.lock()
    assert (lock["algorithm"], lock["capacity"], lock["permits"]) == ("filter", 9, 1)
    assert world.segment().stat().st_mode & 0o777 == 0o600
    assert "filter" in world.cli("create", "L", "--algorithm", "bakery", status=65).stderr
    assert "0600" in world.cli("create", "L", "--mode", "0660", status=65).stderr


def test_status_shows_the_queue_without_a_daemon(world):
    assert "No locks" in world.cli("status").stdout
    holder = world.hold("--label", "first job")
    waiter = world.await_waiter(world.spawn("fairlock", "run", "L", "sleep", "0"))
    status = world.status()
    lock, = status["locks"]
    assert status["daemon"] is False and lock["audit"] is None
    assert (lock["algorithm"], lock["capacity"], lock["permits"]) == ("bakery", 1024, 1)
    (held,), (waiting,) = lock["holders"], lock["waiters"]
    assert (held["pid"], held["label"], held["mode"]) == (holder.pid, "first job", "exclusive")
    assert (waiting["pid"], waiting["label"]) == (waiter.pid, "sleep 0")
    assert held["held_ns"] > waiting["waited_ns"] > 0
    table = world.cli("status").stdout
    assert "first job" in table and "waiting #1" in table and "\033" not in table


def test_status_lists_every_kind_of_finding_for_a_lock_just_made(world):
    world.daemon()
    world.cli("create", "L", env={"FAIRLOCK_AUDIT": "0"})
    assert world.audit()["findings"] == dict.fromkeys(KINDS, 0)


def test_300_commands_take_turns_and_all_are_audited(world):
    world.daemon()
    number = world.scratch / "number"
    number.write_text("0\n")
    runs = [world.spawn("fairlock", "run", "L", "sh", "-c", "read n <number; echo $((n+1)) >number",
                        stdin=subprocess.DEVNULL, stdout=None) for _ in range(300)]
    for run in runs:
        run.end()
    audit = world.audit()
    assert (number.read_text(), audit["intervals"], audit["unaudited"]) == ("300\n", 300, 0)
    assert world.findings() == {}


def test_output_that_cannot_be_written_is_an_error(world):
    assert "cannot write" in world.call("sh", "-c", "fairlock status >/dev/full", status=74).stderr

"""`run` and `stress` as a person at a terminal meets them."""

import os
import re
import termios

import pytest
from terminal import Terminal
from world import state_of, until


@pytest.fixture
def terminal(world):
    with Terminal(world) as opened:
        yield opened


def test_a_waiter_is_told_why_and_the_line_is_kept_up_to_date(world, terminal):
    holder = world.hold("--label", "backup \033[2Jjob")
    first = world.await_waiter(world.spawn("fairlock", "run", "L", "true"))
    terminal.type("fairlock run L echo got-$((6*7))")
    screen = terminal.await_text("place 2 of 2")
    assert re.search(rf"held by pid {holder.pid} for [\d.]+ s \(backup \\x1b\[2Jjob\)", screen)
    first.terminate()
    first.end(143)
    assert "place 2" not in terminal.await_text("place 1 of 1")
    holder.end()
    assert "waiting" not in terminal.await_text("got-42")


def test_ctrl_c_leaves_the_queue_and_ends_a_loop(world, terminal):
    world.hold()
    terminal.type("while true; do fairlock run L true; done")
    until(lambda: world.pids("waiters"))
    terminal.press("C-c")
    terminal.type("echo status-$?")
    terminal.await_text("status-130")
    assert world.pids("waiters") == []


def test_ctrl_z_leaves_the_queue_and_fg_rejoins(world, terminal):
    holder = world.hold()
    terminal.type("fairlock run L echo got-$((6*7))")
    waiter, = until(lambda: world.pids("waiters"))
    terminal.press("C-z")
    terminal.await_text("Stopped")
    assert world.pids("waiters") == []
    holder.end()
    holder = world.hold()
    terminal.type("fg")
    until(lambda: world.pids("waiters") == [waiter])
    holder.end()
    terminal.await_text("got-42")


def test_the_command_has_the_terminal_and_its_keys(world, terminal):
    (world.scratch / "job").write_text("""
        trap 'n=$((n+1)); echo interrupt-$n' INT
        test -t 0 && test -t 1 && echo $$ >shell && echo has-terminal
        while [ "$line" != end ]; do read line </dev/tty && echo read-$line; done
        echo total-$n
    """)
    terminal.type("fairlock run L sh job")
    terminal.await_text("has-terminal")
    # A shell that is signalled just before it reads runs its trap only after the read.
    until(lambda: state_of(int((world.scratch / "shell").read_text())) == "S")
    terminal.press("C-c")
    terminal.await_text("interrupt-1")
    terminal.press("C-z")
    terminal.await_text("Stopped")
    assert world.lock()["holders"][0]["stopped"]
    terminal.type("fg")
    until(lambda: not world.lock()["holders"][0]["stopped"])
    terminal.type("end")
    terminal.await_text("total-1")


def test_ctrl_c_during_the_command_ends_a_loop(world, terminal):
    terminal.type("while true; do fairlock run L sh -c 'echo in-$((6*7)); exec cat'; done")
    terminal.await_text("in-42")
    terminal.press("C-c")
    until(lambda: not world.pids("holders"))
    terminal.type("echo status-$?")
    terminal.await_text("status-130")


def test_a_waiter_whose_terminal_is_frozen_still_takes_its_turn(world):
    master, slave = os.openpty()
    termios.tcflow(slave, termios.TCOOFF)
    holder = world.hold()
    waiter = world.spawn("fairlock", "run", "--verbose", "L", "echo", "ran", stderr=slave)
    world.await_waiter(waiter)
    holder.end()
    assert waiter.line() == "ran"
    os.close(master)
    os.close(slave)


def test_stress_shows_progress_then_a_verdict_in_colour_unless_told_not_to(world, terminal):
    for setting, coloured in ("", True), ("NO_COLOR=1", False):
        terminal.type(f"clear; {setting} fairlock stress --duration 1h")
        terminal.await_text("findings so far: none")
        terminal.press("C-c")
        assert "so far" not in terminal.await_text("CLEAN")
        assert ("\033[32m" in terminal.screen("-e")) == coloured

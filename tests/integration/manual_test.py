"""The tutorial's commands, typed into one shell, and the manual's links."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from world import TREE, is_readable, until

MANUAL = TREE / "share/doc/fairlock"
END = "-- the command has ended --"
# These only look, so they can be repeated until what they look at has happened.
LOOKS = ("fairlock status", "fairlock history", "cat ")


def essentials(text):
    """Without what differs from run to run, and without the shell's news of its jobs."""
    text = re.sub(r"(?m)^(\[\d+\].*|bash: line \d+: +\d+ Killed.*|Killed)$", "", text)
    text = re.sub(r"namespace \S+", "namespace", text)
    text = re.sub(r"\|[ .#]*#[ .#]*\|", "|#|", text)
    text = re.sub(r"[\d.]+ (ns|us|ms|s)\b|\d[\d,:-]*\d{2}", "N", text)
    return "".join(" ".join(line.split()) + "\n" for line in text.splitlines() if line.strip())


def matches(expected, output):
    pattern = re.escape(essentials(expected)).replace(re.escape("...\n"), r"(.*\n)*")
    return re.fullmatch(pattern, essentials(output))


class Shell:
    def __init__(self, world):
        self.bash = world.spawn("bash", stderr=subprocess.STDOUT)
        self.type("set -m")

    def type(self, command):
        self.bash.stdin.write(f"{command}\necho '{END}'\n".encode())
        return "".join(line + "\n" for line in iter(self.bash.line, END))

    def more(self):
        return self.bash.line() + "\n" if is_readable(self.bash.stdout, 0) else ""


@pytest.fixture
def shell(world):
    prefix = world.scratch / "prefix"
    world.call(Path("tools/copy-tree").absolute(), TREE, prefix, prefix)
    world.environment["PKG_CONFIG_PATH"] = f"{prefix}/lib/pkgconfig"
    started = Shell(world)
    yield started
    started.type("for each in $(jobs -p); do kill -9 -- -$each; done")


def queue_length(world):
    lock = world.lock("db")
    return len(lock["holders"]) + sum(bool(each["rank"]) for each in lock["waiters"])


def follow(world, shell, command, expected):
    is_queueing = command.startswith("fairlock run") and command.endswith("&")
    before = queue_length(world)
    output = shell.type(command)
    if is_queueing:
        until(lambda: queue_length(world) > before)

    def has_come():
        nonlocal output
        if not matches(expected, output):
            output = shell.type(command) if command.startswith(LOOKS) else output + shell.more()
        return matches(expected, output)

    try:
        if command.startswith(LOOKS) or command.endswith("&"):
            until(has_come, patience=60)
    finally:
        assert matches(expected, output), f"$ {command}\n{output}"


def test_the_tutorial_does_what_it_says(world, shell):
    page = (MANUAL / "tutorial.md").read_text().replace("tutorial-$UID", world.namespace)
    typed = 0
    for name, language, block in re.findall(r"(?:Save this as `(\S+)`.*\n\n)?```(\w+)\n([^`]*)```",
                                            page):
        if language != "console":
            (world.scratch / "fairlock-tutorial" / name).write_text(block)
        for command, expected in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block):
            follow(world, shell, command, expected)
            typed += 1
    assert typed == page.count("\n$ ") > 20
    assert world.segments() == [] and os.listdir(world.scratch / ".local/state/fairlock") == []


def anchors(page):
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"(?m)^#+ (.*)", page.read_text())}


def test_every_link_between_the_pages_leads_somewhere():
    links = [(page, *link) for page in MANUAL.glob("*.md")
             for link in re.findall(r"\]\((?!\.\./)([^)#]*)#?([^)]*)\)", page.read_text())]
    assert len(links) > 50
    for page, path, anchor in links:
        target = MANUAL / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, path)

"""fairlockd --all-users, with a /dev/shm and a /var/lib of its own."""

import json
import os
import pwd
import signal
from pathlib import Path

import pytest
from world import (Server, as_user, beside, children_of, has_ended, needs_root, status_number,
                   until)

pytestmark = needs_root
WWW, NOBODY = (pwd.getpwnam(each).pw_uid for each in ("www-data", "nobody"))
MOUNTS = 'for each in /dev/shm /var/lib /root; do mount -t tmpfs tmpfs $each; done; exec "$@"'


class Host:
    def __init__(self, world):
        self.world = world.open_to_others()
        for each in "FAIRLOCK_NAMESPACE", "HOME":
            del world.environment[each]
        self.root = world.spawn("unshare", "--mount", "sh", "-c", MOUNTS, "sh", "sh", "-c",
                                "echo in; exec cat")
        assert self.root.line() == "in"

    def start(self, *options):
        self.supervisor = self.spawn(0, "fairlockd", "--all-users", *options, kind=Server,
                                     stderr=-1)
        assert "each user" in self.supervisor.line(self.supervisor.stderr)

    def spawn(self, uid, *command, **options):
        return self.world.spawn(*beside(self.root), *as_user(uid), *command, **options)

    def call(self, uid, *command, **options):
        return self.world.call(*beside(self.root), *as_user(uid), *command, **options)

    def turns(self, uid):
        found = json.loads(self.call(uid, "fairlock", "history", "--json").stdout)
        return [(turn["lock"], turn["outcome"]) for turn in found["turns"]]

    def daemons(self):
        return {status_number(pid, "Uid"): pid for pid in children_of(self.supervisor.pid)
                if not has_ended(pid)}

    def has_daemon(self, uid):
        return json.loads(self.call(uid, "fairlock", "status", "--json").stdout)["daemon"]


@pytest.fixture
def host(world):
    return Host(world)


def test_a_users_first_job_is_on_record_though_they_have_no_home(host):
    host.start("--idle", "1s")
    host.call(WWW, "fairlock", "flock", "/dev/shm/f", "true")
    host.call(NOBODY, "fairlock", "run", "L", "false", status=1)
    expected = {WWW: [("/dev/shm/f", "ok")], NOBODY: [("L", "failed")]}
    assert {uid: host.turns(uid) for uid in expected} == expected
    for uid in expected:
        until(lambda: host.call(uid, "test", "-s", f"/var/lib/fairlock/users/{uid}/u{uid}.db",
                                status=None).returncode == 0)
    host.call(WWW, "ls", f"/var/lib/fairlock/users/{NOBODY}", status=2)
    until(lambda: not host.daemons())
    assert "No daemon" not in host.call(NOBODY, "fairlock", "status").stdout
    host.call(0, "sh", "-c", "rm /dev/shm/fairlock.*")
    assert {uid: host.turns(uid) for uid in expected} == expected


def test_it_finds_those_who_came_first_and_opens_nothing_of_theirs(host):
    holder = host.spawn(WWW, "fairlock", "run", "L", "-c", "echo in; cat")
    assert holder.line() == "in"
    tracer = host.spawn(0, "strace", "-e", "trace=open,openat", "-o", host.world.scratch / "opened",
                        "fairlockd", "--all-users")
    until(lambda: host.has_daemon(WWW))
    supervisor, = children_of(tracer.pid)
    daemon, = children_of(supervisor)
    assert f"Uid:\t{WWW}\t{WWW}\t{WWW}" in Path(f"/proc/{daemon}/status").read_text()
    host.call(WWW, "ls", f"/proc/{daemon}/fd", status=2)
    os.kill(supervisor, signal.SIGTERM)
    tracer.end()
    opened = (host.world.scratch / "opened").read_text()
    assert "all-users" in opened and f"u{WWW}" not in opened and has_ended(daemon)


def test_nobody_can_make_it_start_more_than_one_for_each_user(host):
    host.call(WWW, "mkdir", "-p", "/dev/shm/fairlock-all-users/in-the-way")
    host.start()
    host.call(WWW, "sh", "-c", f"""for each in u{NOBODY} u0 u0{WWW} u{WWW}x u{WWW + 2 ** 32}; do
                                       echo x > /dev/shm/fairlock.$each.L; done""")
    host.call(WWW, "fairlock", "run", "--namespace", "lab", "L", "true")
    host.call(54321, "fairlock", "run", "L", "true")
    host.call(WWW, "sh", "-c", "for each in $(seq 20); do fairlock run L$each true; done")
    first = until(host.daemons)
    assert list(first) == [WWW] and len(children_of(host.supervisor.pid)) == 1
    os.kill(first[WWW], signal.SIGKILL)
    until(lambda: host.daemons().get(WWW) not in (None, first[WWW]))
    assert len(host.turns(WWW)) == 20
    assert "already" in host.call(0, "fairlockd", "--all-users", status=75).stderr
    assert "only root" in host.call(WWW, "fairlockd", "--all-users", status=66).stderr
    host.call(0, "fairlockd", "--all-users", "--history", "x", status=64)


def test_a_users_own_daemon_takes_over_and_goes_on_with_the_same_history(host):
    host.start()
    host.call(WWW, "fairlock", "run", "before", "true")
    until(lambda: host.has_daemon(WWW))
    own = host.spawn(WWW, "fairlockd", kind=Server, stderr=-1)
    assert "auditing" in own.line(own.stderr)
    until(lambda: not host.daemons())
    host.call(WWW, "fairlock", "run", "during", "true")
    assert "already" in host.call(WWW, "fairlockd", status=75).stderr
    own.stop()
    host.call(WWW, "fairlock", "run", "after", "true")
    until(lambda: host.has_daemon(WWW))
    assert [name for name, _ in host.turns(WWW)] == ["before", "during", "after"]


def test_a_history_in_the_home_is_kept_there(host):
    own = host.spawn(0, "fairlockd", kind=Server, stderr=-1)
    own.line(own.stderr)
    host.call(0, "fairlock", "run", "before", "true")
    own.stop()
    host.start()
    host.call(0, "fairlock", "run", "after", "true")
    until(lambda: host.has_daemon(0))
    assert [name for name, _ in host.turns(0)] == ["before", "after"]
    assert host.call(0, "ls", "/var/lib/fairlock/users/0").stdout == ""

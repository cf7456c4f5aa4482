"""Other users: who is kept out, who may share, and who sees what."""

import json
import os
import secrets
import shutil

import pytest
from world import as_user as user_prefix
from world import needs_root, until

pytestmark = needs_root

# Made-up IDs, so that no real user's private namespace is touched.
OWNER = 2_000_000_000 + secrets.randbelow(100_000_000)
FRIEND, STRANGER, TEAM = OWNER + 1, OWNER + 2, OWNER + 3


def as_user(uid):
    return user_prefix(uid, None if uid == STRANGER else TEAM)


@pytest.fixture
def shared(world):
    return world.open_to_others()


@pytest.fixture
def private(shared):
    shared.namespace = f"u{OWNER}"
    shared.socket = f"/dev/shm/fairlock-u{OWNER}.sock"
    shared.environment["FAIRLOCK_NAMESPACE"] = shared.namespace
    return shared


def cli(world, uid, *arguments, **options):
    return world.call(*as_user(uid), "fairlock", *arguments, **options)


def test_the_default_namespace_is_private(private):
    private.daemon(prefix=as_user(OWNER))
    cli(private, OWNER, "create", "L", "--mode", "0666", env={"FAIRLOCK_NAMESPACE": ""})
    assert private.segment().stat().st_uid == OWNER
    assert os.stat(private.socket).st_mode & 0o777 == 0o600
    for command in ["run", "L", "true"], ["run", "new", "true"], ["status"]:
        assert "private" in cli(private, STRANGER, *command, status=66).stderr
    private.call(*as_user(STRANGER), "fairlockd", status=66)


def test_root_does_not_lock_a_user_out(private):
    private.daemon()
    private.cli("run", "L", "true")
    cli(private, OWNER, "run", "L", "true")
    assert json.loads(cli(private, OWNER, "status", "--json").stdout)["daemon"]


def test_a_planted_segment_or_link_is_refused(private):
    cli(private, OWNER, "create", "L")
    os.chown(private.segment(), STRANGER, STRANGER)
    private.segment().chmod(0o666)
    assert str(STRANGER) in cli(private, OWNER, "run", "L", "true", status=66).stderr
    cli(private, OWNER, "create", "real")
    private.segment("link").symlink_to(private.segment("real"))
    cli(private, OWNER, "run", "link", "true", status=66)
    os.mkfifo(private.segment("pipe"), 0o666)
    cli(private, OWNER, "run", "pipe", "true", status=66)
    listed = json.loads(cli(private, OWNER, "status", "--json").stdout)["locks"]
    assert [lock["name"] for lock in listed] == ["real"]


def test_a_planted_socket_is_told_nothing(private):
    script = """if True:
        import os, socket, sys
        os.umask(0)
        server = socket.socket(socket.AF_UNIX)
        server.bind(sys.argv[1])
        server.listen()
        print(flush=True)
        for _ in range(2):
            print(len(server.accept()[0].recv(100)), flush=True)
    """
    impostor = private.spawn(*as_user(STRANGER), "/usr/bin/python3", "-c", script, private.socket)
    assert impostor.line() == ""
    cli(private, OWNER, "run", "L", "true")
    status = cli(private, OWNER, "status", "--json")
    assert not json.loads(status.stdout)["daemon"] and "another user" in status.stderr
    assert [impostor.line(), impostor.line()] == ["0", "0"]


def test_mode_and_group_share_a_lock_whatever_the_umask(shared):
    cli(shared, OWNER, "create", "L", "--mode", "0660", "--group", str(TEAM), umask=0o777)
    file = shared.segment().stat()
    assert (file.st_mode & 0o777, file.st_gid) == (0o660, TEAM)
    holder = shared.spawn(*as_user(OWNER), "fairlock", "run", "L", "sh", "-c", "echo; cat")
    assert holder.line() == ""
    cli(shared, FRIEND, "run", "-n", "L", "true", status=1)
    cli(shared, STRANGER, "run", "-n", "L", "true", status=66)
    holder.end()
    cli(shared, FRIEND, "run", "-n", "L", "true")
    cli(shared, STRANGER, "create", "M", "--group", str(TEAM), status=66)
    assert not shared.segment("M").exists()


def test_the_daemon_shows_a_peer_only_what_it_could_open(shared):
    shared.daemon()
    cli(shared, OWNER, "run", "own", "true")
    cli(shared, OWNER, "run", "--group", str(TEAM), "team", "true")
    cli(shared, OWNER, "run", "--mode", "666", "all", "true")
    for module in "wire.py", "fairlock_pb2.py":
        shutil.copy(f"tests/support/{module}", shared.scratch)
    script = "import sys, wire; print(*sorted(map(bytes.decode, wire.Peer(sys.argv[1]).status())))"
    for uid, visible in (OWNER, "all own team"), (FRIEND, "all team"), (STRANGER, "all"):
        seen = shared.call(*as_user(uid), "/usr/bin/python3", "-c", script, shared.socket)
        assert seen.stdout.strip() == visible
    inode = shared.segment("own").stat().st_ino
    script = ("import sys, wire, fairlock_pb2 as m; peer = wire.Peer(sys.argv[1]);"
              f"peer.send(hello=m.Hello(lock=b'own', inode={inode})); print(peer.refusal())")
    assert "no such lock" in shared.call(*as_user(STRANGER), "/usr/bin/python3", "-c", script,
                                         shared.socket).stdout


def test_a_deadlock_does_not_reveal_a_lock_that_the_peer_could_not_open(shared):
    daemon = shared.daemon()
    shared.cli("create", "public", "--mode", "666")
    first = shared.actor("public").do("acquire", "use 1", "open secret")
    second = shared.actor("secret").do("acquire", "use 1", "open public")
    shared.enqueue(first, name="secret")
    shared.enqueue(second, name="public")
    until(lambda: daemon.findings("deadlock"))
    assert "secret" in shared.cli("status", "public").stdout
    seen = cli(shared, STRANGER, "status", "public", "--json").stdout
    assert '"deadlock": 1' in seen and "secret" not in seen
    first.murder()
    assert second.answer() == "EOWNERDEAD"


def test_no_permission_names_the_owner_the_mode_and_the_cure(shared):
    shared.cli("create", "L", "--mode", "0640")
    message = cli(shared, STRANGER, "run", "L", "true", status=66).stderr
    assert all(part in message for part in ["user 0", "root", "mode 0640", "--group", "chmod"])


@pytest.mark.parametrize("lock_file_mode", [None, 0o600])
def test_a_killed_daemon_keeps_out_no_other_users_daemon(shared, lock_file_mode):
    shared.daemon(prefix=as_user(OWNER)).murder()
    if lock_file_mode:  # as release 1.0 leaves it
        os.chmod(shared.socket.replace(".sock", ".lock"), lock_file_mode)
    shared.daemon(prefix=as_user(FRIEND)).murder()
    third = shared.daemon(prefix=as_user(STRANGER))
    cli(shared, OWNER, "run", "--mode", "666", "L", "true")
    assert shared.audit()["intervals"] == 1
    for uid in OWNER, FRIEND, STRANGER, 0:
        assert "already" in shared.call(*as_user(uid), "fairlockd", status=75).stderr
    third.stop()
    shared.daemon(prefix=as_user(OWNER))
    assert shared.status()["daemon"]


def test_roots_killed_daemon_does_not_keep_a_user_out_of_their_own_namespace(private):
    private.daemon().murder()
    private.daemon(prefix=as_user(OWNER))

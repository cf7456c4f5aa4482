"""What version 1 stored and said. These files must never change, and must always be read.

segment.gz    the lock "frozen é", a Bakery of capacity 3: three finished turns by ID 0, then a
              holder, ID 1, that died inside and has not been reaped
requests.bin  ID 0's Hello and Report of those turns
replies.bin   the daemon's answer to a status request for that lock
status.json   what `fairlock status --json` then printed
trace.jsonl   what `fairlock trace` wrote of it
history.db.gz a store with every outcome, a file, a minute and findings
history.json  what `fairlock history --json` printed of that
"""

import gzip
import json
import socket
import struct
import sys
from pathlib import Path

import pytest
from fairlock_pb2 import Request
from past import history
from wire import Peer

V1 = Path(__file__).parent / "v1"
NAME = "frozen é"

pytestmark = pytest.mark.skipif(sys.byteorder != "little", reason="the files are little-endian")


@pytest.fixture
def segment(world):
    path = world.segment("frozen%20%C3%A9")
    path.write_bytes(gzip.decompress((V1 / "segment.gz").read_bytes()))
    return path


def keys_of(value, path=""):
    if isinstance(value, list):
        return {key for each in value for key in keys_of(each, path)}
    if isinstance(value, dict):
        return {key for name, each in value.items() for key in keys_of(each, f"{path}.{name}")}
    return {(path, type(value))}


def part_known_then(value, then):
    if isinstance(then, list):
        return [part_known_then(*pair) for pair in zip(value, then, strict=True)]
    if isinstance(then, dict):
        return {key: part_known_then(value[key], each) for key, each in then.items()}
    return value


def test_the_segment_opens_with_its_settings_its_records_and_its_dead(world, segment):
    daemon = world.daemon()
    lock = world.lock(NAME)
    assert (lock["algorithm"], lock["capacity"], lock["consistent"]) == ("bakery", 3, False)
    assert lock["audit"]["intervals"] == 4 and world.findings(NAME) == {"owner_died": 1}
    assert daemon.findings()[0]["processes"][0]["label"] == "doomed"
    assert keys_of(json.loads((V1 / "status.json").read_text())) <= keys_of(world.status(NAME))
    assert world.cli("run", "-n", NAME, "-c", "echo $FAIRLOCK_OWNER_DIED").stdout == "1\n"


def test_the_daemon_takes_a_version_1_clients_requests(world, segment):
    world.daemon()
    recorded = (V1 / "requests.bin").read_bytes()
    end = 4 + struct.unpack_from(">I", recorded)[0]
    hello = Request.FromString(recorded[4:end]).hello
    assert (hello.lock.decode(), hello.id, hello.label) == (NAME, 0, b"worker")
    assert len(Request.FromString(recorded[end + 4:]).report.records) == 3 * 40
    hello.inode = segment.stat().st_ino  # the one thing that a copy cannot keep
    with Peer(world.socket) as peer:
        peer.send(hello=hello)
        peer.socket.sendall(recorded[end:])
        assert peer.status()[NAME.encode()].audit.intervals == 4


def test_the_cli_reads_a_version_1_daemons_replies(world, segment):
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(world.socket)
        server.listen()
        status = world.spawn("fairlock", "status", "--json", NAME)
        with server.accept()[0] as client:
            assert Request.FromString(client.recv(4096)[4:]).status.only.decode() == NAME
            client.sendall((V1 / "replies.bin").read_bytes())
            audit = json.loads(status.line())["locks"][0]["audit"]
    frozen = json.loads((V1 / "status.json").read_text())["locks"][0]["audit"]
    assert part_known_then(audit, frozen) == frozen


def test_the_trace_checks_as_it_did(world):
    result = world.call("fairlockd", "check", V1 / "trace.jsonl", "--fcfs", "--json", status=1)
    lock, = json.loads(result.stdout)["locks"]
    assert (lock["name"], lock["audit"]["intervals"]) == (NAME, 4)
    assert {kind for kind, count in lock["audit"]["findings"].items() if count} == {"owner_died"}


def test_the_history_opens_whole_and_takes_more(world):
    path = world.scratch / "history.db"
    path.write_bytes(gzip.decompress((V1 / "history.db.gz").read_bytes()))
    frozen = json.loads((V1 / "history.json").read_text())
    assert len({turn["outcome"] for turn in frozen["turns"]}) == 8
    assert part_known_then(history(world, "--history", path), frozen) == frozen
    world.daemon("--history", path, "--history-age", "50000d")
    assert part_known_then(history(world), frozen) == frozen
    world.cli("run", NAME, "true")
    assert len(history(world)["turns"]) == len(frozen["turns"]) + 1

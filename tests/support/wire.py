"""A client of the daemon in Python, made from fairlock.proto and nothing else."""

import socket
import struct

from fairlock_pb2 import Reply, Request, View


def frame(**body):
    payload = Request(**{"version": 1, **body}).SerializeToString()
    return struct.pack(">I", len(payload)) + payload


class Peer:
    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(60)
        self.socket.connect(path)
        self.input = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.input.close()
        self.socket.close()

    def send(self, **body):
        self.socket.sendall(frame(**body))

    def reply(self):
        """The next reply, or None at the end of the connection."""
        try:
            prefix = self.input.read(4)
        except ConnectionResetError:
            return None
        return Reply.FromString(self.input.read(*struct.unpack(">I", prefix))) if prefix else None

    def locks(self):
        """Reads one status."""
        locks = {}
        while not (reply := self.reply()).HasField("end"):
            assert reply.HasField("lock"), reply
            locks[reply.lock.name] = reply.lock
        return locks

    def status(self, **view):
        self.send(status=View(**view))
        return self.locks()

    def refusal(self):
        reason = self.reply().refusal
        assert self.reply() is None
        return reason

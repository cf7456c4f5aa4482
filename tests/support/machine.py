"""A virtual machine with systemd and no network, from the disk that tools/boot-image makes."""

import base64
import json
import os
import shlex
import socket
from pathlib import Path

from world import Server, until

IMAGE = Path(os.environ.get("TOOL_CACHE", ""), "machine")


class Emulator(Server):
    def stop(self):
        self.murder()


class Machine:
    def __init__(self, world):
        self.world = world
        world.call("cp", "--sparse=always", IMAGE / "disk", "disk")
        self.put(IMAGE / "fairlock.deb", "/fairlock.deb")

    def put(self, source, place):
        """Only while it is off."""
        self.world.call("/sbin/debugfs", "-w", "-R", f"write {source} {place}", "disk")

    def boot(self):
        with socket.socket(socket.AF_UNIX) as listener:
            (self.world.scratch / "shell").unlink(missing_ok=True)
            listener.bind(str(self.world.scratch / "shell"))
            listener.listen()
            listener.settimeout(60)
            self.emulator = self.world.spawn(
                "qemu-system-x86_64", "-accel", "tcg", "-m", "1024", "-nic", "none", "-display",
                "none", "-no-reboot", "-kernel", IMAGE / "kernel", "-initrd", IMAGE / "initrd",
                "-append", "root=/dev/vda rw console=ttyS0 quiet mitigations=off fsck.mode=skip",
                "-drive", "file=disk,format=raw,if=virtio", "-serial", "file:console", "-serial",
                "unix:shell", kind=Emulator)
            with listener.accept()[0] as shell:
                shell.settimeout(400)
                self.shell = shell.makefile("rwb", buffering=0)
        self._answer()

    def _answer(self):
        lines = []
        while not (line := self.shell.readline().decode(errors="replace")).startswith("@@ "):
            assert line, (self.world.scratch / "console").read_text(errors="replace")[-3000:]
            lines.append(line)
        return int(line[3:]), "".join(lines).strip()

    def _send(self, script):
        packed = base64.b64encode(script.encode()).decode()
        self.shell.write(f'sh -ec "$(echo {packed} | base64 -d)" </dev/null; '
                         'printf "\\n@@ %s\\n" $?\n'.encode())

    def sh(self, script, user=None, status=0):
        if user:
            script = f"cd /; runuser -u {user} -- sh -ec {shlex.quote(script)}"
        self._send(script)
        got, output = self._answer()
        assert status in (None, got), output
        return output

    def await_output(self, script, expected, **options):
        until(lambda: self.sh(script, status=None, **options) == expected, 200)

    def history(self, user, arguments=""):
        return json.loads(self.sh(f"fairlock history --json {arguments}", user))

    def reboot(self):
        self._send("systemctl reboot")
        self.emulator.end()
        self.boot()

    def cut_power(self):
        self.emulator.murder()
        self.boot()

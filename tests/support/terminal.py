"""A real terminal, in a tmux server of the test's own."""

from world import until


class Terminal:
    def __init__(self, world, *command, size=(100, 30)):
        self.world = world
        self.socket = world.scratch / "tmux"
        self.server = world.spawn("tmux", "-u", "-S", self.socket, "-f", "/dev/null", "-D")
        until(self.socket.exists)
        self.tmux("new-session", "-d", "-x", str(size[0]), "-y", str(size[1]),
                  *(command or ["env", "PS1=$ ", "bash", "--norc", "--noprofile"]))
        if not command:
            self.await_text("$")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.tmux("kill-server")
        self.server.end()

    def tmux(self, *arguments):
        return self.world.call("tmux", "-u", "-S", self.socket, *arguments).stdout

    def press(self, *keys):
        self.tmux("send-keys", *keys)

    def type(self, line):
        self.tmux("send-keys", "-l", "--", line + "\n")

    def resize(self, columns, rows):
        self.tmux("resize-window", "-x", str(columns), "-y", str(rows))

    def screen(self, *flags):
        return self.tmux("capture-pane", "-p", *flags)

    def await_text(self, text):
        try:
            return until(lambda: text in (screen := self.screen()) and screen)
        except AssertionError:
            raise AssertionError(f"{text!r} never appeared on:\n{self.screen()}") from None

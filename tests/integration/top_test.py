"""`fairlock top`, in tmux."""

from terminal import Terminal
from world import until


def test_it_needs_a_terminal(world):
    assert "terminal" in world.cli("top", status=64).stderr


def test_select_resize_reconnect_and_quit(world):
    with Terminal(world) as terminal:
        terminal.type(f"FAIRLOCK_NAMESPACE= fairlock --namespace {world.namespace} top; echo is-$?")
        terminal.await_text(f"no daemon in namespace {world.namespace}")
        daemon = world.daemon()
        terminal.await_text("No locks yet")
        holder = world.actor("calm", label="holder-one").do("count 3", "acquire")
        waiter = world.enqueue(world.actor("calm", label="waiter-one"), name="calm")
        world.actor("wounded").do("acquire").murder()
        screen = terminal.await_text("died while it held")
        rows = [line.split()[:2] for line in screen.splitlines()[1:4]]
        assert rows == [["STATE", "LOCK"], ["unrepaired", "wounded"], ["ok", "calm"]]
        assert all(word in screen for word in ["HOLDER", "WAITING", "TURNS/s", "P99"])
        assert "1 owner_died" in screen
        assert "waiter-one" not in screen

        terminal.press("Down")
        screen = terminal.await_text(f"{waiter.pid} waiter-one  [ticket 2]")
        assert "died while it held" not in screen
        terminal.press("Enter")
        assert "wounded" not in terminal.await_text("Enter back")
        terminal.press("Enter")

        for size in (40, 12), (3, 2), (20, 6):
            terminal.resize(*size)
        until(lambda: terminal.screen().splitlines()[1].split() == ["LOCK", "WAITING"])
        terminal.resize(120, 30)
        terminal.await_text("P99 WAIT")

        daemon.murder()
        terminal.await_text("no daemon")
        world.daemon()
        terminal.await_text("waiter-one")
        terminal.press("q")
        terminal.await_text("is-0")
    holder.do("release")
    assert waiter.answer() == "OK"


def test_names_stay_text_and_wide_characters_keep_the_columns(world):
    world.daemon()
    for name in '<script>"\n\033[2J', "日本語", "plain":
        world.hold("--label", name, name=name)
    with Terminal(world, "env", "NO_COLOR=1", "fairlock", "top", size=(130, 24)) as terminal:
        rows = terminal.await_text('<script>"\\n\\x1b[2J').splitlines()[2:5]
        columns = {row.index("nothing audited") + 2 * len("日本語") * ("日" in row) for row in rows}
        assert len(columns) == 1 and "\033[3" not in terminal.screen("-e").replace("\033[39", "")


def test_it_shows_the_keys_that_are_held_and_awaited(world):
    world.daemon()
    world.hold("--key", "a\033[2J", "--key", "b")
    waiter = world.enqueue(world.actor())
    with Terminal(world, "fairlock", "top") as terminal:
        terminal.await_text("[a\\x1b[2J, b]")
        terminal.await_text("[every key]")
    waiter.murder()


def test_a_short_list_keeps_its_order_while_locks_come_into_use(world):
    world.daemon()
    world.cli("create", "a-idle")
    world.actor("b-busy").do("acquire")
    with Terminal(world, "fairlock", "top") as terminal:
        terminal.await_text("2 locks, 1 in use")
        until(lambda: 0 <= (screen := terminal.screen()).find("a-idle") < screen.find("b-busy"))


def test_a_long_path_keeps_its_end(world):
    world.daemon()
    folder = world.scratch / ("deep" * 30)
    folder.mkdir()
    holder = world.spawn("fairlock", "flock", folder / "job.lock", "cat")
    with Terminal(world, "fairlock", "top") as terminal:
        terminal.await_text("</job.lock")
    holder.end()


def test_filter_and_sort_among_many(world):
    world.daemon()
    world.actor(None).do("churn user- 2000 2000 0")
    world.actor("user-77").do("count 50", "close")
    world.actor("Überall", algorithm="sliced").do("acquire")

    def names():
        return [row.split()[1] for row in terminal.screen().splitlines()[2:5] if row.split()[1:]]

    with Terminal(world, "fairlock", "top") as terminal:
        terminal.await_text("2,001 locks, 1 in use")
        assert "first 500 of 2,001" in terminal.screen() and names()[0] == "Überall"
        terminal.press("S")
        terminal.await_text("sort: turns")
        until(lambda: names()[0] == "user-77")
        terminal.press("/", "q", "BSpace", "R-199")
        terminal.await_text("Filter: R-199_")
        terminal.press("Enter", "s", "s")
        terminal.await_text("sort: name   / filter: R-199")
        until(lambda: names() == ["user-199", "user-1990", "user-1991"])
        terminal.press("/", "x")
        terminal.await_text("No lock's name contains that")
        terminal.press("Escape")
        terminal.await_text("first 500 of 2,001")
    assert "--sort takes" in world.cli("top", "--sort", "size", status=64).stderr

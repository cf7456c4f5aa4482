"""What a file's queue adds to flock(2): order, and being seen. And FAIRLOCK_FILE."""

import fcntl
import json
import os
import signal
import struct

import pytest
from past import history
from scraping import metrics
from terminal import Terminal
from world import (FILE, MS, SANITIZED, as_user, children_of, has_ended, in_small_shm, needs_root,
                   read_counter, until)

INSIDE = ["sh", "-c", "echo in; exec cat"]


def start(world, *flags, path="./f", command=INSIDE, prefix=()):
    return world.spawn(*prefix, "fairlock", "flock", *flags, path, *command)


def hold(world, *flags, **options):
    child = start(world, *flags, **options)
    assert child.line() == "in"
    return child


def queue(world, *flags, **options):
    return world.await_waiter(start(world, *flags, **options), "./f")


def hold_outside(world, *flags):
    child = world.spawn("/usr/bin/flock", *flags, "f", *INSIDE)
    assert child.line() == "in"
    return child


def await_waiters(world, count):
    until(lambda: [bool(each["rank"]) for each in world.lock("./f")["waiters"]] == [True] * count)


def test_all_forms_and_spellings_are_served_in_arrival_order_behind_an_outsider(world):
    world.daemon("--stall", "50ms")
    outsider = hold_outside(world)
    os.link(world.scratch / "f", world.scratch / "hard")
    os.symlink("f", world.scratch / "soft")
    forms = ["fairlock flock f {}", "fairlock flock -F hard {}", "fairlock flock -o soft {}",
             "(fairlock flock 9 && {}) 9>f", "fairlock flock --fd 9 {} 9<f"] * 2
    for place, form in enumerate(forms):
        world.spawn("sh", "-c", form.format(f"sh -c 'echo {place} >>order'"))
        await_waiters(world, place + 1)
    last = world.enqueue(world.actor("f", flags=FILE), name="./f")
    # Longer than a silent waiter is given. The first, asleep in the kernel, must keep its place.
    world.cli("flock", "-w", "1.6", "f", "true", status=1)
    lock = world.lock("./f")
    assert lock["name"] == str(world.scratch / "f") and lock["algorithm"] == "file"
    assert [(each["pid"], each["label"], each["outside"]) for each in lock["holders"]] == [
        (outsider.pid, "flock", True)]
    assert "holding, outside" in world.cli("status").stdout
    outsider.end()
    assert last.answer() == "OK"
    assert (world.scratch / "order").read_text().split() == list(map(str, range(10)))
    last.do("release")
    assert until(lambda: (audit := world.audit("./f"))["intervals"] == 11 and audit)
    assert world.findings("./f") == {}
    last.do("close")
    until(lambda: world.segments() == [])


def test_a_later_reader_waits_behind_a_writer(world):
    first = hold(world, "-s")
    writer = queue(world)
    late = queue(world, "-s")
    world.cli("flock", "-sn", "f", "true", status=1)
    first.end()
    assert writer.line() == "in" and late.is_silent()
    writer.end()
    assert late.line() == "in" and hold(world, "-s")


INNER = "fairlock flock -s -w 3 f echo inner"


@pytest.mark.parametrize("script", [
    f"fairlock flock -s f sh -c 'echo in; read x; {INNER}'",
    f"fairlock flock -s -o f sh -c 'echo in; read x; {INNER}'",
    "/usr/bin/flock -s -o f sh -c 'echo in; read x; fairlock flock -sn f echo inner'",
    f"exec 9>f; fairlock flock -s 9; echo in; read x; {INNER} 9>&-",
    "exec 8>f 9>f; fairlock flock -s 8; echo in; read x; fairlock flock -sn 9 && echo inner",
    "exec 9>f; fairlock flock 9; echo in; read x; fairlock flock -n 9 && fairlock flock -sn 9 "
    "&& echo inner",
    "exec 7<&0; fairlock flock -s f sh -c 'echo in; exec yes' | "
    f"(head -1; read x <&7; exec {INNER})",
], ids=["child", "closed", "outsider", "shell", "two-descriptors", "same-descriptor", "pipeline"])
def test_what_works_under_flock_does_not_wait_for_a_queued_writer(world, script):
    daemon = world.daemon()
    outer = world.spawn("sh", "-c", script)
    assert outer.line() == "in"
    writer = queue(world)
    outer.stdin.write(b"\n")
    assert outer.line() == "inner"
    outer.end()
    assert writer.line() == "in"
    writer.end()
    assert world.totals()["intervals"] > 1 and daemon.findings() == []


def test_a_reader_that_waits_for_a_stranger_is_let_past_the_writer_in_time(world):
    first = hold(world, "-s")
    writer = queue(world)
    late = world.enqueue(world.actor("f", flags=FILE), "shared_acquire", "./f")
    assert late.answer() == "OK"
    assert world.lock("./f")["waiters"][0]["waited_ns"] >= 5000 * MS
    first.end()
    late.do("release")
    assert writer.line() == "in"


def test_siblings_on_one_descriptor_do_not_wait_for_a_writer_between_them(world):
    first = hold(world)
    with (world.scratch / "f").open() as shared:
        def sibling():
            return world.await_waiter(world.spawn("fairlock", "flock", "0", stdin=shared), "./f")
        early, writer, late = sibling(), queue(world), sibling()
        first.end()
        early.end()
        late.end()
        assert writer.is_silent()
    assert writer.line() == "in"


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL, signal.SIGTERM])
def test_the_first_in_line_holds_up_nobody_if_it_is_stopped_or_ended(world, number):
    holder = hold(world)
    first, second = queue(world), queue(world)
    first.suspend() if number == signal.SIGSTOP else first.send_signal(number)
    holder.end()
    assert second.line() == "in"
    if number == signal.SIGSTOP:
        first.resume()
        second.end()
        assert first.line() == "in"
        first.end()
    else:
        first.end(-number)
        second.end()
    assert world.segments() == []


def test_a_stopped_writer_does_not_keep_readers_from_readers(world):
    first = hold(world, "-s")
    writer = queue(world)
    writer.suspend()
    world.cli("flock", "-sn", "f", "true")
    writer.resume()
    first.end()
    assert writer.line() == "in"


@needs_root
def test_a_stopped_waiter_is_passed_by_one_who_may_not_open_the_file(world):
    world.open_to_others()
    holder = hold(world)
    writer = queue(world)
    writer.suspend()
    holder.end()
    with (world.scratch / "f").open() as file:
        (world.scratch / "f").chmod(0)
        world.call(*as_user(4001), "fairlock", "flock", "-n", "0", stdin=file)
    writer.resume()
    assert writer.line() == "in"


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_command_keeps_the_lock_when_the_wrapper_is_ended(world, number):
    daemon = world.daemon()
    wrapper = hold(world)
    command, = children_of(wrapper.pid)
    wrapper.send_signal(number)
    assert wrapper.wait() == -number
    until(lambda: world.segments() == [])
    assert "has ended" in world.cli("status", "./f").stdout
    assert "write ./f" in world.cli("status", "f").stdout
    heir = queue(world, command=["sh", "-c", "echo ${FAIRLOCK_OWNER_DIED-in}"])
    assert not has_ended(command) and heir.is_silent()
    wrapper.end(-number)
    assert heir.line() == "in" and daemon.findings("overlap") == []


def test_ranges_and_descriptors_of_newer_flock(world):
    def conflicts(*flags):
        return world.cli("flock", "-n", *flags, "f", "true", status=None).returncode

    holder = hold(world, "--start", "1K", "--length=0x10")
    assert world.status()["locks"][0]["name"].endswith("/f [1024+16]")
    assert [conflicts(), conflicts("--fcntl"), conflicts("--length", "1KB"),
            conflicts("--start", "1039", "-s"), conflicts("--start", "1040")] == [0, 1, 0, 1, 0]
    with (world.scratch / "f").open("w") as file, pytest.raises(BlockingIOError):
        fcntl.fcntl(file, fcntl.F_SETLK, struct.pack("hhqqi", fcntl.F_WRLCK, 0, 0, 0, 0))
    waiter = start(world, "--fcntl")
    until(lambda: len(world.status()["locks"]) == 2)
    holder.end()
    assert waiter.line() == "in"
    waiter.end()
    script = """exec 9>f; f='fairlock flock'
                $f --fd 9 -c 'echo one'; $f -n f true; echo $?; $f -u 9
                $f --fcntl 9; $f --fcntl -n f true; echo $?; $f --fcntl -u 9
                $f --fcntl -n f echo two
                $f --fd 9; echo $?; $f --start x f true; echo $?; $f --fd 8 true; echo $?"""
    assert world.call("sh", "-c", script).stdout.split() == "one 1 1 two 64 64 65".split()


def test_a_file_and_a_name_that_are_spelt_alike_stay_apart_in_every_view(world):
    world.daemon()
    path = str(world.scratch / "f")
    hold(world)
    os.unlink(path)
    hold(world)
    world.hold(name=path)
    assert [each["name"] for each in world.status()["locks"]] == [path] * 3
    scraped = metrics(world.dashboard())
    assert [name for name in scraped if name.startswith("fairlock_holders{")] in (
        [f'fairlock_holders{{lock="{path}"{each}}}' for each in order]
        for order in (["", ',file="true"'], [',file="true"', ""]))
    assert scraped["fairlock_namespace_holders"] == 3


def test_the_audit_sees_two_holders_of_a_file(world):
    world.daemon()
    cheat = world.spawn("fairlock", "flock", "f", "sh", "-c", "flock -u 3; echo in; exec cat")
    assert cheat.line() == "in"
    world.cli("flock", "f", "true")
    finding, = until(lambda: world.children[0].findings("overlap"))
    assert finding["lock"] == str(world.scratch / "f")


def test_run_hints_at_flock_only_on_a_terminal(world):
    assert world.cli("run", "/run/lock/x", "true").stderr == ""
    with Terminal(world) as terminal:
        terminal.type("fairlock run plain true; fairlock run ./job echo done-$((6*7))")
        assert terminal.await_text("done-42").count("only a name here") == 1


@needs_root
@pytest.mark.parametrize("shared_namespace", [True, False])
def test_two_users_exclude_each_other_and_share_a_queue_in_a_shared_namespace(world,
                                                                              shared_namespace):
    world.open_to_others()
    holder = hold(world)
    env = {} if shared_namespace else {"FAIRLOCK_NAMESPACE": world.namespace + "-other"}
    guest = world.spawn(*as_user(4001), "fairlock", "flock", "f", *INSIDE, env=env)
    world.call(*as_user(4001), "fairlock", "flock", "-n", "f", "true", status=1, env=env)
    until(lambda: world.pids("waiters", "./f") == [guest.pid] * shared_namespace)
    holder.end()
    assert guest.line() == "in"


def test_the_library_and_flock_exclude_each_other(world):
    actor = world.actor("f", flags=FILE).do("acquire")
    world.call("flock", "-n", "f", "true", status=1)
    actor.do("release", "shared_acquire")
    world.call("flock", "-sn", "f", "true")
    actor.do("release")
    outsider = hold_outside(world)
    assert (actor.ask("try"), actor.ask(f"for {30 * MS}")) == ("EBUSY", "ETIMEDOUT")
    world.enqueue(actor, name="./f").send_signal(signal.SIGUSR1)
    assert actor.answer() == "ECANCELED"
    world.enqueue(actor, name="./f")
    outsider.end()
    assert actor.answer() == "OK"
    actor.do("close", f"open . flags {FILE}", "acquire", "close")
    assert world.segments() == []
    assert [actor.ask(f"open {each} flags {FILE}") for each in ("no/f", "f permits 2")] == [
        "ENOENT", "EINVAL"]


def test_a_library_holders_death_is_told_though_its_child_lives(world):
    victim = world.actor("f", flags=FILE).do("acquire")
    heir = world.enqueue(world.actor("f", flags=FILE), name="./f")
    victim.do("fork").kill()
    assert heir.answer() == "EOWNERDEAD"
    victim.end(-signal.SIGKILL)
    heir.do("close")
    assert "unrepaired" in world.cli("prune").stdout
    assert world.cli("flock", "f", "-c", "echo $FAIRLOCK_OWNER_DIED").stdout == "1\n"
    assert world.segments() == []


def test_a_handle_follows_a_file_that_is_replaced(world):
    actor = world.actor("f", flags=FILE).do("count 1")
    (world.scratch / "f").unlink()
    actor.do("acquire")
    world.call("flock", "-n", "f", "true", status=1)
    actor.do("release")
    old = hold_outside(world)
    world.enqueue(actor, name="./f")
    (world.scratch / "f").unlink()
    new = hold_outside(world)
    old.end()
    world.await_waiter(actor, "./f")
    new.end()
    assert actor.answer() == "OK" and len(world.segments()) == 1


@pytest.mark.parametrize("prefix", [(), pytest.param(in_small_shm("4k"), marks=needs_root)],
                         ids=["queued", "with no queue"])
def test_no_update_is_lost(world, prefix):
    world.daemon()
    counter = world.counter()
    actors = [world.actor("f", flags=FILE, prefix=each, env={"FAIRLOCK_AUDIT": "strict"})
              for each in (prefix, prefix, (), ())]
    for actor in actors:
        actor.begin(f"count 2000 {counter}")
    assert [actor.answer() for actor in actors] == ["OK"] * 4
    assert read_counter(counter) == 8000 and set(world.findings("./f")) <= {"bypassed"}
    assert json.loads(world.cli("status", "--json", "f").stdout)["locks"][0]["audit"][
        "intervals"] == (4000 if prefix else 8000)


@pytest.mark.skipif(SANITIZED, reason="the leak checker cannot run under strace")
def test_only_the_first_in_line_ever_asks_the_kernel(world):
    hold_outside(world)
    first = queue(world)
    for flags in ["-n"], ["-sn"], ["-w", "1.5"]:
        world.call("strace", "-f", "-o", "calls", "-e", "trace=flock", "fairlock", "flock", *flags,
                   "f", "true", status=1)
        assert "flock(" not in (world.scratch / "calls").read_text()
    assert [each["pid"] for each in world.lock("./f")["waiters"] if not each["passed"]] == [
        first.pid]
    world.children[0].end()
    assert first.line() == "in"


@needs_root
@pytest.mark.skipif(SANITIZED, reason="the leak checker cannot run under strace")
def test_with_no_dev_shm_it_falls_back_at_once(world):
    mount = 'mount -t tmpfs tmpfs /dev && exec "$@"'
    world.call("unshare", "--mount", "sh", "-c", mount, "sh", "strace", "-o", "calls", "fairlock",
               "flock", "f", "true")
    assert 0 < (world.scratch / "calls").read_text().count("/dev/shm") < 5


@pytest.mark.parametrize("new_name", ["f", "g"])
def test_a_new_file_with_a_deleted_ones_inode_has_no_past(world, new_name):
    world.daemon()
    for attempt in range(50):
        world.actor("f", flags=FILE).do("acquire").murder()
        inode = (world.scratch / "f").stat().st_ino
        (world.scratch / "f").unlink()
        (world.scratch / new_name).touch()
        if (world.scratch / new_name).stat().st_ino == inode:
            break
        for name in {"f", new_name} & set(os.listdir(world.scratch)):
            (world.scratch / name).rename(world.scratch / f"used-{attempt}")
    else:
        pytest.skip("this file system does not use an inode's number again")
    assert world.cli("flock", new_name, "-c", "echo ${FAIRLOCK_OWNER_DIED-no}").stdout == "no\n"
    assert [(turn["lock"], turn["outcome"]) for turn in history(world)["turns"]][-2:] == [
        (str(world.scratch / "f"), "died"), (str(world.scratch / new_name), "ok")]


def test_a_file_that_is_renamed_keeps_its_past(world):
    world.actor("f", flags=FILE).do("acquire").murder()
    (world.scratch / "f").rename(world.scratch / "g")
    assert world.actor("g", flags=FILE).ask("acquire") == "EOWNERDEAD"


def test_a_stopped_waiter_is_passed_once_the_holders_command_has_unlocked(world):
    holder = hold(world, command=["sh", "-c", "echo in; read x; flock -u 3; exec cat"])
    stopped = queue(world)
    stopped.suspend()
    holder.stdin.write(b"\n")
    world.cli("flock", "-w", "20", "f", "true")
    stopped.resume()
    assert stopped.line() == "in"

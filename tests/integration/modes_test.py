"""Shared holders and N permits."""

import pytest
from world import MS, until


def test_neighbouring_readers_enter_together_and_none_passes_a_writer(world):
    world.daemon()
    first, writer, *readers, last_writer, last_reader = (world.actor() for _ in range(7))
    first.do("shared_acquire")
    readers[0].do("shared_try", "release", "shared_for 0", "release", "shared_until 0", "release")
    world.enqueue(writer)
    assert readers[0].ask("shared_try") == "EBUSY"
    assert readers[0].ask(f"shared_for {5 * MS}") == "ETIMEDOUT"
    for reader in readers:
        world.enqueue(reader, "shared_acquire")
    world.enqueue(last_writer)
    world.enqueue(last_reader, "shared_acquire")
    holding = [first]
    for entering in [writer], readers, [last_writer], [last_reader]:
        for holder in holding:
            assert all(each.is_silent() for each in entering)
            holder.do("release")
        assert {each.answer() for each in entering} == {"OK"}
        assert sorted(world.pids("holders")) == sorted(each.pid for each in entering)
        holding = entering
    assert world.lock()["holders"][0]["mode"] == "shared" and world.findings() == {}


def test_readers_follow_a_writer_that_gives_up(world):
    world.actor().do("shared_acquire")
    writer = world.enqueue(world.actor())
    reader = world.enqueue(world.actor(), "shared_acquire")
    writer.murder()
    assert reader.answer() == "OK"


def test_shared_tries_at_once_all_succeed(world):
    readers = [world.actor() for _ in range(4)]
    for command in ["shared_try", "release"] * 200:
        for reader in readers:
            reader.begin(command)
        assert {reader.answer() for reader in readers} == {"OK"}


def test_a_writer_gets_in_among_three_readers_that_overlap_without_a_break(world):
    """Each reader stays until the next has entered or queued, so the lock is never left alone."""
    def relay(program, patience, queued):
        def reader():
            return world.spawn(*program, "-s", "L", "sh", "-c", "echo in; cat")

        readers = [reader() for _ in range(3)]
        assert [each.line() for each in readers] == ["in"] * 3
        writer = world.spawn(*program, "-w", patience, "L", "true")
        until(lambda: queued(writer) or writer.poll() is not None)
        while writer.poll() is None:
            readers.append(reader())
            until(lambda: not readers[-1].is_silent() or queued(readers[-1]))
            readers.pop(0).stdin.close()
        return writer

    def queued_for_flock(child):
        with open("/proc/locks") as locks:
            return any("->" in line and str(child.pid) in line.split() for line in locks)

    relay(["fairlock", "run"], "1h", lambda child: child.pid in world.pids("waiters")).end(0)
    relay(["flock"], "1", queued_for_flock).end(1)


def test_a_dead_reader_tears_nothing_and_a_dead_writer_warns_readers(world):
    world.actor().do("shared_acquire").murder()
    world.actor().do("try").murder()
    assert world.actor().ask("shared_try") == "EOWNERDEAD"


def test_permits_admit_n_in_arrival_order_whoever_leaves(world):
    world.daemon()
    holders = [world.actor(permits=3).do("try") for _ in range(3)]
    waiters = [world.actor() for _ in range(5)][::-1]
    assert waiters[0].ask("try") == "EBUSY"
    for waiter in waiters:
        world.enqueue(waiter)
    for turn, waiter in enumerate(waiters):
        holders.pop(turn % 3).do("release")
        assert waiter.answer() == "OK"
        holders.append(waiter)
        assert sorted(world.pids("holders")) == sorted(each.pid for each in holders)
    assert world.findings() == {}


def test_each_permit_comes_back_on_death(world):
    holders = [world.actor(permits=3).do("acquire") for _ in range(3)]
    waiters = [world.enqueue(world.actor()) for _ in range(3)]
    for holder, waiter in zip([holders[1], holders[0], holders[2]], waiters):
        holder.murder()
        assert waiter.answer() == "EOWNERDEAD"


def test_a_death_is_reported_though_a_permit_is_free_and_only_what_was_seen_is_repaired(world):
    repairer, heir, first, second = (world.actor(permits=4) for _ in range(4))
    first.do("acquire").murder()
    assert repairer.ask("acquire") == "EOWNERDEAD"
    assert second.ask("acquire") == "EOWNERDEAD"
    second.murder()
    assert heir.ask("acquire") == "EOWNERDEAD"
    repairer.do("consistent", "release")
    assert repairer.ask("acquire") == "EOWNERDEAD"


def test_waiters_admitted_together_are_not_starving_each_other(world):
    world.daemon("--starvation", "1us")
    holders = [world.actor(permits=2).do("acquire") for _ in range(2)]
    waiters = [world.actor() for _ in range(2)]
    for _ in range(20):
        for waiter in waiters:
            world.enqueue(waiter)
        for holder in holders:
            holder.begin("release")
        assert {each.answer() for each in holders + waiters} == {"OK"}
        holders, waiters = waiters, holders
    assert world.findings() == {}


def test_a_caller_that_names_another_n_is_told_the_locks_own(world):
    world.cli("run", "-j", "3", "L", "true")
    assert "3 permits" in world.cli("run", "-j", "2", "L", "true", status=65).stderr
    for _ in range(3):
        world.hold()
    world.cli("run", "-n", "L", "true", status=1)


@pytest.mark.parametrize("settings", [["--algorithm", "filter"], ["--permits", "2"]])
def test_shared_mode_needs_a_bakery_with_one_permit(world, settings):
    assert "one permit" in world.cli("run", "-s", *settings, "L", "true", status=64).stderr
    assert world.segments() == []
    world.cli("create", "L", *settings)
    assert "one permit" in world.cli("run", "-s", "L", "true", status=64).stderr
    assert world.actor().ask("shared_acquire") == "EINVAL"


@pytest.mark.parametrize("mode", [["--shared", 60], ["--permits", 3]])
@pytest.mark.parametrize("kills", [[], ["--kill-every", "2ms"]])
def test_stress_and_the_audit_understand_both(world, mode, kills):
    result = world.stress("--processes", 6, "--duration", 1, *mode, *kills)
    findings = result["audit"]["findings"]
    assert findings.pop("owner_died") <= result["kills"] and not any(findings.values())
    assert result["audit"]["intervals"] >= result["acquisitions"] > 0
    assert (result["increments"] < result["acquisitions"]) == (mode[0] == "--shared")

"""What only `keyed` does. The conformance, death and passing tests cover it with every key."""

import json
import random
import signal

import pytest
from past import history, opened, store_of
from scraping import metrics
from world import FILE, MS, TRANSIENT, until

STRICT = {"FAIRLOCK_AUDIT": "strict"}
TELL = 'echo "${FAIRLOCK_OWNER_DIED-no} $(echo $FAIRLOCK_DAMAGED_KEYS)"'


def keyed(world, keys="", **options):
    return world.actor(algorithm="keyed", **options).do(f"select {keys}")


def told(actor, keys):
    """Which of the keys it is told to repair; or None if it is told of no death."""
    result = actor.do(f"select {keys}").ask("acquire")
    damaged = actor.do("damaged").detail
    actor.do("release")
    assert result in ("OK", "EOWNERDEAD") and (result != "OK" or "1" not in damaged)
    to_repair = [key for key, bit in zip(keys.split(), damaged) if bit == "1"]
    return None if result == "OK" else to_repair


def repair(actor, keys):
    assert actor.do(f"select {keys}").ask("acquire") == "EOWNERDEAD"
    actor.do("consistent", "release")


def die_holding(world, keys, command="acquire"):
    victim = keyed(world, keys)
    assert victim.ask(command) in ("OK", "EOWNERDEAD")
    victim.murder()
    victim.stdout.close()


def test_only_a_key_in_common_makes_a_request_wait(world):
    holder = keyed(world, "a b a").do("acquire")
    other = keyed(world)
    for keys, result in ("c d", "OK"), ("c b", "EBUSY"), ("a", "EBUSY"), ("", "EBUSY"), ("A", "OK"):
        assert other.do(f"select {keys}").ask("try") == result
        assert result != "OK" or other.do("release")
    # Among so many, some are in the shard of a key that is held.
    other.do("each_key 3000")
    assert other.do("select b").ask(f"for {MS}") == "ETIMEDOUT"
    holder.do("release")
    other.do("try")


def test_rivals_are_served_in_arrival_order_and_a_request_for_many_keys_is_not_passed(world):
    world.daemon()
    first = keyed(world, "a").do("acquire")
    both = world.enqueue(keyed(world, "b a"))
    later = world.enqueue(keyed(world, "b"))
    assert keyed(world, "b").ask("try") == "EBUSY"
    keyed(world, "c").do("try", "release")
    everything = world.enqueue(keyed(world))
    assert keyed(world, "c").ask("try") == "EBUSY"
    lock = world.lock()
    assert [each["keys"] for each in lock["holders"] + lock["waiters"]] == [
        ["a"], ["b", "a"], ["b"], []]
    for leaving, next_in in (first, both), (both, later), (later, everything):
        assert next_in.is_silent()
        leaving.do("release")
        assert next_in.answer() == "OK"
    everything.do("release")
    assert world.findings() == {} and world.audit()["intervals"] == 5


def test_readers_share_a_key_but_do_not_pass_its_writer(world):
    readers = [keyed(world, "a b").do("shared_acquire") for _ in range(2)]
    writer = world.enqueue(keyed(world, "a"))
    assert keyed(world, "a").ask("shared_try") == "EBUSY"
    keyed(world, "b").do("shared_try")
    for reader in readers:
        reader.do("release")
    assert writer.answer() == "OK"


def test_a_request_counts_only_its_rivals_and_keeps_its_keys(world):
    holders = [keyed(world, key).do("acquire") for key in "abc"]
    asker = keyed(world, "a b")
    assert asker.ask("request") == "EINPROGRESS" and asker.do("ahead").detail == "2"
    asker.do("select c").begin("poll")
    holders[0].do("release")
    holders[1].murder()
    assert asker.answer() == "EOWNERDEAD" and asker.do("damaged").detail.startswith("01")
    assert asker.do("release").ask("try") == "EBUSY"
    assert world.enqueue(asker).send_signal(signal.SIGUSR1) or asker.answer() == "ECANCELED"


def test_a_stopped_waiter_is_passed_though_we_wait_for_it_only_through_another(world):
    holder = keyed(world, "a").do("acquire")
    stopped = [world.enqueue(keyed(world, keys)) for keys in ("a b", "b c")]
    last = world.enqueue(keyed(world, "c"))
    for each in stopped:
        each.suspend()
    holder.do("release")
    assert last.answer() == "OK"
    last.do("release")
    for each in stopped:
        each.resume()
        assert each.answer() == "OK"
        each.do("release")


@pytest.mark.parametrize("command", ["try", "acquire", f"for {60000 * MS}"])
def test_a_newcomer_gets_past_a_whole_dead_crowd(world, command):
    crowd = [keyed(world, "a").do("acquire")]
    crowd += [world.enqueue(keyed(world, keys)) for keys in ("a b", "b c", "", "c d")]
    for each in crowd:
        each.suspend()
    for each in crowd:
        each.murder()
    assert keyed(world, "d b").ask(command) == "OK"
    assert keyed(world, "a").ask(command) == "EOWNERDEAD"


def test_a_death_is_told_only_to_holders_of_its_keys(world):
    die_holding(world, "a b")
    die_holding(world, "c", "shared_acquire")
    heir = keyed(world)
    assert (told(heir, "x b b"), told(heir, "x c"), told(heir, "")) == (["b", "b"], None, [])
    heir.do("select x", "acquire", "consistent", "release")
    repair(heir, "b")
    assert (told(heir, "b"), told(heir, "b a")) == (None, ["a"]) and not world.lock()["consistent"]
    repair(heir, "a")
    assert told(heir, "") is None and world.lock()["consistent"]


def test_a_death_with_every_key_is_told_to_each_until_it_is_repaired(world):
    die_holding(world, "")
    heir = keyed(world)
    repair(heir, "a")
    assert (told(heir, "a"), told(heir, "a b")) == (None, ["b"])
    die_holding(world, "a")
    assert told(heir, "a") == ["a"]
    repair(heir, "a")
    die_holding(world, "")
    assert told(heir, "a") == ["a"]
    repair(heir, "")
    assert told(heir, "a b") is None and world.lock()["consistent"]


def test_when_the_record_of_damage_is_full_everybody_is_told(world):
    heir = keyed(world)
    groups = [" ".join(f"k{i}-{j}" for j in range(16)) for i in range(130)]
    for count, keys in enumerate(groups):
        die_holding(world, keys)
        assert told(heir, keys) == keys.split()
        assert count > 10 or told(heir, "other") is None
    assert told(heir, "other") == ["other"]
    assert all(told(heir, keys) == keys.split() for keys in groups)
    repair(heir, "")
    assert told(heir, groups[0]) is None


def test_memory_does_not_grow_with_the_keys_used(world):
    actor = keyed(world).do("each_key 5000")
    before = world.segment().stat().st_blocks
    actor.do("each_key 300000")
    assert world.segment().stat().st_blocks == before < 1000


@pytest.mark.parametrize("keys, size", [(2, 4), (16, 300)])
@pytest.mark.parametrize("accounts", [20, 500])
def test_a_crowd_never_overlaps_and_is_audited_whole(world, keys, size, accounts):
    world.daemon("--stall", "1h", "--starvation", "1h")
    marks = world.scratch / "marks"
    marks.write_bytes(bytes(accounts))
    actors = [keyed(world, env=STRICT) for _ in range(5)]
    for seed, actor in enumerate(actors):
        actor.begin(f"shuffle 3000 {seed} {accounts} {keys} {size} {marks}")
    assert {actor.answer() for actor in actors} == {"OK"}
    audit = world.audit()
    assert (audit["intervals"], audit["unaudited"]) == (15000, 0)
    assert world.findings().keys() <= {"bypassed"}


@pytest.mark.parametrize("flags", [0, TRANSIENT])
def test_turns_whose_keys_were_overwritten_count_as_unaudited(world, flags):
    daemon = world.daemon()
    daemon.suspend()
    marks = world.scratch / "marks"
    marks.write_bytes(bytes(100))
    keyed(world, flags=flags).do(f"shuffle 5000 1 100 16 300 {marks}", "close")
    daemon.resume()
    totals = until(lambda: (each := world.totals())["intervals"] and each)
    assert totals["intervals"] + totals["unaudited"] == 5000 and totals["unaudited"] > 0
    assert not any(totals["findings"].values())


def traced(world):
    with (world.scratch / "trace").open("w") as file:
        trace = world.spawn("fairlock", "trace", stdout=file, stderr=-1)
    assert "tracing" in trace.line(trace.stderr)
    return trace


def offline_findings(world, trace, status):
    world.audit()
    trace.terminate()
    trace.end()
    result = json.loads(world.call("fairlockd", "check", "trace", "--json", status=status).stdout)
    return {kind: count for kind, count in result["locks"][0]["audit"]["findings"].items() if count}


def test_overlap_is_judged_by_key_live_and_in_a_trace(world):
    daemon = world.daemon()
    trace = traced(world)
    long = "x" * 500
    holder = keyed(world, f"a {long}1").do("acquire", "hide")
    other = keyed(world)
    for keys in "b", f"{long}2", "c a", f"{long}1", "":
        other.do(f"select {keys}", "acquire", "release")
    assert world.findings() == {"overlap": 3}
    holder.do("release")
    finding = daemon.findings()[0]
    assert finding["processes"][0]["interval"]["keys"] == ["c", "a"]
    assert "[c, a]" in finding["message"]
    assert offline_findings(world, trace, 1) == {"overlap": 3}


def test_order_and_starvation_are_judged_by_key_live_and_in_a_trace(world):
    world.daemon("--starvation", "1ms", "--stall", "1h")
    trace = traced(world)
    holder = keyed(world, "a").do("acquire")
    waiter = keyed(world, "a b")
    assert waiter.ask("request") == "EINPROGRESS"
    keyed(world, "c").do("count 5")
    assert world.findings() == {}
    waiter.do("hide")
    keyed(world, "b").do("count 2")
    assert world.findings() == {"overtake": 2, "starvation": 1}
    holder.do("release")
    waiter.do(f"await {60000 * MS}", "release")
    assert offline_findings(world, trace, 1) == {"overtake": 2}


def test_a_stall_on_one_key_is_found_while_others_go_on(world):
    daemon = world.daemon("--stall", "300ms")
    busy = keyed(world, "c")
    busy.begin(f"count {10 ** 15}")
    holder = keyed(world, "a").do("acquire")
    patient = world.enqueue(keyed(world, "a"))
    ghost = keyed(world, "b").do("count 1", "haunt")
    stuck = world.enqueue(keyed(world, "b"))
    finding, = until(lambda: daemon.findings("stall"))
    assert finding["processes"][0]["pid"] == stuck.pid and "[b]" in finding["message"]
    ghost.murder()
    holder.do("release")
    assert stuck.answer() == patient.answer() == "OK"
    busy.send_signal(signal.SIGUSR1)
    assert busy.answer() == "ECANCELED" and world.findings()["stall"] == 1


def two_handles(world, first, second):
    return keyed(world, first).do("acquire", "use 1", "open L", f"select {second}")


def test_a_deadlock_is_judged_by_key(world):
    daemon = world.daemon()
    holder = keyed(world, "x").do("acquire")
    innocent = two_handles(world, "y", "x")
    innocent.begin("acquire")
    pair = [two_handles(world, *keys) for keys in ("ab", "ba")]
    for each in pair:
        each.begin("acquire")
    finding, = until(lambda: daemon.findings("deadlock"))
    assert {each["pid"] for each in finding["processes"]} == {each.pid for each in pair}
    for each in pair:
        each.murder()
    holder.do("release")
    assert innocent.answer() == "OK" and world.findings()["deadlock"] == 1


def test_a_deadlock_through_a_waiter_for_both_keys_is_found(world):
    daemon = world.daemon()
    nested = two_handles(world, "a", "b")
    both = world.enqueue(keyed(world, "a b"))
    nested.begin("acquire")
    finding, = until(lambda: daemon.findings("deadlock"))
    assert {each["pid"] for each in finding["processes"]} == {nested.pid, both.pid}
    nested.murder()
    assert both.answer() == "EOWNERDEAD"


def test_run_takes_keys_and_tells_which_to_repair(world):
    world.daemon()
    holder = world.hold("--key", "a", "--key", "é b")
    assert world.lock()["algorithm"] == "keyed"
    assert "a, é b" in world.cli("status").stdout
    world.cli("run", "-n", "--key", "c", "L", "true")
    assert f"held by pid {holder.pid}" in world.cli("run", "-n", "--verbose", "--key", "a", "L",
                                                    "true", status=1).stderr
    world.cli("run", "-n", "L", "true", status=1)
    assert [each["keys"] for each in history(world)["unfinished"]] == [["a", "é b"]]
    holder.end()
    world.cli("run", "--key", "a", "--key", "b", "L", "-c", "kill -9 $$", status=137)
    for keys, answer in ("c", "no "), ("ca", "1 a"), ("ab", "1 b"), ("ab", "no "):
        flags = [word for key in keys for word in ("--key", key)]
        assert world.cli("run", *flags, "L", "-c", TELL).stdout == answer + "\n"
    assert [turn["keys"] for turn in history(world, "L")["turns"]] == [
        ["a", "é b"], ["c"], ["a"], [], ["a", "b"], ["c"], ["c", "a"], ["a", "b"], ["a", "b"]]
    assert "L [c, a]" in world.cli("history", "L").stdout


@pytest.mark.parametrize("flags", [(), ("--transient",)])
def test_history_has_the_keys_of_a_job_that_no_daemon_saw_and_drops_them_with_it(world, flags):
    world.daemon().stop()
    world.cli("run", *flags, "--key", "early", "L", "true")
    assert [turn["keys"] for turn in history(world)["turns"]] == [["early"]]
    daemon = world.daemon()
    world.cli("run", *flags, "--key", "late", "L", "true")
    until(lambda: [turn["keys"] for turn in history(world)["turns"]] == [["early"], ["late"]])
    assert world.totals()["unaudited"] == 0
    daemon.stop()
    with opened(store_of(world)) as store:
        assert store.execute("SELECT count(*) FROM turn_keys").fetchone() == (2,)
        store.execute("DELETE FROM turns")
        assert store.execute("SELECT count(*) FROM turn_keys").fetchone() == (0,)


def test_a_nested_run_is_refused_only_for_a_key_that_its_ancestor_holds(world):
    def nested(outer, inner, status):
        return world.cli("run", *outer.split(), "L", "fairlock", "run", *inner.split(), "L", "true",
                         status=status).stderr
    nested("--key a", "--key b", 0)
    nested("-s --key a", "-s --key a --key b", 0)
    assert "ancestor" in nested("--key a", "--key b --key a", None)
    assert "ancestor" in nested("--key a", "", None)


@pytest.mark.parametrize("mode, inner", [("-x", "--key b"), ("-s", "--key a --key b")])
def test_a_nested_run_is_refused_when_it_waits_for_its_ancestor_through_another(world, mode, inner):
    outer = world.spawn("fairlock", "run", mode, "--key", "a", "L", "-c",
                        f"echo in; read x; fairlock run {mode} {inner} L true 2>&1; true")
    assert outer.line() == "in"
    snapshot = world.enqueue(keyed(world))
    outer.stdin.write(b"\n")
    assert "ancestor" in outer.line()
    assert snapshot.answer() == "OK"


def test_a_strict_handle_on_a_transient_lock_loses_none_of_its_long_keys(world):
    daemon = world.daemon()
    daemon.suspend()
    marks = world.scratch / "marks"
    marks.write_bytes(bytes(100))
    actor = keyed(world, flags=TRANSIENT, env=STRICT).do(f"shuffle 16 1 100 16 300 {marks}")
    actor.begin("close")
    until(lambda: not actor.is_silent() or "nanosleep" in open(f"/proc/{actor.pid}/wchan").read())
    daemon.resume()
    assert actor.answer() == "OK"
    assert (world.totals()["intervals"], world.totals()["unaudited"]) == (16, 0)


@pytest.mark.parametrize("words, cause", [
    ([f"--key={n}" for n in range(17)], "at most 16"), (["--key", "x" * 1025], "1024 bytes"),
    (["--key", ""], "1 to 1024"), (["--key", "a", "-j", "2"], "permits"),
    (["--key", "a", "--take", "all"], "permits"),
    (["--algorithm", "keyed", "-j", "2"], "one permit"),
    (["--key", "a", "--etcd=http://127.0.0.1:1"], "--etcd"),
    (["--key", "a", "--algorithm", "bakery"], "keyed")], ids=lambda each: str(each)[:30])
def test_run_refuses_what_keys_cannot_go_with(world, words, cause):
    assert cause in world.cli("run", *words, "L", "true", status=64).stderr
    assert world.segments() == []


def test_the_library_refuses_bad_keys_and_keeps_the_last_good_ones(world):
    actor = keyed(world, "a")
    assert actor.ask("select " + " ".join("k" * 17)) == "E2BIG"
    assert actor.ask("select " + "x" * 1025) == "ENAMETOOLONG"
    actor.do("acquire")
    assert world.lock()["holders"][0]["keys"] == ["a"]
    assert world.actor("plain").ask("select a") == "EINVAL"
    assert world.actor("file", flags=FILE).ask("select a") == "EINVAL"
    assert "fairlock remove" in world.cli("run", "--key", "a", "plain", "true", status=None).stderr


def test_keys_stay_text_and_are_no_labels_of_metrics(world):
    world.daemon()
    key = '\x1b[2J"<b>\n'
    world.hold("--key", key, "--key", b"\xff", "--label", "job")
    assert world.lock()["holders"][0]["keys"] == [key, "\\xff"]
    assert '\\x1b[2J"<b>\\n, \\xff' in world.cli("status").stdout
    assert "<b>" not in str(metrics(world.dashboard()))


def overlapping(turns):
    return sum(any((not a["keys"] or not b["keys"] or set(a["keys"]) & set(b["keys"]))
                   and "exclusive" in (a["mode"], b["mode"])
                   and b["enter_ns"] < a["enter_ns"] < b["exit_ns"] for b in turns) for a in turns)


def overtaking(turns):
    return sum(any((not a["keys"] or not b["keys"] or set(a["keys"]) & set(b["keys"]))
                   and "exclusive" in (a["mode"], b["mode"])
                   and b["doorway_ns"] < a["request_ns"] and a["enter_ns"] < b["enter_ns"]
                   for b in turns) for a in turns)


@pytest.mark.parametrize("seed", range(5))
def test_check_agrees_with_the_definitions(world, seed):
    chance = random.Random(seed)
    turns = []
    for number, enter in enumerate(chance.sample(range(1000, 9000), 300)):
        doorway = enter - chance.choice([0, chance.randrange(200)])
        turns.append({"lock": "L", "id": number, "request_ns": doorway - chance.randrange(9),
                      "doorway_ns": doorway, "enter_ns": enter,
                      "exit_ns": enter + chance.randrange(99),
                      "mode": chance.choice(["shared", "exclusive"]), "fcfs": True,
                      "keys": chance.sample("abcdefghij", chance.choice([0, 1, 1, 1, 2, 2, 3]))})
    result = world.call("fairlockd", "check", "-", "--json", input=json.dumps(turns), status=1)
    found = json.loads(result.stdout)["locks"][0]["audit"]["findings"]
    assert (found["overlap"], found["overtake"]) == (overlapping(turns), overtaking(turns))


@pytest.mark.parametrize("keys", ["a", [1], [""], list("abcdefghijklmnopq")])
def test_check_names_a_bad_list_of_keys(world, keys):
    line = json.dumps({"lock": "L", "id": 0, "enter_ns": 1, "exit_ns": 2, "keys": keys})
    assert 'line 1: "keys"' in world.call("fairlockd", "check", "-", input=line, status=65).stderr


def test_check_refuses_more_turns_at_once_than_it_can_compare(world):
    turns = [{"lock": "L", "id": n, "enter_ns": n, "exit_ns": 10 ** 6, "keys": [str(n)]}
             for n in range(9000)]
    result = world.call("fairlockd", "check", "-", input=json.dumps(turns), status=65)
    assert "8192" in result.stderr

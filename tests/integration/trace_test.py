"""`fairlock trace` and `fairlockd check`."""

import json
import random
import re
import signal
import subprocess
import time

import pytest
from world import until

STRICT = {"FAIRLOCK_AUDIT": "strict"}
BIG = 2 ** 63 - 1000  # far beyond what a double holds exactly


def start_trace(world, *arguments, **options):
    trace = world.spawn("fairlock", "trace", *arguments, stderr=subprocess.PIPE, **options)
    assert "tracing" in trace.line(trace.stderr)
    return trace


def finish(trace):
    trace.send_signal(signal.SIGINT)
    output = trace.stdout.read().decode()
    trace.end()
    return output


def check(world, content, *flags, status):
    (world.scratch / "trace").write_bytes(content.encode() if isinstance(content, str) else content)
    result = world.call("fairlockd", "check", "trace", "--json", *flags, status=status)
    if status == 65:
        return result.stderr
    return {lock["name"]: lock["audit"] for lock in json.loads(result.stdout)["locks"]}


def counts(audit):
    return {kind: count for kind, count in audit["findings"].items() if count}


def line(number, enter, leave, **more):
    return json.dumps({"lock": "L", "id": number, "enter_ns": enter, "exit_ns": leave, **more},
                      ensure_ascii=False) + "\n"


def test_trace_streams_the_intervals_of_the_lock_named(world):
    assert "no daemon" in world.cli("trace", status=69).stderr
    world.daemon()
    trace = start_trace(world, 'a"b')
    world.actor("other").do("count 3")
    actor = world.actor('a"b').do("shared_acquire", "release")
    first = json.loads(trace.line())
    times = [first.pop(key) for key in ("request_ns", "doorway_ns", "enter_ns", "exit_ns")]
    assert first == {"lock": 'a"b', "id": 0, "pid": actor.pid, "mode": "shared", "permits": 1,
                     "fcfs": True, "label": "actor"}
    assert times == sorted(times) and times[0] > 0
    actor.do("acquire").murder()
    last = finish(trace)
    assert counts(check(world, last, status=1)['a"b']) == {"owner_died": 1}


def test_the_perfetto_format_is_a_whole_json_trace(world):
    world.daemon()
    assert json.loads(finish(start_trace(world, "--format", "perfetto")))["traceEvents"] == []
    trace = start_trace(world, "--format", "perfetto")
    for name in "AB":
        world.actor(name).do("count 3")
    until(lambda: world.totals()["intervals"] == 6)
    events = json.loads(finish(trace))["traceEvents"]
    names = {each["pid"]: each["args"]["name"] for each in events if each["ph"] == "M"}
    slices = [(names[each["pid"]], each["name"]) for each in events if each["ph"] == "X"]
    assert sorted(slices) == [(name, what) for name in "AB" for what in ["hold"] * 3 + ["wait"] * 3]


def test_perfetto_times_start_near_zero_and_slices_that_touch_do_not_overlap(world):
    world.daemon()
    began = time.monotonic()
    holder = world.actor(label="early").do("acquire")
    trace = start_trace(world, "--format", "perfetto")
    waiter = world.enqueue(world.actor())
    holder.do("release")
    assert waiter.answer() == "OK"
    waiter.do("release")
    until(lambda: world.audit()["intervals"] == 2)
    held, waited, held_next = [each for each in json.loads(finish(trace))["traceEvents"]
                               if each["ph"] == "X"][1:]
    assert 0 <= held["ts"] < held_next["ts"] < 1e6 * (time.monotonic() - began)
    assert round(waited["ts"] + waited["dur"], 3) == held_next["ts"]
    assert held["args"]["label"] == "early"
    assert round(1000 * held["dur"]) in (each["hold"]["max_ns"]
                                         for each in world.audit()["processes"])


def test_a_trace_carries_each_locks_settings_even_as_they_change(world):
    world.daemon()
    trace = start_trace(world)
    for permits in 2, 1, 3:
        for holder in [world.hold("-j", str(permits), "--label", "job") for _ in range(permits)]:
            holder.end()
        assert world.audit()["intervals"] == permits
        world.cli("remove", "L")
    saved = finish(trace)
    assert check(world, saved, status=0)["L"]["intervals"] == 6
    assert counts(check(world, saved.replace('"permits": 3', '"permits": 2'),
                        status=1)["L"]) == {"overlap": 1}
    forced = check(world, saved, "--permits", "1", status=1)["L"]
    assert counts(forced) == {"overlap": 3}
    assert forced["recent_findings"][0]["processes"][0]["label"] == "job"


def test_a_slow_reader_is_told_how_many_it_lost(world):
    world.daemon()
    trace = start_trace(world)
    world.actor(env=STRICT).do("count 400000")
    assert world.audit()["intervals"] == 400000
    written = finish(trace).count("\n")
    lost = int(re.search(r"lost (\d+) turns", trace.stderr.read().decode())[1])
    assert lost > 0 and written + lost == 400000


@pytest.mark.parametrize("algorithm", ["none", "bakery", "cas", "sliced"])
def test_a_stress_trace_checks_as_the_daemon_did(world, algorithm):
    live = world.stress("--algorithm", algorithm, "--iterations", 20000, "--starvation", "1ms",
                        "--trace", "saved", status=None)["audit"]
    offline = check(world, (world.scratch / "saved").read_bytes(), "--starvation", "1ms",
                    status=int(bool(counts(live))))["stress"]
    for key in "intervals", "findings", "max_overtaken", "fairness", "wait", "hold":
        assert offline[key] == live[key]
    assert offline["intervals"] == 80000 and (algorithm != "none" or live["findings"]["overlap"])


def test_a_broken_bakery_gives_the_same_counts_live_and_offline(world):
    world.daemon("--stall", "1h")
    trace = start_trace(world)
    holder, victim, late = (world.actor() for _ in range(3))
    holder.do("acquire")
    world.enqueue(victim).suspend()
    world.wipe_flags()
    late.do("count 4")
    holder.do("release")
    late.do("count 3")
    until(lambda: world.findings() == {"overlap": 4, "overtake": 7})
    victim.resume()
    assert victim.answer() == "OK"
    victim.do("release")
    assert counts(check(world, finish(trace), status=1)["L"]) == world.findings()


SAMPLE = [
    line(0, BIG + 10, BIG + 20, request_ns=BIG, doorway_ns=BIG + 1, lock="é😀"),
    line(1, BIG + 20, BIG + 30, request_ns=BIG + 5, doorway_ns=BIG + 6, lock="é😀"),  # touches
    line(2, BIG + 29, BIG + 40, request_ns=BIG + 2, doorway_ns=BIG + 3, lock="é😀"),
    line(0, 1, 5, mode="shared", note={"unknown": [1.5]}),
    line(1, 2, 6, mode="shared", pid=None),
]
TEXT = "".join(SAMPLE)
FORMS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "concatenated files": b"".join(each.encode("utf-8-sig") for each in SAMPLE),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "blank lines": "\n" + TEXT.replace("\n", " \n\t\n\n"),
    "1.0": re.sub(r"(?<=: )(\d+)", r"\1.0", TEXT),
    "quoted numbers": re.sub(r"(?<=: )(\d+)", r'"\1"', TEXT),
    "capitals": TEXT.replace("shared", "Shared"),
    "one array": json.dumps([json.loads(each) for each in SAMPLE]),
    "indented array": ("\n" + json.dumps([{**json.loads(each), "note": '"],\\'} for each in SAMPLE],
                                         indent=2, ensure_ascii=False)).encode("utf-16"),
    "no last newline": TEXT.rstrip(),
    "shuffled": "".join(random.Random(4).sample(SAMPLE, len(SAMPLE))),
    **{name: TEXT.encode(name) for name in ["utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    "marked utf-16-be": ("\ufeff" + TEXT.replace("\n", "\r\n")).encode("utf-16-be"),
}


@pytest.mark.parametrize("form", FORMS)
def test_however_it_was_saved_the_result_is_the_same(world, form):
    plain = check(world, TEXT, "--fcfs", status=1)
    assert {name: counts(audit) for name, audit in plain.items()} == {
        "L": {}, "é😀": {"overlap": 1, "overtake": 1}}
    assert check(world, FORMS[form], "--fcfs", status=1) == plain


def test_the_flags_choose_the_rules(world):
    assert counts(check(world, TEXT, status=1)["é😀"]) == {"overlap": 1}
    check(world, TEXT, "--permits", "2", "--fcfs", status=0)
    starved = check(world, TEXT, "--permits", "2", "--starvation", "26ns", status=1)
    assert counts(starved["é😀"]) == {"starvation": 1}
    check(world, TEXT, "--permits", "2", "--starvation", "27ns", status=0)


def test_standard_input_and_the_report_for_people(world):
    result = world.call("fairlockd", "check", "-", "--fcfs", input=TEXT, status=1)
    assert "id 2 got the lock while id 1 held it" in result.stdout
    assert "order is not audited for 2 turns" in result.stderr
    for empty in "", "[]", " [\n]\n":
        assert "nothing was audited" in world.call("fairlockd", "check", "-", input=empty).stderr
    for broken, cause in ("[" + line(0, 1, 2), "ends inside"), ("[]\n" + line(0, 1, 2), "after"):
        assert cause in check(world, broken, status=65)
    assert "No such file" in world.call("fairlockd", "check", "absent", status=65).stderr
    assert "directory" in world.call("fairlockd", "check", ".", status=65).stderr


@pytest.mark.parametrize("bad, cause", [
    (b'{"lock": "L", "id": 0,', "JSON"),
    (b"[1]", "object"),
    (b'{"lock": "L", "id": 0, "enter_ns": 1}', '"exit_ns" is missing'),
    (b'{"lock": "\xe9", "id": 0, "enter_ns": 1, "exit_ns": 2}', "UTF-8"),
    (b"\0\0", "JSON"),
    (b"x" * (2 << 20), "1 MiB"),
    (line(0, 1.5, 2), "whole number"),
    (line(0, "1x", 2), "whole number"),
    (line(0, 1, 1e18), "rounded"),
    (line(0, 1, 2, permits=0), "permits"),
    (line(0, 1, 2, died="perhaps"), "true or false"),
    (line(0, -1, 2), "negative"),
    (line(0, 1, 2 ** 64), "too big"),
    (line(0, 3, 2), "before"),
    (line(0, 3, 4, request_ns=5), "after"),
    (line(0, 3, 4, mode="read"), "mode"),
    (line(0, 3, 4, lock=7), '"lock"'),
], ids=range(17))
def test_a_bad_line_is_named_with_its_cause(world, bad, cause):
    content = b"\r\n" + line(0, 1, 2).encode() + (bad.encode() if isinstance(bad, str) else bad)
    message = check(world, content, status=65)
    assert "line 3:" in message and cause in message and message.count("\n") == 1

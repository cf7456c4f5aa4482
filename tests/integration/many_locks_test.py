"""Cost follows the locks in use, not the names ever used."""

import os
import re
from pathlib import Path

import pytest
from scraping import metrics
from wire import Peer
from world import SANITIZED, needs_root, status_number, until

STRICT = {"FAIRLOCK_AUDIT": "strict"}
AUDIT_OFF = {"FAIRLOCK_AUDIT": "0"}


def descriptors(child):
    return len(os.listdir(f"/proc/{child.pid}/fd"))


def kilobytes(world, name="L"):
    return world.segment(name).stat().st_blocks // 2


def await_idle(world):
    until(lambda: world.totals()["in_use"] == 0)


def test_an_idle_lock_keeps_only_the_records_that_nobody_has_audited(world):
    world.actor().do("count 1", "close")
    world.cli("run", "by-command", "true")
    assert (kilobytes(world), kilobytes(world, "by-command")) == (20, 24)
    world.actor().do("count 899", "close")
    world.actor("killed").do("count 1").murder()
    daemon = world.daemon()
    assert (world.audit()["intervals"], world.audit()["unaudited"]) == (900, 0)
    until(lambda: kilobytes(world) == kilobytes(world, "killed") == 16)
    daemon.stop()
    # These lie on both sides of the ring's end.
    world.actor().do("count 200", "close")
    assert kilobytes(world) == 28
    world.daemon()
    assert (world.audit()["intervals"], world.audit()["unaudited"]) == (200, 0)


def test_the_daemon_lets_go_of_idle_locks_and_keeps_their_counts(world):
    daemon = world.daemon()
    world.actor("first").do("count 7", "acquire").murder()
    await_idle(world)
    before, held = world.lock("first"), descriptors(daemon)
    world.actor(None, env=STRICT).do("churn K 10000 10000 0")
    await_idle(world)
    assert descriptors(daemon) <= held
    assert "/dev/shm" not in Path(f"/proc/{daemon.pid}/maps").read_text()
    assert SANITIZED or status_number(daemon.pid, "VmHWM") < 64 * 1024
    status = world.status()
    assert len(status["locks"]) == status["totals"]["locks"] == 10001
    assert sum(each["audit"]["intervals"] for each in status["locks"]) == 10008
    after = status["locks"][-1]
    assert not after["consistent"] and after["algorithm"] == "bakery"
    for key in "wait", "hold", "findings":
        assert after["audit"][key] == before["audit"][key]
    assert world.audit("first")["recent_findings"] == before["audit"]["recent_findings"]
    world.cli("run", "first", "true")
    assert world.audit("first")["intervals"] == 9
    assert "Removed 10001 locks" in world.cli("prune").stdout
    assert (world.totals()["locks"], world.totals()["intervals"]) == (0, 10009)


WITHOUT_INOTIFY = ["unshare", "--user", "--map-root-user", "sh", "-c",
                   'echo 0 > /proc/sys/user/max_inotify_instances && exec "$@"', "sh"]


@pytest.mark.parametrize("prefix", [[], pytest.param(WITHOUT_INOTIFY, marks=needs_root)],
                         ids=["inotify", "scanning"])
def test_an_idle_lock_is_taken_up_again_with_no_greeting_and_no_question(world, prefix):
    for name in "L", "damaged", "deleted":
        world.cli("create", name)
    daemon = world.daemon(prefix=prefix)
    assert not prefix or "for want of inotify" in daemon.line(daemon.stderr)
    await_idle(world)
    world.actor(env=AUDIT_OFF).do("acquire").murder()
    os.truncate(world.segment("damaged"), 100)
    world.segment("deleted").unlink()
    until(lambda: {each["kind"] for each in daemon.findings()} == {"owner_died", "segment_lost"})
    with Peer(world.socket) as peer:
        assert set(peer.status()) == {b"L", b"damaged"}


def test_changes_that_overflow_inotify_are_found_by_a_scan(world):
    world.cli("create", "L")
    daemon = world.daemon()
    await_idle(world)
    daemon.suspend()
    others = [Path(f"{world.socket[:-len('sock')]}{each}") for each in "ab"]
    for number in range(int(Path("/proc/sys/fs/inotify/max_queued_events").read_text()) + 1):
        others[number % 2].touch()
    world.actor(env=AUDIT_OFF).do("acquire").murder()
    daemon.resume()
    until(lambda: daemon.findings("owner_died"))


def test_900_handles_fit_in_1024_descriptors_and_a_busy_one_is_audited_in_full(world):
    world.daemon()
    limits = ["prlimit", "--nofile=1024"] + [f"--as={4 << 30}"] * (not SANITIZED)
    user = world.actor(None, prefix=limits, env=STRICT).do("hoard K 900 900 0")
    assert descriptors(user) < 980
    user.do("use 899", "count 20000", "use 0", "count 3000", "use 500", "acquire")
    assert (world.totals()["intervals"], world.totals()["unaudited"]) == (23900, 0)
    heir = world.enqueue(world.actor("K500"), name="K500")
    user.murder()
    assert heir.answer() == "EOWNERDEAD"


def test_handles_of_one_process_still_see_a_deleted_segment_in_use(world):
    user = world.actor().do("use 1", "open L", "close")
    world.segment().unlink()
    assert user.ask("open L") == world.actor(None).ask("open L") == "ESTALE"
    user.do("use 0", "close", "open L")


def test_short_of_descriptors_the_daemon_answers_says_so_once_and_counts_all(world):
    daemon = world.daemon(prefix=["prlimit", "--nofile=1024"])
    users = [world.actor(None).do(f"hoard {each}- 220 220 0") for each in "abcde"]
    late = world.actor().do("count 50000", "acquire")
    assert "short of file descriptors (ulimit -n is 1024)" in daemon.line(daemon.stderr)
    status = world.status()
    assert status["daemon"] and all(each["audit"] for each in status["locks"])
    late.murder()
    until(lambda: daemon.findings("owner_died"))
    users[-1].do("use 219", "acquire")
    world.segment("e-219").unlink()
    until(lambda: daemon.findings("segment_lost"))
    users[-1].do("close")
    daemon.stop()
    counts = re.match(r".*stopping: (\S+) turns audited, (\S+) un", daemon.line(daemon.stderr))
    assert sum(int(each.replace(",", "")) for each in counts.groups()) == 1100 + 50001 + 1


@pytest.mark.skipif(SANITIZED, reason="the sanitizer needs terabytes of address space")
# A whole segment takes some 40 MB, so these leave a different remainder each.
@pytest.mark.parametrize("megabytes", [400, 410, 420, 430])
def test_short_of_address_space_it_counts_what_it_misses(world, megabytes):
    daemon = world.daemon(prefix=["prlimit", f"--as={megabytes << 20}"])
    world.actor(None).do("hoard K 50 50 0")
    assert "short of address space" in daemon.line(daemon.stderr)
    totals = world.totals()
    assert totals["in_use"] == 50 == totals["intervals"] + totals["unaudited"]


def test_metrics_are_bounded_with_trouble_and_use_first_and_totals_for_the_rest(world):
    world.daemon()
    server = world.dashboard("--metrics-locks", "20")
    world.actor("broken").do("acquire")
    world.wipe_flags("broken")
    world.actor("broken").do("count 1", "close")
    world.children[-2].do("close")
    world.actor("open")
    world.actor(None, env=STRICT).do("churn K 600 600 0", "churn gone 1200 1200 2")
    until(lambda: world.totals()["in_use"] == 1)
    scraped = metrics(server)
    listed = set(re.findall(r'lock="(.+?)"', "".join(scraped)))
    assert listed == {"broken", "open"} | {f"K{number}" for number in range(582, 600)}
    assert scraped["fairlock_namespace_locks"] == 602
    assert scraped["fairlock_namespace_locks_omitted"] == 582
    assert scraped["fairlock_namespace_intervals_total"] == 1802
    assert scraped['fairlock_namespace_findings_total{kind="overlap"}'] == 1
    assert len(metrics(world.dashboard())) < 500 * 101


def test_a_view_is_filtered_sorted_and_cut_but_keeps_its_focus(world):
    world.daemon()
    for turns, name in enumerate(["ant", "Bee", "beetle", "wasp"], 1):
        world.actor(name).do(f"count {turns}", "close")
    with Peer(world.socket) as peer:
        assert set(peer.status(filter=b"BEE")) == {b"Bee", b"beetle"}
        assert set(peer.status(order="turns", limit=2)) == {b"wasp", b"beetle"}
        assert set(peer.status(order="name", limit=1, focus=b"wasp")) == {b"Bee", b"wasp"}
        assert len(peer.status(order="from a later release", limit=3)) == 3

"""`fairlock stress`."""

import glob
import json
import os
import signal
from pathlib import Path

import pytest
from world import SANITIZED, children_of, has_ended, until


@pytest.mark.parametrize("algorithm", ["bakery", "filter", "sliced"])
@pytest.mark.parametrize("turns", [80000, pytest.param(800000, marks=pytest.mark.exhaustive)])
def test_every_turn_is_counted_and_audited(world, algorithm, turns):
    result = world.stress("--algorithm", algorithm, "--processes", 8, "--iterations", turns // 8)
    audit = result["audit"]
    assert result["counter"] == result["acquisitions"] == audit["intervals"] == turns
    assert audit["unaudited"] == 0 and not any(audit["findings"].values())
    assert result["algorithm"] == algorithm


def test_no_lock_is_caught_and_explained(world):
    result = world.stress("--algorithm", "none", "--iterations", 20000, status=1)
    assert result["audit"]["findings"]["overlap"] > 0 and result["counter"] < 80000
    text = world.cli("stress", "--algorithm", "none", "--iterations", "20000", status=1)
    assert "FAILED" in text.stdout and "Lost updates" in text.stdout and text.stderr == ""


def test_an_interrupted_run_reports_and_leaves_nothing(world):
    stress = world.spawn("fairlock", "stress", "--duration", "1h", "--json")
    crew = until(lambda: len(found := children_of(stress.pid)) == 5 and found)
    namespace = Path(f"/proc/{crew[0]}/cmdline").read_text().split("\0")[2]
    assert glob.glob(f"/dev/shm/fairlock?{namespace}.*")
    stress.send_signal(signal.SIGINT)
    assert json.loads(stress.line())["interrupted"]
    stress.end()
    assert all(map(has_ended, crew)) and not glob.glob(f"/dev/shm/fairlock?{namespace}.*")


two_processors = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2,
                                    reason="the race needs two processors")


def brief(world, algorithm, *more, status):
    return world.stress("--algorithm", algorithm, "--processes", 2, "--duration", 1, *more,
                        status=status)


def kinds(result):
    return {kind for kind, count in result["audit"]["findings"].items() if count}


@pytest.mark.parametrize("algorithm", ["peterson", "dekker", "dekker-4", "tas-queue"])
def test_these_are_clean(world, algorithm):
    result = brief(world, algorithm, status=0)
    assert result["counter"] == result["audit"]["intervals"] > 0 and kinds(result) == set()


@pytest.mark.parametrize("algorithm", ["cas", "exchange", "tas"])
def test_spin_locks_exclude_but_starve(world, algorithm):
    result = brief(world, algorithm, "--starvation", "1ms", status=1)
    assert kinds(result) == {"starvation"} and result["counter"] == result["acquisitions"]
    assert result["audit"]["fairness"] < 1 and result["audit"]["max_overtaken"] > 1


def test_tas_queue_sleeps_where_tas_spins(world):
    sleeping, spinning = (brief(world, algorithm, "--hold", "20ms", status=0)["cpu_ns"]
                          for algorithm in ("tas-queue", "tas"))
    assert sleeping < spinning


@pytest.mark.parametrize("algorithm", ["lock-two", "dekker-1",
                                       pytest.param("lock-one", marks=two_processors),
                                       pytest.param("dekker-3", marks=two_processors)])
def test_these_stall_and_the_run_still_ends(world, algorithm):
    result = brief(world, algorithm, "--stall", "0.5", status=1)
    assert kinds(result) == {"stall"} and result["counter"] == result["acquisitions"]


@pytest.mark.parametrize("algorithm", ["no-interrupts",
                                       pytest.param("dekker-2", marks=two_processors)])
def test_these_overlap_and_it_is_drawn(world, algorithm):
    text = world.cli("stress", "--algorithm", algorithm, "--processes", "2", "--duration", "1",
                     status=1).stdout
    rows = [line.split("|")[1] for line in text.splitlines() if line.startswith("    pid ")]
    assert "- overlap:" in text and len(rows) == 2
    assert any(marks == ("#", "#") for marks in zip(*rows))


def test_peterson_without_its_fence_overlaps_on_real_hardware(world):
    for _ in range(3 if SANITIZED else 15):
        if "overlap" in kinds(brief(world, "peterson-unfenced", status=None)):
            return
    pytest.skip("this hardware did not reorder a store with a load")


def test_all_gives_one_row_an_algorithm(world):
    lines = world.cli("stress", "--algorithm", "all", "--duration", "0.1").stdout.splitlines()
    assert lines[0].split() == ["ALGORITHM", "PROMISE", "TURNS", "OBSERVED"]
    rows = {line.split()[0]: line for line in lines[1:lines.index("")]}
    assert len(rows) == 19 and rows["bakery"].endswith("clean")
    assert "stall" in rows["lock-two"] and "overlap" in rows["none"]

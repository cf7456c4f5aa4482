"""`fairlock stress`."""

import glob
import json
import signal
from pathlib import Path

import pytest
from world import children_of, has_ended, until


@pytest.mark.parametrize("algorithm", ["bakery", "filter"])
def test_800000_turns_are_counted_and_audited(world, algorithm):
    result = world.stress("--algorithm", algorithm, "--processes", 8, "--iterations", 100000)
    audit = result["audit"]
    assert result["counter"] == result["acquisitions"] == audit["intervals"] == 800000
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

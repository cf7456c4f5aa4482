"""Runs Spin over every configuration of the models. docs/models.md explains the switches."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

SAFETY = "safety"
LIVENESS = "liveness"

SOUND = None
OVERLAP = "assertion violated !(overlaps)"
OVERTAKE = "assertion violated !(overtakes)"
DEATH_MISSED = "assertion violated !(death_missed)"
FALSE_ALARM = "assertion violated !(false_alarm)"
SHARED_NUMBER = "assertion violated !(shares_number)"
OPEN_FAILED = "assertion violated !(open_failed)"
LEFT_BEHIND = "assertion violated !(left_behind)"
OVERLAP_MISSED = "assertion violated !(overlap_missed)"
MISCOUNTED = "assertion violated !(miscounted)"
WAITS_FOR_STRANGER = "assertion violated !(waits_for_stranger)"
STUCK = "invalid end state"
STARVATION = LIVELOCK = "acceptance cycle"

# Model, switches, kind of check, expected result.
CHECKS = [
    ("bakery", "", SAFETY, SOUND),
    ("bakery", "REPEATERS=0 SHARED", SAFETY, SOUND),
    ("bakery", "REPEATERS=0 QUITTERS=7", SAFETY, SOUND),
    ("bakery", "REPEATERS=1 PERMITS=2 QUITTERS=7", SAFETY, SOUND),
    ("bakery", "REPEATERS=0 DEATHS=1", SAFETY, SOUND),
    ("bakery", "REPEATERS=0 DEATHS=1 PERMITS=2", SAFETY, SOUND),
    ("bakery", "TIMERS ORDER SHARED QUITTERS=7", SAFETY, SOUND),
    ("bakery", "TIMERS ORDER PERMITS=2 QUITTERS=7", SAFETY, SOUND),
    ("bakery", "TIMERS ORDER REPEATERS=0 DEATHS=2 REUSE", SAFETY, SOUND),
    ("bakery", "TIMERS ORDER REPEATERS=0 DEATHS=2 REUSE PERMITS=2", SAFETY, SOUND),
    ("bakery", "TIMERS ORDER REPEATERS=0 DEATHS=1 SHARED", SAFETY, SOUND),
    ("bakery", "TIMERS", LIVENESS, SOUND),
    ("bakery", "TIMERS REPEATERS=0 DEATHS=2", LIVENESS, SOUND),
    ("bakery", "TIMERS REPEATERS=0 DEATHS=2 PERMITS=2", LIVENESS, SOUND),
    ("bakery", "BACKS_OUT REPEATERS=0 RELEASED=4", SAFETY, SOUND),
    ("bakery", "BACKS_OUT TIMERS ORDER REPEATERS=1 SHARED", SAFETY, SOUND),
    ("bakery", "BACKS_OUT N=2 TIMERS DEATHS=1", LIVENESS, SOUND),
    ("filter", "REPEATERS=1", SAFETY, SOUND),
    ("filter", "TIMERS QUITTERS=7", SAFETY, SOUND),
    ("filter", "TIMERS REPEATERS=0 DEATHS=2 REUSE", SAFETY, SOUND),
    ("filter", "TIMERS", LIVENESS, SOUND),
    ("filter", "TIMERS REPEATERS=0 DEATHS=1", LIVENESS, SOUND),
    ("owner_death", "", SAFETY, SOUND),
    ("owner_death", "PERMITS=2", SAFETY, SOUND),
    ("bakery", "TIMERS PERMITS=2 REPEATERS=3 FLOORS", LIVENESS, SOUND),
    ("bakery", "TIMERS QUITTERS=1 REPEATERS=3 FLOORS", LIVENESS, SOUND),
    ("filter", "TIMERS QUITTERS=1", LIVENESS, SOUND),
    ("peterson", "ORDER QUITTERS=3 DEATHS=2 REUSE", SAFETY, SOUND),
    ("peterson", "QUITTERS=1", LIVENESS, SOUND),
    ("peterson", "TIMERS DEATHS=2 REUSE", LIVENESS, SOUND),
    ("dekker4", "", SAFETY, SOUND),

    ("sliced", "ORDER REPEATERS=1", SAFETY, SOUND),
    ("sliced", "ORDER REPEATERS=0 DEATHS=1", SAFETY, SOUND),
    ("sliced", "TIMERS ORDER QUITTERS=7 PASSES=2", SAFETY, SOUND),
    ("sliced", "TIMERS ORDER REPEATERS=1 PASSES=1 DEATHS=2 REUSE", SAFETY, SOUND),
    ("sliced", "TIMERS QUITTERS=1", LIVENESS, SOUND),
    ("sliced", "TIMERS REPEATERS=1 DEATHS=1 STOPS=1", LIVENESS, SOUND),

    ("permits", "PASSES=2 DEATHS=2 REUSE", SAFETY, SOUND),
    ("permits", "PERMITS=3 TAKE_0=3 PASSES=2 DEATHS=1 REUSE", SAFETY, SOUND),
    ("permits", "PERMITS=3 PASSES=1 DEATHS=2 REUSE RELEASED=4", SAFETY, SOUND),
    ("permits", "PERMITS=3 TAKE_0=3 DEATHS=1", LIVENESS, SOUND),

    # Everybody may die, and a newcomer must then get in alone.
    ("bakery", "N=2 TIMERS DEATHS=2 REUSE SHARED REPEATERS=0", LIVENESS, SOUND),
    ("filter", "N=2 TIMERS DEATHS=2 REUSE REPEATERS=0", LIVENESS, SOUND),
    ("bakery", "TIMERS REPEATERS=0 DEATHS=3 REUSE PERMITS=2", LIVENESS, SOUND),
    ("sliced", "TIMERS REPEATERS=0 DEATHS=3 REUSE", LIVENESS, SOUND),
    ("permits", "PERMITS=3 TAKE_0=3 TAKE_1=3 DEATHS=3 REUSE", SAFETY, SOUND),

    ("keyed", "WANTS=231 DEATHS=1", SAFETY, SOUND),
    ("keyed", "WANTS=133", SAFETY, SOUND),
    ("keyed", "WANTS=321 ONE_SHARD QUITTERS=4", SAFETY, SOUND),
    ("keyed", "N=2 REPEATERS=3 SHARED QUITTERS=3 PASSES=1 DEATHS=1", SAFETY, SOUND),
    ("keyed", "N=2 REPEATERS=3 SHARED QUITTERS=3 PASSES=1 DEATHS=1 ONE_SHARD", SAFETY, SOUND),
    ("damage", "", SAFETY, SOUND),
    ("damage", "ENTRIES=1", SAFETY, SOUND),

    ("runs", "DEATHS=2", SAFETY, SOUND),
    ("runs", "DEATHS=1 INTRUSIONS=3", SAFETY, SOUND),
    ("runs", "DEATHS=1 RELEASED=2", SAFETY, SOUND),

    ("etcd", "REVOKES=1", SAFETY, SOUND),
    ("file", "DEPENDS STOPS=1", SAFETY, SOUND),
    ("file", "DEPENDS STOPS=1 OUTSIDERS=1", SAFETY, SOUND),
    ("file", "STOPS=1 CLOSERS=7", SAFETY, SOUND),
    ("file", "STOPS=2 OUTSIDERS=2", SAFETY, SOUND),

    ("removal", "DEATHS=2", SAFETY, SOUND),
    ("removal", "DEATHS=2 PRUNERS=4", SAFETY, SOUND),
    ("removal", "DEATHS=1 EXCLUDERS=1", SAFETY, SOUND),
    ("removal", "DEATHS=1 EXCLUDERS=3 PRUNERS=4", SAFETY, SOUND),
    ("removal", "DEATHS=1 RELEASED=1", SAFETY, SOUND),
    ("removal", "DEATHS=1 RELEASED=3", SAFETY, SOUND),
    ("removal", "DEATHS=1 RELEASED=1 DELETIONS=1", SAFETY, SOUND),

    # Passing, and beside the released protocol.
    ("bakery", "TIMERS ORDER PASSES=1 REPEATERS=1 FLOORS RELEASED=4", SAFETY, SOUND),
    ("bakery", "TIMERS ORDER PASSES=1 REPEATERS=0 DEATHS=1 RELEASED=2", SAFETY, SOUND),
    ("bakery", "TIMERS ORDER PASSES=1 REPEATERS=0 SHARED RELEASED=1", SAFETY, SOUND),
    ("bakery", "TIMERS ORDER PASSES=2 REPEATERS=0 DEATHS=1 PERMITS=2 RELEASED=1", SAFETY, SOUND),
    ("bakery", "PASSES=1 REPEATERS=0 RELEASED=6", SAFETY, SOUND),
    ("bakery", "TIMERS STOPS=2 REPEATERS=0", LIVENESS, SOUND),
    ("bakery", "TIMERS STOPS=1 REPEATERS=0 PERMITS=2", LIVENESS, SOUND),
    ("bakery", "TIMERS REPEATERS=1 QUITTERS=1 FLOORS RELEASED=2", LIVENESS, SOUND),
    ("filter", "TIMERS PASSES=2 REPEATERS=1 RELEASED=4", SAFETY, SOUND),
    ("filter", "TIMERS PASSES=1 REPEATERS=0 DEATHS=1 RELEASED=2", SAFETY, SOUND),
    ("filter", "TIMERS STOPS=2 REPEATERS=0", LIVENESS, SOUND),
    ("peterson", "ORDER PASSES=3 QUITTERS=3 DEATHS=2 REUSE", SAFETY, SOUND),
    ("peterson", "ORDER PASSES=3 QUITTERS=3 DEATHS=2 REUSE RELEASED=1", SAFETY, SOUND),
    ("peterson", "TIMERS STOPS=1", LIVENESS, SOUND),

    # The textbook's livelock, and limits of the C that docs/models.md explains.
    ("runs", "INTRUSIONS=1 RELEASED=2", SAFETY, OVERLAP_MISSED),
    ("dekker4", "", LIVENESS, LIVELOCK),
    ("filter", "REPEATERS=0 DEATHS=1", SAFETY, STUCK),

    # Seeded faults.
    ("keyed", "N=2 FAULT_RAISES_ONE_FLAG", SAFETY, OVERLAP),
    ("keyed", "N=2 PASSES=1 FAULT_ENTERS_WITHOUT_SWAP", SAFETY, OVERLAP),
    ("keyed", "N=2 ONE_SHARD FAULT_SHARD_STANDS_FOR_KEY", SAFETY, WAITS_FOR_STRANGER),
    ("keyed", "N=2 FAULT_LABEL_IGNORES_RIVALS", SAFETY, OVERLAP),
    ("damage", "FAULT_LOOKS_BEFORE_COUNT", SAFETY, DEATH_MISSED),
    ("damage", "ENTRIES=1 FAULT_REPAIR_OUTLASTS_DEATH", SAFETY, DEATH_MISSED),
    ("runs", "INTRUSIONS=1 FAULT_NO_LOOK_ON_LEAVING", SAFETY, OVERLAP_MISSED),
    ("runs", "INTRUSIONS=2 FAULT_MARK_NOT_PREPARED", SAFETY, OVERLAP_MISSED),
    ("runs", "INTRUSIONS=1 FAULT_ENTRY_LEAVES_MARK", SAFETY, OVERLAP_MISSED),
    ("runs", "RELEASED=2 FAULT_ENTRY_AT_START_OF_RUN", SAFETY, FALSE_ALARM),
    ("runs", "DEATHS=1 FAULT_COUNT_DOES_NOT_END_TURN", SAFETY, MISCOUNTED),
    ("etcd", "FAULT_COUNTS_FROM_ANSWER", SAFETY, OVERLAP),
    ("etcd", "FAULT_TRUSTS_ANY_LEADER", SAFETY, OVERLAP),
    ("etcd", "REVOKES=1 FAULT_SHORT_EXPIRY", SAFETY, OVERLAP),
    ("file", "DEPENDS FAULT_READERS_NEVER_PASS", SAFETY, STUCK),
    ("file", "CLOSERS=2 FAULT_TRUSTS_KERNEL", SAFETY, OVERLAP),
    ("file", "STOPS=1 FAULT_NOBODY_PASSES", SAFETY, STUCK),
    ("file", "OUTSIDERS=1 FAULT_TRUSTS_QUEUE", SAFETY, OVERLAP),
    ("permits", "DEATHS=2 FAULT_FIRST_PROBES_ONLY_ONE", SAFETY, STUCK),
    ("permits", "FAULT_GATHER_TOGETHER", SAFETY, STUCK),
    ("permits", "PASSES=1 FAULT_COMMITS_ONLY_LEADER", SAFETY, OVERLAP),
    ("permits", "PERMITS=3 FAULT_STORES_NAME", SAFETY, SHARED_NUMBER),
    ("permits", "DEATHS=1 RELEASED=4 FAULT_WAITS_FOR_DEAD_NUMBERS", SAFETY, STUCK),
    ("removal", "DELETIONS=1 FAULT_IGNORES_TWINS", SAFETY, OVERLAP),
    ("removal", "FAULT_SHOWS_ON_REMOVED_SEGMENT", SAFETY, OPEN_FAILED),
    ("removal", "FAULT_ONLY_LOOKS_FOR_USERS", SAFETY, OPEN_FAILED),
    ("removal", "FAULT_RENAMES_OVER_TOMBSTONE", SAFETY, OPEN_FAILED),
    ("removal", "FAULT_CLEARS_TOMBSTONE_EARLY", SAFETY, OPEN_FAILED),
    ("removal", "FAULT_TRUSTS_NAME", SAFETY, OPEN_FAILED),
    ("removal", "DEATHS=1 FAULT_IGNORES_PRESENCE", SAFETY, OPEN_FAILED),
    ("removal", "DEATHS=1 FAULT_FORGETS_DEATH", SAFETY, DEATH_MISSED),
    ("removal", "FAULT_LOOKS_BEFORE_SURRENDERING", SAFETY, LEFT_BEHIND),
    ("sliced", "TIMERS FAULT_FRONT_IGNORES_GATE", SAFETY, OVERLAP),
    ("sliced", "TIMERS QUITTERS=7 FAULT_OPENS_ANYBODYS_GATE", SAFETY, OVERLAP),
    ("sliced", "TIMERS ORDER FAULT_GATE_WITHOUT_LOOKING", SAFETY, OVERTAKE),
    ("sliced", "REPEATERS=0 FAULT_SILENT_GATE", SAFETY, STUCK),
    ("sliced", "TIMERS FAULT_SLICE_NEVER_ENDS", LIVENESS, STARVATION),
    ("bakery", "TIMERS PASSES=1 REPEATERS=0 FAULT_ENTERS_WITHOUT_SWAP", SAFETY, OVERLAP),
    ("bakery", "TIMERS PASSES=1 REPEATERS=0 FAULT_TICKET_OVERWRITES_VOID", SAFETY, OVERLAP),
    ("bakery", "TIMERS FLOORS FAULT_LABEL_BELOW_PROVISIONAL", SAFETY, OVERLAP),
    ("bakery", "TIMERS REPEATERS=1 QUITTERS=1 FLOORS FAULT_PROVISIONAL_ALWAYS_LOW", LIVENESS,
     STARVATION),
    ("bakery", "TIMERS STOPS=1 REPEATERS=0 FAULT_NOBODY_PASSES", LIVENESS, STARVATION),
    ("filter", "TIMERS PASSES=1 REPEATERS=0 FAULT_ENTERS_WITHOUT_SWAP", SAFETY, OVERLAP),
    ("peterson", "PASSES=1 FAULT_ENTERS_WITHOUT_SWAP", SAFETY, OVERLAP),
    ("peterson", "PASSES=1 FAULT_VOID_OUTLASTS_REQUEST", SAFETY, OVERLAP),
    ("bakery", "TIMERS QUITTERS=1 RELEASED=7 FAULT_DOORWAYS_NOT_COUNTED", LIVENESS, STARVATION),
    ("filter", "TIMERS QUITTERS=1 FAULT_ALWAYS_HOPEFUL", LIVENESS, STARVATION),
    ("owner_death", "PERMITS=2 FAULT_MARKS_NOT_COUNTED", SAFETY, DEATH_MISSED),
    ("peterson", "FAULT_VICTIM_BEFORE_FLAG", SAFETY, OVERLAP),
    ("peterson", "FAULT_SILENT_VICTIM", SAFETY, STUCK),
    ("dekker4", "FAULT_FLAG_STAYS_DOWN", SAFETY, OVERLAP),
    ("bakery", "TIMERS FAULT_CHOOSING_SORTS_LAST", SAFETY, OVERLAP),
    ("bakery", "TIMERS FAULT_LOWEST_LABEL_NOT_RESERVED", SAFETY, OVERLAP),
    ("bakery", "TIMERS SHARED FAULT_READER_IGNORES_WRITERS", SAFETY, OVERLAP),
    ("bakery", "TIMERS PERMITS=2 FAULT_EXTRA_PERMIT", SAFETY, OVERLAP),
    ("bakery", "TIMERS REPEATERS=0 DEATHS=1 REUSE FAULT_REAP_WITHOUT_LOCK", SAFETY, OVERLAP),
    ("bakery", "TIMERS ORDER REPEATERS=0 FAULT_IGNORE_WAITERS", SAFETY, OVERTAKE),
    ("bakery", "REPEATERS=0 FAULT_NO_SECOND_LOOK", SAFETY, STUCK),
    ("bakery", "REPEATERS=0 FAULT_TOKEN_STAYS_CURRENT", SAFETY, STUCK),
    ("bakery", "REPEATERS=1 FAULT_GLANCE_AT_FLAG_ONLY", SAFETY, STUCK),
    ("bakery", "REPEATERS=0 FAULT_SILENT_TICKET", SAFETY, STUCK),
    ("bakery", "REPEATERS=0 PERMITS=2 FAULT_SILENT_DOOR", SAFETY, STUCK),
    ("bakery", "REPEATERS=0 DEATHS=1 FAULT_REAPER_TRUSTS_BELL", SAFETY, STUCK),
    ("bakery", "TIMERS REPEATERS=0 DEATHS=1 FAULT_NO_PROBE", LIVENESS, STARVATION),
    ("bakery", "N=2 TIMERS DEATHS=2 REUSE REPEATERS=0 FAULT_NO_PROBE", LIVENESS, STARVATION),
    ("bakery", "TIMERS FAULT_NO_TIE_BREAK", LIVENESS, STARVATION),
    ("filter", "TIMERS FAULT_TOP_SHOWS_LATE", SAFETY, OVERLAP),
    ("filter", "TIMERS FAULT_LEVEL_AFTER_FLAG", SAFETY, OVERLAP),
    ("filter", "REPEATERS=0 FAULT_SILENT_LEAVE", SAFETY, STUCK),
    ("filter", "REPEATERS=0 FAULT_SILENT_WAIT", SAFETY, STUCK),
    ("filter", "TIMERS FAULT_ZERO_NEVER_CLIMBS", LIVENESS, STARVATION),
    ("owner_death", "FAULT_NO_GENERATION", SAFETY, DEATH_MISSED),
    ("owner_death", "FAULT_NO_PROGRESS_CHECK", SAFETY, FALSE_ALARM),
    ("owner_death", "FAULT_REPAIR_NOT_STORED", SAFETY, FALSE_ALARM),
]

# The quick tier: a few that are cheap, and each kind of error caught.
SAMPLE = {
    "peterson-liveness-TIMERS-DEATHS=2-REUSE",
    "file-safety-DEPENDS-STOPS=1",
    "removal-safety-DEATHS=1-EXCLUDERS=3-PRUNERS=4",
    "bakery-safety-TIMERS-FAULT_CHOOSING_SORTS_LAST",
    "bakery-safety-REPEATERS=0-FAULT_NO_SECOND_LOOK",
    "bakery-liveness-TIMERS-FAULT_NO_TIE_BREAK",
}

# Too slow even for the exhaustive tier.
LONG_CHECKS = [
    ("bakery", "TIMERS SHARED", LIVENESS, SOUND),
    ("bakery", "TIMERS REPEATERS=0 DEATHS=1 SHARED", LIVENESS, SOUND),
    ("filter", "TIMERS REPEATERS=0 DEATHS=2", LIVENESS, SOUND),
]

INCOMPLETE = ["max search depth too small", "out of memory", "MEMLIM bound", "VECTORSZ",
              "Search not completed"]


def run(directory, *command):
    done = subprocess.run(command, cwd=directory, text=True, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT)
    assert done.returncode == 0, done.stdout
    return done.stdout


def verify(directory, model, switches, kind, optimise):
    """Returns the verifier's report."""
    for source in Path(__file__).parent.glob("*.pml"):
        shutil.copy(source, directory)
    names = switches.split()
    text = "".join(source.read_text() for source in directory.glob("*.pml"))
    for name in names:
        assert re.search(rf"\b{name.split('=')[0]}\b", text), f"no model knows {name}"
    live = kind == LIVENESS
    if live:
        names.append("LIVENESS")
    run(directory, "spin", *(f"-D{name}" for name in names), "-a", f"{model}.pml")
    # Nearly every step touches shared memory, so partial-order reduction would gain nothing.
    run(directory, "gcc", "-O1" if optimise else "-O0", "-w", "-DNOREDUCE", "-DMEMLIM=3800",
        "-DNFAIR=3" if live else "-DSAFETY", "-o", "pan", "pan.c")
    return run(directory, "./pan", "-n", "-m3000000", "-w24", *(["-a", "-f"] if live else []))


def cases():
    rows = CHECKS + (LONG_CHECKS if os.environ.get("LONG_MODELS") else [])
    names = ["-".join([row[0], row[2], *row[1].split()]) for row in rows]
    assert SAMPLE <= set(names)
    marks = [pytest.mark.exhaustive] + [pytest.mark.timeout(0)] * ("LONG_MODELS" in os.environ)
    return [pytest.param(*row, id=name, marks=[] if name in SAMPLE else marks)
            for row, name in zip(rows, names)]


@pytest.mark.parametrize("model, switches, kind, expected", cases())
def test_model(tmp_path, model, switches, kind, expected):
    report = verify(tmp_path, model, switches, kind, optimise=expected is SOUND)
    states = re.search(r"(\S+) states, stored", report)
    assert states, report
    print(f"{model} {kind} {switches}: {states[1]} states")
    if expected is SOUND:
        assert "Full statespace search" in report and "errors: 0\n" in report, report
        assert not any(sign in report for sign in INCOMPLETE), report
    else:
        assert f"pan:1: {expected}" in re.sub(" +", " ", report), report

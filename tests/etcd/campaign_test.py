"""Eight clients take turns under one fault after another. Their jobs stamp this machine's clock,
and `fairlockd check` judges the stamps."""

import itertools
import json
import random
import signal
import threading
import time
from collections import Counter
from pathlib import Path

import pytest
from cluster import own_host, resume, strike
from world import until

STAMPER = Path("tests/etcd/stamper").absolute()
TTL = 3
# Long enough for a lease to end, and for the next holder to get in.
FAULT_SECONDS = 2 * TTL + 2


class Campaign:
    def __init__(self, hosts, command):
        self.hosts = hosts
        self.scratch = hosts.world.scratch
        self.cables = [hosts.cable() for _ in range(8)]
        self.wrappers = [None] * 8
        self.statuses = Counter()
        self.is_over = False
        self.threads = [threading.Thread(target=self._take_turns, args=(client, command))
                        for client in range(8)]
        for thread in self.threads:
            thread.start()

    def _take_turns(self, client, command):
        while not self.is_over:
            wrapper = self.wrappers[client] = self.hosts.world.spawn(
                *command(self.cables[client].url), STAMPER, str(client), stdin=None, stdout=None)
            wrapper.checked = True
            self.statuses[wrapper.wait()] += 1

    def turns(self):
        """Oldest first. A job's interval is from its first stamp to its last."""
        turns = {}
        path = self.scratch / "stamps"
        for line in path.read_text().split("\n")[:-1] if path.exists() else []:
            client, pid, token, now = map(int, line.split())
            turn = turns.setdefault((pid, token), {"lock": "L", "id": client, "pid": pid,
                                                   "token": token, "enter_ns": now})
            turn["exit_ns"] = now
        return sorted(turns.values(), key=lambda turn: turn["enter_ns"])

    def await_turns(self, count):
        seen = len(self.turns())
        while seen < count:
            seen = until(lambda: time.sleep(0.2) or (now := len(self.turns())) > seen and now)

    def during_a_long_hold(self, fault):
        (self.scratch / "linger").touch()
        claim = until(lambda: next(self.scratch.glob("claim-*"), None))
        try:
            fault(self, int(claim.name[-1]))
        finally:
            claim.unlink()

    def let_it_tell(self):
        """Until somebody else has had a turn, or should have had by now."""
        count, deadline = len(self.turns()), time.monotonic() + FAULT_SECONDS
        until(lambda: time.sleep(0.2) or len(self.turns()) > count + 1
              or time.monotonic() > deadline)

    def check(self, faults, turns, status):
        try:
            for number, fault in enumerate(faults):
                self.await_turns(max(turns * (number + 1) // (len(faults) + 1),
                                     len(self.turns()) + 8))
                self.during_a_long_hold(fault)
            self.await_turns(turns)
        finally:
            self.is_over = True
            for thread in self.threads:
                thread.join()
        trace = "".join(json.dumps(turn) + "\n" for turn in self.turns())
        result = self.hosts.world.call("fairlockd", "check", "-", "--json", input=trace,
                                       status=status)
        audit = json.loads(result.stdout)["locks"][0]["audit"]
        print(audit["intervals"], "turns;", audit["findings"]["overlap"], "overlaps;",
              self.statuses)
        return audit


def cut_off_holder(campaign, holder):
    campaign.cables[holder].is_cut = True
    campaign.let_it_tell()
    campaign.cables[holder].is_cut = False


def kill_leader(campaign, holder):
    cluster = campaign.hosts.cluster
    leader = cluster.leader()
    cluster.members[leader].murder()
    campaign.let_it_tell()
    cluster.restart(leader)
    cluster.await_health()


def stop_members(count):
    def fault(campaign, holder):
        cluster = campaign.hosts.cluster
        leader = cluster.leader()
        stopped = (cluster.members[leader:] + cluster.members[:leader])[:count]
        for member in stopped:
            member.suspend()
        campaign.let_it_tell()
        for member in stopped:
            member.resume()
        cluster.await_health()
    return fault


def compact(campaign, holder):
    campaign.hosts.cluster.compact()


def revoke(campaign, holder):
    campaign.hosts.cluster.ctl("lease", "revoke", campaign.hosts.lock()["holders"][0]["lease"])
    campaign.let_it_tell()


def strike_holder(whom, number, cut=False):
    def fault(campaign, holder):
        struck = strike(campaign.wrappers[holder].pid, whom, number)
        cut_off_holder(campaign, holder) if cut else campaign.let_it_tell()
        resume(struck)
    return fault


def strike_waiter(whom, number):
    def fault(campaign, holder):
        waiter = until(lambda: campaign.hosts.pids("waiters"))[0]
        struck = strike(waiter, whom, number)
        (campaign.scratch / f"claim-{holder}").unlink()
        campaign.let_it_tell()
        (campaign.scratch / f"claim-{holder}").touch()
        resume(struck)
    return fault


KILL, STOP = signal.SIGKILL, signal.SIGSTOP
FAULTS = [cut_off_holder, kill_leader, stop_members(1), stop_members(2), compact, revoke,
          strike_holder(["wrapper"], KILL), strike_holder(["wrapper"], STOP, cut=True),
          strike_holder(["agent"], KILL), strike_holder(["keeper", "wrapper"], KILL, cut=True),
          strike_holder(["agent", "keeper", "wrapper"], KILL), strike_waiter(["wrapper"], KILL),
          strike_waiter(["wrapper"], STOP), strike_waiter(["agent", "wrapper"], STOP)]


@pytest.mark.parametrize("turns, faults", [
    (40, [cut_off_holder]), pytest.param(1000, FAULTS, marks=pytest.mark.exhaustive)])
def test_no_jobs_overlap_and_tokens_only_rise(hosts, turns, faults):
    campaign = Campaign(hosts, lambda url: hosts.command("--ttl", str(TTL), url=url))
    audit = campaign.check(random.Random(1).sample(faults, len(faults)), turns, status=0)
    assert audit["intervals"] >= turns and not any(audit["findings"].values())
    assert all(a["token"] < b["token"] for a, b in itertools.pairwise(campaign.turns()))
    assert set(campaign.statuses) <= {0, 69, 76, -KILL} and campaign.statuses[76] > 0


@pytest.mark.parametrize("fault", [cut_off_holder, pytest.param(strike_holder(["wrapper"], KILL),
                                                                marks=pytest.mark.exhaustive)])
def test_the_same_harness_catches_etcdctl(hosts, fault):
    campaign = Campaign(hosts, lambda url: (*own_host(), "etcdctl", f"--endpoints={url}", "lock",
                                            f"--ttl={TTL}", hosts.name))
    assert campaign.check([fault], 20, status=1)["findings"]["overlap"] > 0

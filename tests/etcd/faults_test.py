"""Deaths, stops and partitions. The job is judged by a lock of the kernel's; see hosts.JOB."""

import os
import signal

import pytest
from cluster import helper_of, resume, strike
from world import has_ended, until

exhaustive = pytest.mark.exhaustive
SHORT = "--ttl", "4"


def said_by(child):
    return child.stderr.read().decode()


def judge_at_expiry(hosts):
    """etcdctl enters the moment that the key has gone, which our own waiters do not."""
    judge = hosts.world.spawn("etcdctl", "lock", hosts.name, "--", "flock", "-n", "judge", "true",
                              env=hosts.cluster.env)
    until(lambda: hosts.pids("waiters"))
    return judge


def test_a_holder_that_is_cut_off_has_ended_before_the_next_enters(hosts):
    cable = hosts.cable()
    holder = hosts.hold(*SHORT, url=cable.url, stderr=-1)
    waiter = hosts.enqueue()
    cable.is_cut = True
    assert waiter.line() == "in 1"
    holder.end(76)
    assert "lost the lock, and ended the command" in said_by(holder)


def test_a_job_is_asked_before_it_is_killed_and_a_clean_exit_is_still_a_loss(hosts):
    cable = hosts.cable()
    holder = hosts.hold(*SHORT, url=cable.url,
                        script="trap 'echo tidy; exit 0' TERM; echo in; sleep 1000 & wait")
    cable.is_cut = True
    assert holder.line() == "tidy"
    holder.end(76)


@pytest.mark.parametrize("whom, number", [
    pytest.param(["wrapper"], signal.SIGKILL, marks=exhaustive),
    pytest.param(["wrapper"], signal.SIGSTOP, marks=exhaustive),
    pytest.param(["keeper"], signal.SIGKILL, marks=exhaustive),
    pytest.param(["keeper"], signal.SIGSTOP, marks=exhaustive),
    (["wrapper", "keeper"], signal.SIGKILL),
    pytest.param(["wrapper", "keeper"], signal.SIGSTOP, marks=exhaustive),
])
def test_that_holds_if_its_helpers_are_killed_or_stopped(hosts, whom, number):
    cable = hosts.cable()
    holder = hosts.hold(*SHORT, url=cable.url)
    judge = judge_at_expiry(hosts)
    struck = strike(holder.pid, whom, number)
    cable.is_cut = True
    judge.end()
    resume(struck)
    holder.end(-9 if "wrapper" in whom and number == signal.SIGKILL else 76)


@pytest.mark.parametrize("whom, number", [
    pytest.param(["agent"], signal.SIGKILL, marks=exhaustive),
    pytest.param(["agent"], signal.SIGSTOP, marks=exhaustive),
    pytest.param(["agent", "wrapper"], signal.SIGKILL, marks=exhaustive),
    pytest.param(["agent", "keeper"], signal.SIGKILL, marks=exhaustive),
    pytest.param(["agent", "keeper"], signal.SIGSTOP, marks=exhaustive),
    (["agent", "keeper", "wrapper"], signal.SIGKILL),
])
def test_a_job_does_not_outlast_the_lease_of_an_agent_that_is_gone(hosts, whom, number):
    holder = hosts.hold(*SHORT)
    judge = judge_at_expiry(hosts)
    agent = helper_of(holder.pid, "lock-lease")
    struck = strike(holder.pid, whom, number)
    judge.end()
    resume(struck)
    holder.end(-9 if "wrapper" in whom else 76)
    until(lambda: has_ended(agent))


@exhaustive
@pytest.mark.parametrize("whom, number", [(["wrapper"], signal.SIGKILL),
                                          (["wrapper"], signal.SIGSTOP),
                                          (["wrapper", "keeper"], signal.SIGKILL)])
def test_with_the_cluster_well_the_job_keeps_the_lock_past_its_lease(hosts, whom, number):
    holder = hosts.hold(*SHORT)
    struck = strike(holder.pid, whom, number)
    hosts.run("-w", "5", status=1)
    waiter = hosts.enqueue()
    holder.stdin.close()
    assert waiter.line() == ("in 1" if number == signal.SIGKILL else "in")
    resume(struck)
    holder.end(-9 if number == signal.SIGKILL else 0)


def test_a_lease_that_is_revoked_early_gives_no_overlap(hosts):
    holder = hosts.hold(*SHORT, stderr=-1)
    waiter = hosts.enqueue()
    hosts.cluster.ctl("lease", "revoke", hosts.lock()["holders"][0]["lease"])
    assert waiter.line() == "in 1"
    holder.end(76)
    assert "has gone from etcd" in said_by(holder)


def test_a_stopped_waiter_is_passed_and_queues_again(hosts):
    holder = hosts.hold()
    stopped, later = hosts.enqueue(), hosts.enqueue()
    stopped.suspend()
    holder.end()
    assert later.line() == "in"
    stopped.resume()
    until(lambda: hosts.pids("waiters") == [stopped.pid])
    later.end()
    assert stopped.line() == "in"


@pytest.mark.parametrize("how", ["cut off", pytest.param("stopped", marks=exhaustive)])
def test_a_waiter_that_lost_its_lease_queues_again(hosts, how):
    cable = hosts.cable()
    holder = hosts.hold()
    unlucky, later = hosts.enqueue("--ttl", "3", url=cable.url), hosts.enqueue()
    cable.is_cut = how == "cut off"
    struck = [] if cable.is_cut else strike(unlucky.pid, ["wrapper", "agent"], signal.SIGSTOP)
    holder.end()
    assert later.line() == "in"
    cable.is_cut = False
    resume(struck)
    until(lambda: hosts.pids("waiters") == [unlucky.pid])
    later.end()
    assert unlucky.line() == "in"


def test_a_deletion_that_was_missed_and_compacted_is_still_noticed(hosts):
    cable = hosts.cable()
    holder = hosts.hold()
    deaf, watching = hosts.enqueue("--ttl", "1h", url=cable.url), hosts.enqueue()
    hosts.cluster.compact()
    cable.is_cut = True
    holder.end()
    hosts.cluster.compact()
    cable.is_cut = False
    assert deaf.line() == "in"
    deaf.end()
    assert watching.line() == "in"


@pytest.mark.parametrize("number", [signal.SIGKILL, pytest.param(signal.SIGSTOP, marks=exhaustive)])
def test_holder_and_waiter_outlive_the_leader(hosts, number):
    cluster = hosts.cluster
    leader = cluster.leader()
    url = ",".join(cluster.endpoints[leader:] + cluster.endpoints[:leader])
    holder = hosts.hold("--ttl", "30", url=url)
    waiter = hosts.enqueue("--ttl", "30", url=url)
    os.kill(cluster.members[leader].pid, number)
    try:
        hosts.run("-n", url=url, status=1)
        holder.end()
        assert waiter.line() == "in"
        waiter.end()
    finally:
        cluster.members[leader].murder()
        cluster.restart(leader)
        cluster.await_health()


def test_without_a_majority_holders_end_newcomers_fail_and_waiters_wait(hosts):
    cluster = hosts.cluster
    leader = cluster.leader()
    holder = hosts.hold(*SHORT, url=cluster.endpoints[leader])
    waiter = hosts.enqueue()
    followers = [each for number, each in enumerate(cluster.members) if number != leader]
    try:
        for member in followers:
            member.suspend()
        assert "etcd at" in hosts.run("-n", "-E", "0", status=69).stderr
        assert holder.wait() == 76 and waiter.is_silent()
    finally:
        for member in followers:
            member.resume()
    holder.end(76)
    assert waiter.line() == "in 1"
    cluster.await_health()

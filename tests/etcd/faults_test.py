"""Deaths, stops and partitions. The job is judged by a lock of the kernel's; see hosts.JOB."""

import os
import signal
import socket

import pytest
from cluster import helper_of, resume, strike
from hosts import JOB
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
    (["agent", "keeper", "wrapper"], signal.SIGSTOP),
])
def test_a_job_does_not_outlast_the_lease_of_an_agent_that_is_gone(hosts, whom, number):
    holder = hosts.hold(*SHORT)
    judge = judge_at_expiry(hosts)
    agent = helper_of(holder.pid, "lock-lease")
    struck = strike(holder.pid, whom, number)
    judge.end()
    resume(struck)
    holder.end(-9 if "wrapper" in whom and number == signal.SIGKILL else 76)
    until(lambda: has_ended(agent))


@exhaustive
@pytest.mark.parametrize("stopped", [["agent"], ["keeper"], ["wrapper"], ["agent", "wrapper"]])
def test_those_that_are_left_end_the_job_though_they_are_stopped(hosts, stopped):
    holder = hosts.hold(*SHORT)
    judge = judge_at_expiry(hosts)
    strike(holder.pid, stopped, signal.SIGSTOP)
    strike(holder.pid, {"agent", "keeper", "wrapper"} - set(stopped), signal.SIGKILL)
    judge.end()
    holder.end(76 if "wrapper" in stopped else -9)


# It takes the kernel's lock again once it has closed what it inherited, as ssh does.
CLOSES_ALL = "exec python3 -c \"import os; os.closerange(3, 99); os.system(os.environ['JOB'])\""


@pytest.mark.parametrize("flags, script, leads_group", [
    ([], 'exec timeout 1000 sh -c "$JOB"', True), ([], 'exec timeout 1000 sh -c "$JOB"', False),
    ([], CLOSES_ALL, True), (["-o"], JOB, True)])
def test_the_kernel_kills_a_job_that_has_no_helper_left(hosts, flags, script, leads_group):
    group = {} if leads_group else {"start_new_session": False}
    holder = hosts.hold("--ttl", "1h", *flags, script=script, env={"JOB": JOB}, **group)
    hosts.world.call("flock", "-n", "judge", "true", status=1)
    strike(holder.pid, ["agent", "keeper", "wrapper"], signal.SIGKILL)
    hosts.world.call("flock", "-w", "20", "judge", "true")
    holder.end(-9)


def test_that_holds_when_the_user_may_queue_no_more_descriptors(hosts):
    humble = ["setpriv", "--bounding-set=-sys_resource,-sys_admin"] if os.geteuid() == 0 else []
    near, far = socket.socketpair()
    with near, far:
        socket.send_fds(near, [b"x"], [0] * 100)
        holder = hosts.world.spawn("prlimit", "--nofile=64", *humble, "fairlock", "run", "--etcd",
                                   hosts.cluster.url, hosts.name, "-c", JOB)
        assert holder.line() == "in"
    keeper = helper_of(holder.pid, "lock-keeper")
    agent, = strike(holder.pid, ["agent"], signal.SIGSTOP)
    strike(holder.pid, ["keeper", "wrapper"], signal.SIGKILL)
    until(lambda: has_ended(keeper) and has_ended(holder.pid))
    os.kill(agent, signal.SIGKILL)
    hosts.world.call("flock", "-w", "20", "judge", "true")
    holder.end(-9)


@pytest.mark.parametrize("flags, script", [([], CLOSES_ALL), (["-o"], JOB)])
def test_the_agent_alone_keeps_the_lock_for_a_command_with_no_descriptor(hosts, flags, script):
    holder = hosts.hold(*flags, script=script, env={"JOB": JOB})
    strike(holder.pid, ["keeper", "wrapper"], signal.SIGKILL)
    hosts.run("-w", "1", status=1)
    waiter = hosts.enqueue()
    holder.end(-9)
    assert waiter.line() == "in 1"


def test_what_a_finished_job_leaves_in_the_background_lives_on(hosts):
    job = hosts.start(script="read -r _; exec 8<&0; cat <&8 &")
    agent = helper_of(job.pid, "lock-lease")
    job.stdin.write(b"\n")
    assert job.wait() == 0
    until(lambda: has_ended(agent))
    job.stdin.write(b"alive\n")
    assert job.line() == "alive"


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


def test_a_holder_that_hears_of_an_early_revocation_makes_way_at_once(hosts):
    holder = hosts.hold("--ttl", "1h", stderr=-1)
    waiter = hosts.enqueue()
    hosts.cluster.ctl("lease", "revoke", hosts.lock()["holders"][0]["lease"])
    assert waiter.line() == "in 1"
    holder.end(76)
    assert "has gone from etcd" in said_by(holder)


def test_one_that_does_not_hear_of_it_is_outwaited_even_by_a_try(hosts):
    cable = hosts.cable()
    holder = hosts.hold(*SHORT, url=cable.url)
    lease = hosts.lock()["holders"][0]["lease"]
    cable.is_cut = True
    hosts.cluster.ctl("lease", "revoke", lease)
    assert hosts.start("-n").line() == "in 1"
    holder.end(76)


def test_a_long_lease_that_vanished_is_shown_and_timed_by_etcd_and_can_be_cleared(hosts):
    holder = hosts.hold("--ttl", "1h")
    lease = hosts.lock()["holders"][0]["lease"]
    strike(holder.pid, ["agent", "keeper", "wrapper"], signal.SIGKILL)
    holder.end(-9)
    hosts.cluster.ctl("lease", "revoke", lease)
    assert "vanished" in hosts.world.cli("status", "--etcd", hosts.cluster.url, hosts.name).stdout
    hosts.run("-n", status=1)
    mark = f"{hosts.name}#held/{lease}"
    assert '"Lease" : 0' not in hosts.cluster.ctl("get", "-w", "fields", mark).stdout
    waiter = hosts.start("--ttl", "1h")
    until(lambda: hosts.pids("holders") == [waiter.pid])
    assert hosts.pids("vanished") == [holder.pid] and waiter.is_silent()
    hosts.cluster.ctl("del", mark)
    assert waiter.line() == "in 1"


def test_a_holder_whose_keys_are_all_deleted_still_tells_of_its_death(hosts):
    holder = hosts.hold()
    hosts.cluster.ctl("del", "--prefix", hosts.name)
    assert holder.wait() == 76
    holder.end(76)
    until(lambda: hosts.cluster.keys(hosts.name))
    assert hosts.start().line() == "in 1"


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

"""`run --etcd` and `status --etcd` on a cluster that is well."""

import re
import socket
import urllib.request
from collections import Counter
from pathlib import Path

import pytest
from cluster import helper_of, loopback_network
from past import history
from scraping import metrics
from terminal import Terminal
from world import has_ended, state_of, until


def test_a_command_has_its_input_its_status_and_a_rising_token_and_leaves_nothing(hosts):
    results = [hosts.run(script="cat; echo $FAIRLOCK_TOKEN $FAIRLOCK_PERMIT; exit 7",
                         input="hello ", status=7) for _ in range(3)]
    words, tokens, permits = zip(*(each.stdout.split() for each in results))
    assert set(words) == {"hello"} and set(permits) == {"0"}
    assert int(tokens[0]) < int(tokens[1]) < int(tokens[2])
    assert {each.stderr for each in results} == {""} and not hosts.cluster.keys(hosts.name)
    assert "found 0 leases" in hosts.cluster.ctl("lease", "list").stdout


def test_requests_are_served_in_arrival_order_and_status_shows_their_hosts(hosts):
    holder = hosts.hold("--label", "first\033[2J")
    waiters = [hosts.enqueue(script=f"echo {number} >> order") for number in range(5)]
    lock = hosts.lock()
    assert [each["pid"] for each in lock["holders"] + lock["waiters"]] == [
        each.pid for each in [holder, *waiters]]
    assert {each["host"] for each in lock["waiters"]} == {socket.gethostname()}
    table = hosts.world.cli("status", "--etcd", env={"FAIRLOCK_ETCD": hosts.cluster.url}).stdout
    assert "waiting 5" in table and socket.gethostname() in table and "\033" not in table
    assert hosts.world.cli("status", "--names", f"--etcd={hosts.cluster.url}").stdout.split() == [
        hosts.name]
    for child in holder, *waiters:
        child.end()
    assert (hosts.world.scratch / "order").read_text().split() == list("01234")


def test_a_waiter_watches_and_does_not_poll(hosts):
    def calls():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = opener.open(hosts.cluster.endpoints[0] + "/metrics").read().decode()
        counts = Counter()
        for method, count in re.findall(r'server_started_total{grpc_method="(\w+)".*} (\d+)', text):
            counts[method] += int(count)
        return counts

    holder = hosts.hold(url=hosts.cluster.endpoints[1])
    before = calls()
    hosts.run("-w", "1.5", "--ttl", "60", status=1, url=hosts.cluster.endpoints[0])
    made = calls() - before
    assert made["Watch"] == 1 and sum(made.values()) < 10
    holder.end()


def test_giving_up(hosts):
    holder = hosts.hold("--label", "in the way")
    assert hosts.run("-n", status=1).stderr == ""
    said = hosts.run("-w", "0.2", "-E", "9", "--verbose", status=9).stderr
    assert f"place 1 of 1; held by pid {holder.pid}" in said and "timed out" in said
    ended, killed = hosts.enqueue(), hosts.enqueue("--ttl", "1h")
    ended.terminate()
    ended.end(143)
    assert hosts.pids("waiters") == [killed.pid]
    agent = helper_of(killed.pid, "lock-lease")
    killed.murder()
    until(lambda: has_ended(agent))
    assert hosts.pids("waiters") == []


def test_readers_share_but_do_not_pass_a_writer(hosts):
    script = "echo in; exec cat"
    readers = [hosts.hold("-s", script=script) for _ in range(2)]
    writer, late = hosts.enqueue(), hosts.enqueue("-s", script=script)
    for reader in readers:
        assert writer.is_silent()
        reader.end()
    assert writer.line() == "in" and late.is_silent()
    writer.end()
    assert late.line() == "in"


def test_permits_have_numbers(hosts):
    script = "echo $FAIRLOCK_PERMIT; exec cat"
    three = [hosts.start("-j", "3", script=script) for _ in range(3)]
    by_number = {each.line(): each for each in three}
    assert sorted(by_number) == ["0", "1", "2"]
    large = hosts.enqueue("-j", "3", "--take", "2", script=script)
    small = hosts.enqueue("-j", "3", script=script)
    assert "with 3 permits, not 5" in hosts.run("-j", "5", status=65).stderr
    by_number["2"].end()
    hosts.run("-n", status=1)
    assert hosts.pids("waiters") == [large.pid, small.pid]
    by_number["0"].end()
    assert large.line() == "0,2"
    by_number["1"].end()
    assert small.line() == "1"


@pytest.mark.parametrize("suffix", ["", "/with/slashes"])
def test_it_and_etcdctl_exclude_each_other(hosts, suffix):
    hosts.name += suffix
    reader = hosts.hold("-s")
    theirs = hosts.world.spawn("etcdctl", "lock", hosts.name, env=hosts.cluster.env)
    until(lambda: hosts.pids("waiters") == [0])
    later = hosts.enqueue("-s")
    assert theirs.is_silent()
    reader.end()
    assert theirs.line().startswith(hosts.name + "/")
    assert "etcdctl" in hosts.world.cli("status", "--etcd", hosts.cluster.url, hosts.name).stdout
    assert hosts.pids("waiters") == [later.pid]
    theirs.terminate()
    theirs.end()
    assert later.line() == "in"


def test_a_name_is_not_blocked_by_a_longer_one_or_by_data(hosts):
    name = hosts.name
    for suffix in "/sub", "/", "0":
        hosts.name = name + suffix
        hosts.hold(script="echo in; exec cat")
    hosts.name = name
    hosts.cluster.ctl("put", name + "/settings", "data")
    hosts.run("-n")


def test_a_death_is_told_until_a_command_succeeds(hosts):
    told = "echo $FAIRLOCK_OWNER_DIED; "
    hosts.run("-s", script="kill -KILL $$", status=137)
    assert hosts.run(script=told + "kill -KILL $$", status=137).stdout == "\n"
    assert not hosts.lock()["consistent"]
    assert hosts.run("-s", script=told).stdout == "1\n"
    assert hosts.run(script=told + "false", status=1).stdout == "1\n"
    assert [hosts.run(script=told).stdout for _ in range(2)] == ["1\n", "\n"]
    assert not hosts.cluster.keys(hosts.name)


def test_a_signal_reaches_the_command_and_the_lock_stays_for_its_descendants(hosts):
    holder = hosts.hold()
    waiter = hosts.enqueue()
    holder.terminate()
    assert holder.wait() == 143 and hosts.pids("holders") == [holder.pid]
    holder.end(143)
    assert waiter.line() == "in 1"


def test_max_hold_ends_the_whole_job(hosts):
    holder = hosts.hold("--max-hold", "1")
    waiter = hosts.start()
    assert waiter.line() == "in 1"
    holder.end(124)


def test_a_nested_run_does_not_wait_for_ever(hosts):
    inner = f"fairlock run --etcd {hosts.cluster.url}"
    hosts.run("-s", script=f"{inner} -s {hosts.name} true")
    assert "same lock" in hosts.run(script=f"{inner} {hosts.name} true", status=75).stderr


def test_a_terminal_shows_the_wait_which_ctrl_z_suspends_and_ctrl_c_ends(hosts):
    hosts.hold("--label", "in-the-way")
    with Terminal(hosts.world) as terminal:
        terminal.type(f"fairlock run --etcd {hosts.cluster.url} {hosts.name} true")
        terminal.await_text("place 1 of 1; held by pid")
        terminal.press("C-z")
        until(lambda: not hosts.pids("waiters"))
        terminal.type("fg")
        until(lambda: hosts.pids("waiters"))
        terminal.press("C-c")
        terminal.type("echo status $?")
        terminal.await_text("status 130")
    assert hosts.pids("waiters") == []


def test_a_job_that_ctrl_z_stopped_stays_so_and_keeps_the_lock(hosts):
    with Terminal(hosts.world) as terminal:
        terminal.type(f"fairlock run --etcd {hosts.cluster.url} --ttl 4 {hosts.name} cat")
        wrapper, = until(lambda: hosts.pids("holders"))
        helper_of(wrapper, "lock-witness")
        terminal.press("C-z")
        terminal.await_text("Stopped")
        hosts.run("-w", "4", status=1)
        assert state_of(wrapper) == "T"
        terminal.type("fg; echo status $?")
        until(lambda: state_of(wrapper) != "T")
        terminal.press("C-d")
        terminal.await_text("status 0")


def test_the_local_daemon_records_this_hosts_turns(hosts):
    world = hosts.world
    world.daemon()
    here = "run", "--etcd", hosts.cluster.url
    world.cli(*here, "--label", "mine", hosts.name, "-c", "exit 3", status=3)
    holder = hosts.hold(env={"HOME": str(world.scratch / "elsewhere")})
    world.cli(*here, "-n", hosts.name, "true", status=1)
    holder.end()
    world.cli(*here, hosts.name, "true")
    assert [(turn["label"], turn["outcome"], turn["status"])
            for turn in history(world, hosts.name)["turns"]] == [
        ("mine", "failed", 3), ("true", "busy", None), ("true", "ok", 0)]
    failed = f'fairlock_requests_total{{lock="{hosts.name}",outcome="failed"}}'
    assert metrics(world.dashboard())[failed] == 1 and not world.segments()


@pytest.mark.parametrize("flags, cause", [
    (["--algorithm", "filter"], "--algorithm"), (["--capacity", "9"], "--capacity"),
    (["--mode", "0666"], "--mode"), (["--group", "0"], "--group"), (["--transient"], "--transient"),
    (["--long-hold", "1h"], "--long-hold"), (["--ttl", "1"], "from 2s"), (["--take", "2"], "-j"),
    (["-s", "-j", "2"], "shared mode")])
def test_a_flag_that_cannot_work_there_is_refused(hosts, flags, cause):
    assert cause in hosts.run(*flags, status=64).stderr


def test_the_url_may_come_from_the_environment_but_that_alone_changes_nothing(hosts):
    world = hosts.world
    assert "needs a URL" in world.cli("run", "--etcd", "L", "true", status=64).stderr
    assert "--ttl" in world.cli("run", "--ttl", "5", "L", "true", status=64).stderr
    hosts.hold()
    for variable in "FAIRLOCK_ETCD", "ETCDCTL_ENDPOINTS":
        env = {variable: hosts.cluster.url.replace("http://", "")}
        world.cli("run", "-n", "--etcd", hosts.name, "true", env=env, status=1)
        world.cli("run", "-n", hosts.name, "true", env=env)


def test_a_name_is_not_mistaken_for_an_endpoint(hosts):
    world, env = hosts.world, {"FAIRLOCK_ETCD": hosts.cluster.url}
    name = hosts.cluster.hosts[0] + ":42"
    assert "could be" in world.cli("run", "--etcd", name, "env", "true", env=env, status=64).stderr
    world.cli("run", "--etcd", "--", name, "true", env=env)
    world.cli("run", "--etcd=", name, "true", env=env)
    spaced = ", ".join(hosts.cluster.endpoints).split()
    assert "comma" in world.cli("run", "--etcd", *spaced, "L", "true", status=64).stderr


def test_the_program_for_local_locks_loads_no_curl(world):
    assert "curl" not in world.call("sh", "-c", 'ldd "$(command -v fairlock)"').stdout


def test_the_manuals_example(world):
    script = re.search(r"```sh\n(.*?)```", Path("docs/etcd.md").read_text(), re.DOTALL)[1]
    script = script.replace("127.0.0.1", loopback_network() + ".1")
    lines = world.call("bash", "-c", script + "wait").stdout.splitlines()
    jobs = [line.split()[0] for line in lines if re.search(r"token \d", line)]
    assert jobs == ["first", "second"]

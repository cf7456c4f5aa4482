"""A cluster as it is run: slow name servers, full disks, learners, its metrics, and --min-hold."""

import os
import re
import signal
import subprocess
import time
import urllib.request

import pytest
from cluster import CLIENT_PORT, PEER_PORT, Cluster, Member, helper_of, loopback_network
from hosts import Hosts
from past import history, opened, store_of
from world import has_ended, until

DIED = "echo ${FAIRLOCK_OWNER_DIED-no}"
# Each look-up takes as long as the file `delay` says.
SLOW_RESOLVER = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
int getaddrinfo(const char *name, const char *port, const struct addrinfo *hints,
                struct addrinfo **found) {
    unsigned seconds = 0;
    FILE *file = strstr(name, "etcd-") == name ? fopen("delay", "r") : NULL;
    if (file && fscanf(file, "%u", &seconds) == 1 && fclose(file) == 0)
        sleep(seconds);
    return ((__typeof__(getaddrinfo) *)dlsym(RTLD_NEXT, "getaddrinfo"))(
        file ? name + strlen("etcd-") : name, port, hints, found);
}
"""


def test_a_slow_name_server_holds_up_no_renewal(world):
    world.call("cc", "-shared", "-fPIC", "-x", "c", "-", "-o", "slow.so", input=SLOW_RESOLVER)
    cluster = Cluster(world)
    hosts = Hosts(world, cluster)
    order = sorted(range(3), key=cluster.leader().__eq__)
    slow = {"url": ",".join(cluster.endpoints[each].replace("//", "//etcd-") for each in order),
            "env": {"LD_PRELOAD": str(world.scratch / "slow.so"),
                    "ASAN_OPTIONS": "verify_asan_link_order=0"}}
    (world.scratch / "delay").write_text("5")
    holder = hosts.hold("--ttl", "5", **slow)
    cluster.members[order[0]].murder()
    hosts.run("-w", "6", url=cluster.endpoints[order[2]], status=1)
    holder.end()


def handled_calls(endpoint):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"{endpoint}/metrics") as page:
        rows = re.findall(r'server_handled_total{grpc_code="(\w+)",grpc_method="(\w+)".* (\d+)',
                          page.read().decode())
    return {(code, method): int(count) for code, method, count in rows if int(count)}


def test_renewals_count_as_successes_in_etcds_metrics(world):
    cluster = Cluster(world, 1)
    holder = Hosts(world, cluster).hold("--ttl", "3")

    def renewals():
        return {code: count for (code, method), count in handled_calls(cluster.url).items()
                if method == "LeaseKeepAlive"}

    until(lambda: sum(renewals().values()) >= 3)
    assert list(renewals()) == ["OK"]
    holder.end()


def test_a_full_cluster_keeps_its_holder_and_its_waiter(world):
    cluster = Cluster(world, 1, options=("--quota-backend-bytes=1000000",))
    hosts = Hosts(world, cluster)
    holder = hosts.hold("--ttl", "4")
    waiter = hosts.enqueue("--ttl", "4", "--verbose", stderr=subprocess.PIPE)
    until(lambda: cluster.ctl("put", "filler", input="x" * 100_000, status=None).returncode)
    assert "NOSPACE" in cluster.ctl("alarm", "list").stdout
    assert "space" in hosts.run(status=69).stderr
    began = time.monotonic()
    until(lambda: hosts.pids("holders") == [holder.pid] and time.monotonic() - began > 5)
    holder.end()
    until(lambda: "run out of space" in waiter.line(waiter.stderr))
    assert waiter.is_silent()
    revision = re.search(r'"revision":(\d+)', cluster.ctl("del", "filler", "-w", "json").stdout)[1]
    for command in ("compact", "--physical", revision), ("defrag",), ("alarm", "disarm"):
        cluster.ctl(*command)
    assert waiter.line() == "in"
    waiter.end()


def test_a_learner_is_passed_over_and_not_taken_for_a_cluster_without_passwords(world):
    cluster = Cluster(world, 1)
    host = f"{loopback_network()}.9"
    peer, url = f"http://{host}:{PEER_PORT}", f"http://{host}:{CLIENT_PORT}"
    cluster.ctl("member", "add", "learner", "--learner", f"--peer-urls={peer}")
    world.spawn("etcd", "--name=learner", "--unsafe-no-fsync", "--initial-cluster-state=existing",
                f"--initial-cluster=0=http://{cluster.hosts[0]}:{PEER_PORT},learner={peer}",
                f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}",
                f"--listen-client-urls={url}", f"--advertise-client-urls={url}", kind=Member,
                stderr=subprocess.DEVNULL)
    until(lambda: not cluster.ctl("endpoint", "status", env={"ETCDCTL_ENDPOINTS": url},
                                  status=None).returncode)
    cluster.ctl("user", "add", "root", "--new-user-password", "x")
    cluster.ctl("user", "grant-role", "root", "root")
    cluster.ctl("auth", "enable")
    Hosts(world, cluster).run(url=f"{url},{cluster.url}", env={"ETCDCTL_USER": "root:x"})


@pytest.mark.parametrize("ending, status, told", [("true", 0, "no"), ("exit 3", 3, "no"),
                                                  ("kill -9 $$", 137, "1")])
def test_min_hold_keeps_other_hosts_out_and_its_end_is_no_death(world, hosts, ending, status, told):
    began = time.monotonic()
    hosts.run("--min-hold", "1.5", script=ending, status=status)
    assert hosts.run(script=DIED).stdout == told + "\n" and time.monotonic() - began >= 1.5


def test_min_hold_outlasts_its_host_and_shows_in_status(world, hosts):
    holder = hosts.hold("--min-hold", "1h", "--ttl", "2")
    agent = helper_of(holder.pid, "lock-lease")
    holder.end()
    os.kill(agent, signal.SIGTERM)
    until(lambda: has_ended(agent))
    hosts.run("-w", "3", status=1)
    assert "--min-hold, 59m" in world.cli("status", "--etcd", hosts.cluster.url).stdout
    hosts.cluster.ctl("lease", "revoke", hosts.lock()["holders"][0]["lease"])
    assert hosts.run("-n", script=DIED).stdout == "no\n"


def test_a_running_job_is_noted_for_the_history_and_only_its_end_is_listed(world, hosts):
    world.daemon()
    history(world)
    job = world.spawn("fairlock", "run", "--etcd", hosts.cluster.url, hosts.name, "cat")

    def noted():
        with opened(store_of(world)) as store:
            return store.execute("SELECT count(*) FROM running").fetchone()[0]

    until(noted)
    assert not history(world, "--history", store_of(world))["turns"]
    job.end()
    assert [turn["outcome"] for turn in history(world)["turns"]] == ["ok"] and not noted()

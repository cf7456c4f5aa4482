"""Reaching the cluster: failover, TLS, passwords, and the lack of any."""

import socket
from pathlib import Path

import pytest
from cluster import CLIENT_PORT, Cluster, Member, helper_of, loopback_network
from hosts import Hosts
from world import until

SECRET = "open:sesame"


@pytest.mark.parametrize("command", [("run", "L", "touch", "ran"), ("status", "L")])
def test_with_no_cluster_it_fails_with_the_cause_and_takes_no_local_lock(world, command):
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as silent:
        closed.bind(("127.0.0.1", 0))
        for port, cause in [(closed.getsockname()[1], "connect"),
                            (silent.getsockname()[1], "no answer"),
                            (world.dashboard().port, "etcd at")]:
            result = world.cli(command[0], "--etcd", f"127.0.0.1:{port}", *command[1:], status=69)
            assert cause in result.stderr and f":{port}" in result.stderr
    assert not (world.scratch / "ran").exists() and not world.segments()


@pytest.mark.parametrize("url, env, cause", [
    (f"http://me:{SECRET}@127.0.0.1:1", {}, "ETCDCTL_USER"),
    ("ftp://127.0.0.1:1", {}, "not an endpoint"),
    ("http://127.0.0.1:1/v3", {}, "not an endpoint"),
    (",".join(["http://127.0.0.1:1"] * 33), {}, "at most 32"),
    ("http://127.0.0.1:1", {"ETCDCTL_KEY": SECRET}, "ETCDCTL_KEY"),
    ("http://127.0.0.1:1", {"ETCDCTL_USER": f"me:{SECRET}", "ETCDCTL_INSECURE_TRANSPORT": "false"},
     "in the clear"),
    ("http://127.0.0.1:1", {"ETCDCTL_API": "2", "ETCDCTL_CA_FILE": "x"}, "ETCDCTL_CA_FILE"),
    *(("http://127.0.0.1:1", {f"ETCDCTL_{each}": "5"}, f"ETCDCTL_{each}")
      for each in ("DISCOVERY_SRV", "MAX_RECV_BYTES", "INSECURE_TRANSPORT", "DIAL_TIMEOUT",
                   "COMMAND_TIMEOUT", "KEEPALIVE_TIME", "INSECURE_SKIP_TLS_VERIFY")),
    ("http://127.0.0.1:1", {"ETCDCTL_USER": "me"}, "needs a password")])
def test_bad_settings_are_named_and_secrets_are_not(world, url, env, cause):
    said = world.cli("run", "--etcd", url, "L", "true", env=env, status=64).stderr
    assert cause in said and "sesame" not in said


def test_a_bare_endpoint_gets_tls_if_etcdctls_would(world):
    env = {"ETCDCTL_INSECURE_TRANSPORT": "false", "ETCDCTL_USER": f"me:{SECRET}"}
    for command in ("etcdctl", "get", "L"), ("fairlock", "status", "--etcd"):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(120)
            env["ETCDCTL_ENDPOINTS"] = "127.0.0.1:%d" % listener.getsockname()[1]
            client = world.spawn(*command, env=env)
            with listener.accept()[0] as connection:
                assert connection.recv(2) == b"\x16\x03"
                client.murder()


def test_a_newcomer_goes_on_trying_for_etcdctls_time_out(world):
    network = loopback_network()
    url = f"http://{network}.1:{CLIENT_PORT}"
    client = world.spawn("fairlock", "run", "--etcd", url, "L", "true",
                         env={"ETCDCTL_DIAL_TIMEOUT": "1m30s", "ETCDCTL_KEEPALIVE_TIME": "500ms"})
    helper_of(client.pid, "lock-lease")
    world.cli("status", "--etcd", url, status=69)
    Cluster(world, 1, network=network)
    client.end()


def test_a_job_outlasts_its_first_lease_behind_etcds_proxy(world):
    cluster = Cluster(world, 1)
    address = f"{cluster.hosts[0]}:23791"
    world.spawn("etcd", "grpc-proxy", "start", f"--endpoints={cluster.url}",
                f"--listen-addr={address}", f"--advertise-client-url={address}", kind=Member)
    until(lambda: world.cli("status", "--etcd", address, status=None).returncode == 0)
    hosts = Hosts(world, cluster)
    holder = hosts.hold("--ttl", "4", url=address)
    hosts.run("-w", "4", url=address, status=1)
    waiter = hosts.enqueue(url=address)
    holder.end()
    assert waiter.line() == "in"
    waiter.end()


def make_certificates(world, host):
    def make(name, *more):
        world.call("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                   "ec_paramgen_curve:P-256", "-nodes", "-days", "1", "-subj", f"/CN={name}",
                   "-keyout", f"{name}.key", "-out", f"{name}.crt", *more)
    make("authority")
    make("stranger")
    for name in "server", "root":
        make(name, "-CA", "authority.crt", "-CAkey", "authority.key", "-addext",
             f"subjectAltName=IP:{host}", "-addext", "basicConstraints=CA:false")


def require_passwords(cluster):
    cluster.ctl("user", "add", "root", "--new-user-password", "x")
    cluster.ctl("user", "grant-role", "root", "root")
    cluster.ctl("user", "add", "cron", "--new-user-password", SECRET)
    cluster.ctl("role", "add", "jobs")
    cluster.ctl("role", "grant-permission", "--prefix", "jobs", "readwrite", "L")
    cluster.ctl("user", "grant-role", "cron", "jobs")
    cluster.ctl("auth", "enable")


def test_tls_with_a_client_certificate(world):
    network = loopback_network()
    make_certificates(world, f"{network}.1")
    env = {"ETCDCTL_CACERT": "authority.crt", "ETCDCTL_CERT": "root.crt", "ETCDCTL_KEY": "root.key"}
    cluster = Cluster(world, 1, ["--cert-file=server.crt", "--key-file=server.key",
                                 "--client-cert-auth", "--trusted-ca-file=authority.crt"],
                      "https", env, network)
    require_passwords(cluster)
    hosts = Hosts(world, cluster)
    world.environment.update(env)
    holder = hosts.hold(url=cluster.url.removeprefix("https://"))
    waiter = hosts.enqueue()
    holder.end()
    assert waiter.line() == "in"
    waiter.end()
    wrong_authority = {"ETCDCTL_CACERT": "stranger.crt"}
    assert "certificate" in hosts.run(env=wrong_authority, status=69).stderr
    hosts.run(env={**wrong_authority, "ETCDCTL_INSECURE_SKIP_TLS_VERIFY": "true"})
    hosts.run(env={"ETCDCTL_CERT": "stranger.crt", "ETCDCTL_KEY": "stranger.key"}, status=69)


def test_passwords_and_tokens_that_go_stale(world):
    cluster = Cluster(world, 1, ["--bcrypt-cost=4"])
    hosts = Hosts(world, cluster)
    login = {"ETCDCTL_USER": "cron", "ETCDCTL_PASSWORD": SECRET}
    hosts.run(env=login)
    require_passwords(cluster)
    assert "ETCDCTL_USER" in hosts.run(status=66).stderr
    said = hosts.run(env={"ETCDCTL_USER": "cron:sesame"}, status=66).stderr
    assert "authentication failed" in said and "sesame" not in said
    assert "permission denied" in world.cli("run", "--etcd", cluster.url, "forbidden", "true",
                                            env=login, status=66).stderr
    holder = hosts.hold(env={"ETCDCTL_USER": f"cron:{SECRET}"})
    world.environment.update(login)
    waiter = hosts.enqueue()
    agent = helper_of(holder.pid, "lock-lease")
    assert b"sesame" not in Path(f"/proc/{agent}/cmdline").read_bytes()
    # That voids the user's tokens.
    cluster.ctl("user", "passwd", "cron", "--interactive=false", input=SECRET + "\n",
                env={"ETCDCTL_USER": "root", "ETCDCTL_PASSWORD": "x"})
    holder.end()
    assert waiter.line() == "in"
    waiter.end()

"""`fairlock dashboard` over HTTP: its gate, its stream and its metrics."""

import contextlib
import json
import re
import socket
from pathlib import Path
from urllib.parse import quote

import pytest
from scraping import get, metrics, request
from world import SANITIZED, Server, status_number, until

AWKWARD = '<script>"quoted" \\ \n é'
STRICT = {"FAIRLOCK_AUDIT": "strict"}


def next_event(stream):
    return until(lambda: stream.readline().partition(b"data: ")[2])


@pytest.mark.parametrize("path", ["/", "/events", "/metrics"])
def test_every_route_needs_the_token_and_a_known_host_and_only_reads(world, path):
    server = world.dashboard("--allow-host", "locks.example")
    assert get(server, path).status == 200
    assert request(server.port, f"{path}?token={server.token}").status == 200
    for wrong in "", "0" * 32, server.token[:-1], server.token + "0":
        assert request(server.port, f"{path}?token={wrong}").status == 401
        assert request(server.port, path, Authorization=f"Bearer {wrong}").status == 401
    assert request(server.port, path + "?%zz&&=").status == 401
    for host in "localhost", "[::1]:80", "LOCKS.example:443":
        assert get(server, path, Host=host).status == 200
    for host in "evil.example", "127.0.0.1.evil.example", "localhost:1@evil", "192.0.2.1", "", "[":
        assert get(server, path, Host=host).status == 403
    for method in "POST", "PUT", "DELETE", "PATCH":
        assert get(server, path, method=method).status == 405
    assert get(server, path, method="HEAD").status == 200


def test_bad_requests_and_options_are_named(world):
    server = world.dashboard()
    assert get(server, "/../etc/passwd").status == 404
    assert get(server, "/events?lock=xyz").status == get(server, "/history").status == 400
    assert request(server.port, "/history?name=4c").status == 401
    for address in "9747", "127.0.0.1:99999", "example:80", ":", "[:80":
        assert "--listen" in world.cli("dashboard", "--listen", address, status=64).stderr
    taken = world.cli("dashboard", "--listen", f"127.0.0.1:{server.port}", status=69)
    assert "in use" in taken.stderr and taken.stderr.startswith("fairlock: ")


def test_the_page_fetches_nothing_from_outside(world):
    response = get(world.dashboard(), "/")
    assert "default-src 'none'" in response.getheader("Content-Security-Policy")
    page = response.read().decode()
    assert re.findall(r"https?://[^\"]+", page) == ["http://www.w3.org/2000/svg"]


def test_the_token_file_is_made_private_and_then_reused(world):
    first = world.dashboard("--token-file", "token")
    file = world.scratch / "token"
    assert file.read_text() == first.token + "\n" and file.stat().st_mode & 0o777 == 0o600
    assert world.dashboard("--token-file", "token").token == first.token != world.dashboard().token
    file.write_bytes(b"\xef\xbb\xbf a+b&c\r\n")
    server = world.dashboard("--token-file", "token")
    assert request(server.port, "/?token=" + server.token).status == 200
    assert request(server.port, "/", Authorization="Bearer a+b&c").status == 200
    for content in b"", b"two words", "x".encode("utf-16"), b"x" * 257:
        file.write_bytes(content)
        assert "one token" in world.cli("dashboard", "--token-file", "token", status=65).stderr


def test_metrics_are_exact_and_follow_the_daemon(world):
    server = world.dashboard()
    assert metrics(server) == {"fairlock_daemon_up": 0}
    daemon = world.daemon()
    world.actor().do("count 50", "acquire").murder()
    values = metrics(server)
    assert values["fairlock_daemon_up"] == 1 and values['fairlock_consistent{lock="L"}'] == 0
    assert values['fairlock_findings_total{lock="L",kind="owner_died"}'] == 1
    for kind in "wait", "hold":
        buckets = [value for name, value in values.items() if f"_{kind}_seconds_bucket" in name]
        assert buckets == sorted(buckets) and buckets[-2:] == [51, 51]
        assert values[f'fairlock_{kind}_seconds_count{{lock="L"}}'] == 51
    daemon.suspend()
    assert metrics(server) == {"fairlock_daemon_up": 0}
    daemon.murder()
    world.daemon()
    assert metrics(server)["fairlock_daemon_up"] == 1


def test_metrics_pass_no_control_character_and_keep_names_apart(world):
    world.daemon()
    for name in "a\033[2J\r\t\u009b", "a\\x1b[2J\r\t\u009b":
        world.cli("run", name, "true")
    server = world.dashboard()
    text = get(server, "/metrics").read().decode()
    assert all(each == "\n" or each.isprintable() for each in text)
    assert sum(name.startswith("fairlock_holders{") for name in metrics(server)) == 2
    world.call("promtool", "check", "metrics", input=text)


def test_promtool_accepts_them_and_a_real_prometheus_scrapes_them(world):
    world.daemon()
    server = world.dashboard()
    world.cli("run", AWKWARD, "-c", "kill -KILL $$", status=137)
    world.call("promtool", "check", "metrics", input=get(server, "/metrics").read().decode())
    rules = Path("docs/examples/alerts.yml").absolute()
    world.call("promtool", "check", "rules", rules)
    known = {name.partition("{")[0] for name in metrics(server)}
    assert set(re.findall(r"fairlock_\w+", rules.read_text())) <= known

    (world.scratch / "prometheus.yml").write_text(json.dumps({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(rules)],
        "scrape_configs": [{"job_name": "fairlock", "authorization": {"credentials": server.token},
                            "static_configs": [{"targets": [f"127.0.0.1:{server.port}"]}]}]}))
    log = world.scratch / "prometheus.log"
    with log.open("w") as errors:
        world.spawn("prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                    "--web.listen-address=127.0.0.1:0", kind=Server, stderr=errors)
    until(lambda: "ready to receive" in log.read_text())
    port = re.search(r"Listening on.*127.0.0.1:(\d+)", log.read_text())[1]
    query = "/api/v1/query?query=" + quote('ALERTS{alertname="FairlockUnrepaired"}')
    alert, = until(lambda: json.load(request(port, query))["data"]["result"])
    assert alert["metric"]["lock"] == AWKWARD


def test_updates_stay_small_with_1000_locks_and_a_million_turns(world):
    world.daemon()
    server = world.dashboard()
    maker = world.actor(None, env={"FAIRLOCK_AUDIT": "0"})
    for number in range(999):
        maker.do(f"open lock-{number} capacity 2", "close")
    world.actor("zz").do("acquire").murder()
    world.actor("lock-0", env=STRICT).do("count 1000000")
    event = next_event(get(server, "/events"))
    update = json.loads(event)
    assert len(event) < 40000 and update["totals"]["locks"] == update["matching"] == 1000
    assert [row["name"] for row in update["rows"][:2]] == ["zz", "lock-0"]
    found = json.loads(next_event(get(server, "/events?filter=K-998")))
    assert [row["name"] for row in found["rows"]] == ["lock-998"]
    event = next_event(get(server, "/events?lock=" + b"lock-0".hex()))
    assert len(event) < 150000 and json.loads(event)["detail"]["row"]["checked"] == 1000000


def test_stalled_viewers_are_limited_and_hold_nothing_up(world):
    world.daemon()
    server = world.dashboard()
    actor = world.actor(env=STRICT).do("count 1000")
    with contextlib.ExitStack() as stack:
        for _ in range(64):
            viewer = stack.enter_context(socket.socket())
            viewer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            viewer.connect(("127.0.0.1", int(server.port)))
            viewer.sendall(f"GET /events?lock=4c&token={server.token} HTTP/1.1\r\n"
                           "Host: localhost\r\n\r\n".encode())
            assert viewer.recv(12) == b"HTTP/1.1 200"
        assert get(server, "/events").status == 503
        actor.do("count 500000")
        assert metrics(server)['fairlock_intervals_total{lock="L"}'] == 501000
        assert SANITIZED or status_number(server.pid, "VmHWM") < 64 * 1024
        server.suspend()
        actor.do("count 500000")
        assert (world.audit()["intervals"], world.audit()["unaudited"]) == (1001000, 0)
        server.resume()
    until(lambda: get(server, "/events").status == 200)

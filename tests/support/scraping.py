"""Requests to a dashboard."""

import http.client


def request(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, path, headers={"Connection": "close", **headers})
    return connection.getresponse()


def get(server, path, **more):
    return request(server.port, path, Authorization=f"Bearer {server.token}", **more)


def metrics(server):
    lines = get(server, "/metrics").read().decode().split("\n")[:-1]
    return {name: float(value) for name, value in
            (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))}

"""Clients of an etcd cluster, each as if on a host of its own."""

import json
import secrets
import shutil
import tempfile
from pathlib import Path

import pytest
from cluster import Cable, Cluster, own_host
from world import World, until

# The kernel's lock on a file is the judge: the whole job has it, so a job that overlaps gets none.
JOB = ("exec 9>>judge; flock -n 9 || echo OVERLAP; exec 8<&0; "
       "(trap '' TERM; exec cat <&8 >/dev/null) & echo in $FAIRLOCK_OWNER_DIED; wait")


class Hosts:
    def __init__(self, world, cluster):
        self.world = world
        self.cluster = cluster
        self.name = "L" + secrets.token_hex(4)
        self.cables = []

    def command(self, *flags, url=None):
        return *own_host(), "fairlock", "run", "--etcd", url or self.cluster.url, *flags, self.name

    def run(self, *flags, script="true", url=None, **options):
        return self.world.call(*self.command(*flags, url=url), "-c", script, **options)

    def start(self, *flags, script=JOB, url=None, **options):
        return self.world.spawn(*self.command(*flags, url=url), "-c", script, **options)

    def hold(self, *flags, **options):
        holder = self.start(*flags, **options)
        assert holder.line() == "in"
        return holder

    def enqueue(self, *flags, **options):
        waiter = self.start(*flags, **options)
        until(lambda: waiter.pid in self.pids("waiters"))
        return waiter

    def lock(self):
        status = self.world.cli("status", "--json", "--etcd", self.cluster.url, self.name)
        return (json.loads(status.stdout)["locks"] or [{"holders": [], "waiters": []}])[0]

    def pids(self, role):
        return [each["pid"] for each in self.lock()[role]]

    def cable(self):
        self.cables.append(Cable(self.cluster))
        return self.cables[-1]

    def finish(self):
        for cable in self.cables:
            cable.close()


@pytest.fixture(scope="module")
def cluster():
    """Three members, for all the tests of a file. A test that harms them must mend them."""
    scratch = Path(tempfile.mkdtemp(prefix="fairlock-test-", dir="/tmp"))
    world = World(scratch)
    try:
        yield Cluster(world)
    finally:
        world.clean_up()
        shutil.rmtree(scratch)


@pytest.fixture
def hosts(world, cluster):
    created = Hosts(world, cluster)
    yield created
    created.finish()

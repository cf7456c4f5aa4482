"""The pytest plugin that gives each test its world."""

import os
import resource
import shutil
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("world", "wire", "hosts")
from world import World  # noqa: E402 (the rewriting must be registered first)

pytest_plugins = ["hosts", "sides"]

_, MOST_FILES = resource.getrlimit(resource.RLIMIT_NOFILE)
resource.setrlimit(resource.RLIMIT_NOFILE, (MOST_FILES, MOST_FILES))


def pytest_configure(config):
    config.addinivalue_line("markers", "exhaustive: runs only with tools/test --all")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Gives each case a time limit, and keeps this process's share where Bazel runs several."""
    for item in items:
        seconds = 480 if item.get_closest_marker("exhaustive") else 240
        if not item.get_closest_marker("timeout"):
            item.add_marker(pytest.mark.timeout(seconds))
    if shards := int(os.environ.get("TEST_TOTAL_SHARDS", 0)):
        Path(os.environ["TEST_SHARD_STATUS_FILE"]).touch()
        items[:] = items[int(os.environ["TEST_SHARD_INDEX"])::shards]


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    yield
    if call.when == "call":
        item.ran_to_its_end = call.excinfo is None


@pytest.fixture
def world(request):
    scratch = Path(tempfile.mkdtemp(prefix="fairlock-test-", dir="/tmp"))
    created = World(scratch)
    yield created
    try:
        if getattr(request.node, "ran_to_its_end", False):
            created.finish()
    finally:
        created.clean_up()
        shutil.rmtree(scratch)

"""Fixtures for a release and today's code in one world."""

import pytest
from releases import COMMITS, Side, is_in_history, release_tree
from world import ACTOR, TREE


@pytest.fixture(params=COMMITS)
def old(world, request):
    if not is_in_history(request.param):
        pytest.skip(f"this copy of the source has no commit {COMMITS[request.param]}")
    tree = release_tree(request.param)
    assert tree.exists(), "tools/test builds the releases"
    return Side(world, tree, tree / "actor", request.param)


@pytest.fixture
def new(world):
    return Side(world, TREE, ACTOR)


@pytest.fixture(params=["old first", "new first"])
def sides(request, old, new):
    """The creator, and the other."""
    return (old, new) if request.param == "old first" else (new, old)

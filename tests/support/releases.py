"""Released versions, built from the repository's history with their own build."""

import fcntl
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

COMMITS = ["ad0f34c98038de03f24b9283ea9e2d1ef8e93777"]


def build(commit, place):
    archive = subprocess.run(["git", "-c", "safe.directory=*", "-C", os.environ["REPOSITORY"],
                              "archive", commit], capture_output=True)
    if archive.returncode != 0:
        pytest.skip(f"this copy of the source has no commit {commit}")
    with tempfile.TemporaryDirectory(dir=place.parent) as scratch:
        source, built = Path(scratch, "source"), Path(scratch, "built")
        source.mkdir()
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=source, check=True)
        subprocess.run(["bazel", "--batch", f"--output_user_root={scratch}/bazel", "build",
                        "//:tree"], cwd=source, check=True,
                       env={"PATH": os.environ["PATH"], "HOME": scratch})
        shutil.copytree(source / "bazel-bin/tree", built)
        # Its actor, as a user's program: the one call that is not public is left out.
        subprocess.run(["cc", "-D_GNU_SOURCE", "-O1", "-I.", "-Dfl_handle_open=no_study_lock",
                        "tests/support/actor.c", "-Wl,--defsym=no_study_lock=0",
                        built / "lib/libfairlock.so.1", "-no-pie", "-o", built / "actor"],
                       cwd=source, check=True)
        built.rename(place)


def release_tree(commit):
    """The installed tree of that commit, with its `actor` linked to the shared library."""
    place = Path(os.environ["TOOL_CACHE"], "releases", commit)
    place.parent.mkdir(parents=True, exist_ok=True)
    with (place.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not place.exists():
            build(commit, place)
    return place


class Side:
    """The programs of one version, in a world."""

    def __init__(self, world, tree, actor):
        self.world, self.tree, self.program = world, tree, actor
        self.fairlock = str(tree / "bin/fairlock")

    def actor(self, *name, env=None, **settings):
        return self.world.actor(*name, program=self.program, **settings,
                                env={"LD_LIBRARY_PATH": str(self.tree / "lib"), **(env or {})})

    def cli(self, *arguments, **options):
        return self.world.call(self.fairlock, *arguments, **options)

    def daemon(self, *arguments):
        return self.world.daemon(*arguments, program=self.tree / "bin/fairlockd")

    def hold(self, *flags, **options):
        return self.world.hold(*flags, program=self.fairlock, **options)

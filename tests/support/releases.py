"""Released versions. Run as a program, it builds them from the repository's history."""

import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

COMMITS = {"1.0": "ad0f34c98038de03f24b9283ea9e2d1ef8e93777",
           "1.1": "f6e8908d474a47d913e768e3b0e13c59142b06b3"}


def release_tree(release):
    """The installed tree of that release, with its `actor` linked to the shared library."""
    return Path(os.environ["TOOL_CACHE"], "releases", COMMITS[release])


def git(*arguments):
    return subprocess.run(["git", "-c", "safe.directory=*", "-C", os.environ["REPOSITORY"],
                           *arguments], capture_output=True)


def is_in_history(release):
    return git("cat-file", "-e", COMMITS[release]).returncode == 0


def build(release):
    place = release_tree(release)
    print(f"Building release {release}, for the tests of mixed releases", file=sys.stderr)
    with tempfile.TemporaryDirectory(dir=place.parent) as scratch:
        source, built = Path(scratch, "source"), Path(scratch, "built")
        source.mkdir()
        subprocess.run(["tar", "-x"], input=git("archive", COMMITS[release]).stdout, cwd=source,
                       check=True)
        subprocess.run(["bazel", "--batch", f"--output_user_root={scratch}/bazel", "build",
                        "--noshow_progress", "--show_result=0", "--ui_event_filters=-info",
                        "//:tree"], cwd=source, check=True,
                       env={"PATH": os.environ["PATH"], "HOME": scratch})
        shutil.copytree(source / "bazel-bin/tree", built)
        # Its actor, as a user's program: the one call that is not public is left out.
        subprocess.run(["cc", "-D_GNU_SOURCE", "-O1", "-I.", "-Dfl_handle_open=no_study_lock",
                        "tests/support/actor.c", "-Wl,--defsym=no_study_lock=0",
                        built / "lib/libfairlock.so.1", "-no-pie", "-o", built / "actor"],
                       cwd=source, check=True)
        built.rename(place)


def build_missing():
    for release in filter(is_in_history, COMMITS):
        place = release_tree(release)
        place.parent.mkdir(parents=True, exist_ok=True)
        with (place.parent / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not place.exists():
                build(release)


class Side:
    """The programs of one version, in a world."""

    def __init__(self, world, tree, actor, release=None):
        self.world, self.tree, self.program, self.release = world, tree, actor, release
        self.python_path = {"PYTHONPATH": f"{tree}/lib/python3/dist-packages"}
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


if __name__ == "__main__":
    build_missing()

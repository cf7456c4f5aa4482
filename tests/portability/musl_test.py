"""The library and `fairlock` linked with musl, as in an Alpine container, beside glibc's."""

import json
import signal
import subprocess
import sysconfig
from pathlib import Path

import pytest
from releases import Side
from world import ACTOR, FILE, REAL_ALGORITHMS, TREE, read_counter, until

MULTIARCH = sysconfig.get_config_var("MULTIARCH")
LIBRARY = ["client/lib/*.c", "shm/**/*.c", "proto/*.c"]
CLI = ["client/cli/**/*.c", "client/link/*.c", "client/etcd/lease.c", "proto/memory/*.c",
       "proto/messages/*.c", "proto/spool/*.c", "proto/text/*.c", "tests/portability/fortified.c"]


@pytest.fixture(scope="module")
def musl_tree(tmp_path_factory):
    tree = tmp_path_factory.mktemp("musl")
    for folder in "bin", "include":
        (tree / folder).mkdir()
    # Only these, so that no header of glibc can stand in for one that musl lacks.
    for header in ("linux", f"{MULTIARCH}/asm", "asm-generic", "protobuf-c", "jansson.h",
                   "jansson_config.h", "uthash.h", "utlist.h"):
        (tree / "include" / Path(header).name).symlink_to(f"/usr/include/{header}")

    def build(output, patterns, *more):
        sources = [path for pattern in patterns for path in Path().glob(pattern)]
        subprocess.run(["musl-gcc", "-std=c11", "-D_GNU_SOURCE", "-O1", "-Wall", "-Wextra",
                        "-Werror", "-I.", f"-I{tree}/include", *sources, *more, "-o",
                        tree / output], check=True)

    build("library.o", LIBRARY, "-r")
    linked = tree / "library.o", f"/usr/lib/{MULTIARCH}/libprotobuf-c.a"
    build("actor", ["tests/support/actor.c"], *linked)
    build("bin/fairlock", CLI, *linked, f"/usr/lib/{MULTIARCH}/libjansson.a")
    (tree / "include" / MULTIARCH).symlink_to(f"/usr/include/{MULTIARCH}")
    build("python.o", ["client/python/*.c"], "-r", "-Iclient/lib", "-isystem",
          sysconfig.get_path("include"))
    for program in "actor", "bin/fairlock":
        assert b"/ld-musl-" in (tree / program).read_bytes()
    return tree


@pytest.fixture
def musl(world, musl_tree):
    return Side(world, musl_tree, musl_tree / "actor")


@pytest.fixture(params=["musl first", "glibc first"])
def sides(request, world, musl):
    glibc = Side(world, TREE, ACTOR)
    return (musl, glibc) if request.param == "musl first" else (glibc, musl)


LOCKS = [{"algorithm": each} for each in REAL_ALGORITHMS] + [{"flags": FILE}]


@pytest.mark.parametrize("settings", LOCKS, ids=str)
def test_they_exclude_each_other_and_hear_of_each_others_death(world, sides, settings):
    world.daemon("--stall", "1h")
    counter = world.counter()
    first, second = (side.actor(env={"FAIRLOCK_AUDIT": "strict"}, **settings) for side in sides)
    for actor in first, second:
        actor.begin(f"count 3000 {counter}")
    assert first.answer() == second.answer() == "OK"
    assert read_counter(counter) == world.audit()["intervals"] == 6000
    first.do("acquire")
    assert second.ask("try") == "EBUSY"
    world.enqueue(second)
    first.murder()
    assert second.answer() == "EOWNERDEAD"
    assert second.do("fork").ask("release") == "EBADF"
    second.do("quit", "consistent", "release")
    assert "overlap" not in world.findings()


def test_the_python_module_needs_only_musl_python_and_the_public_calls(musl_tree):
    def symbols(*arguments):
        listing = subprocess.check_output(["nm", "--just-symbols", *arguments], text=True)
        return set(listing.split())

    musl = symbols("-D", "--defined-only", f"/usr/lib/{MULTIARCH.replace('gnu', 'musl')}/libc.so")
    needed = symbols("--undefined-only", musl_tree / "python.o") - musl - {"_GLOBAL_OFFSET_TABLE_"}
    assert "fairlock_await" in needed
    assert not [each for each in needed if not each.startswith(("Py", "_Py", "fairlock_"))]


def test_their_commands_take_turns_and_hear_of_each_others_death(world, sides):
    holder = sides[0].hold()
    sides[1].cli("run", "-n", "L", "true", status=1)
    waiter = world.spawn(sides[1].fairlock, "run", "L", "-c", "echo $FAIRLOCK_OWNER_DIED; exit 3")
    world.await_waiter(waiter)
    holder.murder()
    assert waiter.line() == "1"
    waiter.end(3)


def test_musls_fairlock_shows_locks_and_names_causes(world, musl):
    world.daemon()
    holder = musl.hold("--label", "job")
    lock, = json.loads(musl.cli("status", "--json").stdout)["locks"]
    assert [each["label"] for each in lock["holders"]] == ["job"]
    holder.end()
    musl.cli("run", "L", "-c", "kill $$", status=128 + signal.SIGTERM)
    until(lambda: "SIGTERM" in musl.cli("status", "L").stdout)
    assert "unknown option --nope" in musl.cli("run", "--nope", status=64).stderr
    assert "-w needs a value" in musl.cli("run", "-w", status=64).stderr
    (world.scratch / "bare").write_text('echo "$1"')
    (world.scratch / "bare").chmod(0o755)
    for verb in "run", "flock":
        assert musl.cli(verb, "M", "./bare", "a b").stdout == "a b\n"
    assert musl.cli("flock", "f", "flock", "-n", "f", "true", status=1).stderr == ""
    actor = musl.actor(None)
    assert actor.ask(f"open no/such flags {FILE}") == "ENOENT"
    assert actor.detail == "cannot open the file: No such file or directory"

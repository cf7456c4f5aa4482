"""The installed tree, moved away from where it was put."""

import re
from pathlib import Path

import pytest
from world import TREE, Server

PROGRAM = """
#include <fairlock.h>
int main(void)
{
    fairlock *lock;
    if (fairlock_open("L", 0, &lock) || fairlock_acquire(lock) || fairlock_release(lock))
        return 1;
    fairlock_close(lock);
    return 0;
}
"""


@pytest.fixture
def prefix(world):
    world.call(Path("tools/copy-tree").absolute(), TREE, *[world.scratch / "first"] * 2)
    moved = (world.scratch / "first").rename(world.scratch / "moved")
    world.environment.update(PATH=f"{moved}/bin:/usr/bin:/bin",
                             PKG_CONFIG_PATH=f"{moved}/lib/pkgconfig")
    return moved


@pytest.mark.parametrize("flags", ["$(pkg-config --cflags --libs fairlock)",
                                   "-static $(pkg-config --static --cflags --libs fairlock)"])
def test_a_program_built_against_it_locks_and_is_audited(world, prefix, flags):
    world.daemon()
    (world.scratch / "program.c").write_text(PROGRAM)
    world.call("sh", "-c", f"cc -Wall -Werror program.c -o program {flags} && ./program")
    assert world.audit()["intervals"] == 1


def test_stress_finds_its_daemon(world, prefix):
    result = world.call(prefix / "bin/fairlock", "stress", "--iterations", "10", env={"PATH": ""})
    assert "CLEAN" in result.stdout


@pytest.mark.parametrize("example, output, findings", [
    ("counter", "The counter is 40000.\n", {}),
    ("repair", "A holder died, leaving 70 + 0. Rolling back.\nTransferred 10: 90 + 10.\n",
     {"owner_died": 1}),
    ("transfers", "After 104 kills the sum is 100000.\n", None),
    ("event_loop", "Backup has the lock.\nReport waits behind 1.\nCleanup waits behind 2.\n"
     "Backup is done.\nReport has the lock.\nReport is done.\nCleanup has the lock.\n"
     "Cleanup is done.\n", {}),
])
def test_the_examples_build_as_they_say_and_run(world, prefix, example, output, findings):
    world.daemon()
    source = (prefix / f"share/doc/fairlock/examples/{example}.c").read_text()
    (world.scratch / f"{example}.c").write_text(source)
    result = world.call("sh", "-c", re.search(r"cc .*", source)[0])
    assert (result.stdout, result.stderr) == (output, "")
    found = world.findings(world.cli("status", "--names").stdout.strip())
    assert found == findings or (findings is None and found.keys() - {"bypassed"} == {"owner_died"})


@pytest.mark.parametrize("compiler", ["cc -std=c99 -x c", "c++ -std=c++11 -x c++"])
def test_the_header_stands_alone(world, prefix, compiler):
    program = ("#include <fairlock.h>\nint main(void) { fairlock_options options = "
               "FAIRLOCK_OPTIONS_INIT; return options.size != sizeof options || "
               "fairlock_release(0) == 0; }\n")
    world.call("sh", "-c", f"{compiler} -pedantic -Wall -Wextra -Werror - "
               "$(pkg-config --cflags --libs fairlock) && ./a.out", input=program)


def test_both_libraries_export_the_header_and_nothing_else(world, prefix):
    declared = set(re.findall(r"(fairlock_\w+)\(", (prefix / "include/fairlock.h").read_text()))
    added = {**dict.fromkeys(["remove", "permit", "permits"], 1),
             **dict.fromkeys(["request", "request_shared", "await", "withdraw", "descriptor",
                              "ahead", "is_busy", "assign", "use_file", "select",
                              "key_is_damaged"], 2)}
    versioned = {f"{name}@@FAIRLOCK_1.{added.get(name.removeprefix('fairlock_'), 0)}"
                 for name in declared}
    for flag, file, names in ("-D", "so", versioned), ("-g", "a", declared):
        listing = world.call("nm", flag, "--defined-only", prefix / f"lib/libfairlock.{file}")
        assert set(re.findall(r" [^A] (\S+)", listing.stdout)) == names
    dynamic = world.call("readelf", "-d", prefix / "lib/libfairlock.so").stdout
    assert {name for name in re.findall(r"\[(\S+?)\.so", dynamic) if "ld-linux" not in name} == {
        "libfairlock", "libc", "libprotobuf-c"}
    assert all((prefix / f"share/man/man3/{name}.3").exists() for name in declared)


def test_the_link_named_flock_is_in_a_folder_of_its_own(world, prefix):
    folder = prefix / "libexec/fairlock/flock"
    assert [each.name for each in folder.iterdir()] == ["flock"]
    script = "flock -V; flock f fairlock status --names"
    output = world.call("sh", "-c", script, env={"PATH": f"{folder}:{prefix}/bin:/bin"}).stdout
    assert output.split()[2::2] == ["fairlock", str(world.scratch / "f")]


def test_every_command_has_help_with_an_example_a_version_and_a_place_in_the_manual(world, prefix):
    names = re.findall(r"^  ([a-z]+)  ", world.cli("--help").stdout, re.MULTILINE)
    assert len(names) == 12
    version = world.call("pkg-config", "--modversion", "fairlock").stdout
    for command in [["fairlock"], ["fairlockd"], ["fairlockd", "check"],
                    *(["fairlock", name] for name in names)]:
        text = world.call(*command, "--help").stdout
        assert text.startswith("Usage: " + " ".join(command)) and "\nExample:\n" in text
        assert world.call(*command, "--version").stdout == "fairlock " + version
        manual = (prefix / f"share/man/man1/{command[0]}.1").read_text().replace("\\", "")
        flags = [] if "stress" in command else re.findall(r"--[a-z-]+", text.split("Example")[0])
        assert [word for word in flags + command if word not in manual] == []


@pytest.mark.parametrize("typed, offered", [
    ("st", ["status", "stress"]),
    ("run ''", ["\\$\\(touch\\ x\\)", "backup", "bank\\ job"]),
    ("run -w 5 -n ban", ["bank\\ job"]),
    ("remove bac", ["backup"]),
    ("status --namespace test-absent ''", []),
    ("run --max", ["--max-hold"]),
    ("stress --algorithm lock", ["lock-one", "lock-two"]),
    ("run backup tools-that-do-not-exi", []),
    ("run backup fairlockd''", ["fairlockd"]),
])
def test_completion_knows_commands_options_and_lock_names(world, prefix, typed, offered):
    for name in "backup", "bank job", "$(touch x)":
        world.cli("create", name)
    script = f"""
        source /usr/share/bash-completion/bash_completion
        source {prefix}/share/bash-completion/completions/fairlock
        COMP_WORDS=(fairlock {typed}) COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        COMP_LINE=${{COMP_WORDS[*]}} COMP_POINT=${{#COMP_LINE}}
        _fairlock fairlock
        printf '%s\\n' "${{COMPREPLY[@]}}"
    """
    lines = world.call("bash", "-c", script).stdout.splitlines()
    assert sorted(set(filter(None, lines))) == offered and not (world.scratch / "x").exists()


def test_the_units_start_the_installed_programs(world, prefix):
    units = list((prefix / "lib/systemd").glob("*/*.service"))
    assert len(units) == 7
    (world.scratch / "first").symlink_to(prefix)
    (world.scratch / "fairlock").mkdir()
    for unit in units:
        line = re.search(r"^ExecStart=(.*)", unit.read_text(), re.MULTILINE)[1]
        assert line.startswith(f'"{world.scratch}/first/bin/fairlock')
        if "--all-users" in line:  # it would serve this machine's real users
            continue
        server = world.spawn("sh", "-c", "exec 2>&1 " + re.sub("%[SEN]", ".", line), kind=Server,
                             env={"FAIRLOCK_DASHBOARD_OPTIONS": "--listen 127.0.0.1:0"})
        assert ("?token=" if "dashboard" in unit.name else "auditing") in server.line()
        server.stop()

"""The same scripts under the installed flock(1), under ours, and under both by turns."""

import re
import shutil

import pytest
from world import TREE, as_user, in_small_shm, needs_root

THEIRS = shutil.which("flock", path="/usr/bin:/bin")

# `flock` is the one under test. `other` is the same again, or else the other one.
SCRIPTS = {
    "usage": """flock; flock -x; flock f; flock -z; flock -c true f; flock -F -o f true;
                flock f -c; flock f -c a b; flock f --command; flock --no f true; flock -w""",
    "values": """for v in x '' 1,5 5s -1 inf nan 1e-1 .5 0x1 ' 1' 1e9999
                 do flock -w "$v" f true; done
                 for v in x '' 256 -1 1.0 99999999999 7; do flock -E "$v" f true; done""",
    "descriptors": "flock 9; flock 99; flock -- -1; flock -u 9; flock 3; flock 99999999999",
    "files": """flock no/f true; flock '' true; flock . echo directory; umask 027; flock new true;
                stat -c %a new; echo kept >f; flock f cat f; ln -s g link; flock link ls g""",
    "commands": """flock f nosuch; flock f /etc/passwd
                   flock f sh -c 'exit 7'; flock f -c 'exit 8';
                   flock f sh -c 'kill -9 $$'; echo 'echo bare' >s; chmod +x s; flock f ./s;
                   SHELL=/bin/echo flock f -c text; SHELL= flock f -c 'echo $0'
                   echo in | flock f cat""",
    "conflicts": """for a in -s -x -e; do for b in -s -x; do flock $a f other -n $b f true; done
                    done
                    flock f other -w 0.05 -E 9 f true; flock f other -w 0 f true;
                    flock f other --nb -w 100 --conflict-exit-code 0 f echo no;
                    flock f other --wait=.01 f true; flock --shar f other --nonbl --excl f true""",
    "verbose": """flock --verbose f echo hi; flock f other --verbose -n f true;
                  flock f other --verbose -w .01 f true; flock --verbose 9 9>f;
                  flock --verbose -u f true; flock --verbose -F f true""",
    "bad output": "flock --verbose f true >&-; flock --verbose f true >/dev/full; flock --s f true",
    "spellings": """mkdir d; touch d/f; ln -s d e; ln d/f hard
                    for p in ./d//f "$PWD/d/f" e/f hard d/../d/f
                    do flock d/f other -n "$p" true; done""",
    "subshell": """( flock -n 9 || exit; other -n f true; echo inside $?; ( other -n 8 ) 8>f ) 9>f
                   other -n f echo after""",
    "modes": """exec 9>f; flock -s 9; other -sn f true; other -n f true
                flock -x 9; other -sn f true
                flock -s 9; other -sn f true; flock -s 9; flock -u 9
                other -n f true; flock -u 9""",
    "failed upgrade": "exec 8>f 9>f; flock -s 8; other -s 9; flock -n 9; other -sn f true",
    "inherited": """mkfifo go gone; flock f sh -c '(read x <go; exec 3<&-; echo >gone) &';
                    other -n f true; echo >go; read x <gone; other -n f echo free""",
    "close": """mkfifo go; flock -o f sh -c 'other -n f true; echo $?; read x <go &';
                other -n f echo free; echo >go
                flock -o f ls /proc/self/fd; flock f ls /proc/self/fd""",
    "no fork": """sh -c 'echo $$ >p
                  exec flock -F f sh -c "echo \\$\\$ | cmp - p; other -n f true"'""",
    "unlock inside": "flock f sh -c 'other -u 3; other -w 60 f echo again'",
    "replaced inside": "flock f sh -c 'rm f; other -w 60 f echo again'",
    "itself": """cat >s <<'END'
[ "$FLOCKER" != "$0" ] && exec env FLOCKER="$0" flock -en "$0" "$0" "$@" || :
echo "ran $1"; FLOCKER= ./s again; echo $?
END
chmod +x s; ./s once""",
    "signals": """trap '' HUP; flock f grep -E '^Sig(Blk|Ign)' /proc/self/status;
                  flock f sh -c 'kill $PPID; while kill -0 $PPID 2>/dev/null; do :; done'
                  other f true""",
    "closed input": "flock f sh -c 'readlink /proc/$$/fd/0 | xargs basename' <&-",
    "environment": "env -i PATH=$PATH FAIRLOCK_NAMESPACE=$FAIRLOCK_NAMESPACE flock f env | wc -l",
    "counter": """echo 0 >n; for i in 1 2 3 4 5 6 7 8 9 10; do
                      flock f -c 'echo $(($(cat n) + 1)) >n' &
                      ( other 9; echo $(($(cat n) + 1)) >n ) 9>f &
                  done; wait; cat n""",
}


def transcript(world, script, flock, other, prefix=(), env={}):
    """Its output, with the status of each call at the top."""
    home = world.scratch / "home"
    shutil.rmtree(home, ignore_errors=True)
    for folder in "first", "second", "work":
        (home / folder).mkdir(parents=True, mode=0o777)
    (home / "work").chmod(0o777)
    (home / "first/flock").symlink_to(flock)
    (home / "second/flock").symlink_to(other)
    (home / "first/other").write_text(f'#!/bin/sh\nPATH={home}/second:$PATH exec flock "$@"\n')
    (home / "first/other").chmod(0o755)
    shown = 'flock() { command flock "$@"; set -- $?; echo "[$1]" >&2; return $1; }'
    shown += "\n" + shown.replace("flock", "other")
    done = world.call(*prefix, "sh", "-c", f"cd {home}/work; {shown}\n{script}", status=None,
                      env={"PATH": f"{home}/first:/usr/bin:/bin", **env})
    return done.returncode, re.sub(r"took \d+\.\d{6} ", "took T ", done.stdout), done.stderr


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_does_the_same(world, name):
    world.daemon()
    ours = TREE / "bin/fairlock"
    expected = transcript(world, SCRIPTS[name], THEIRS, THEIRS)
    assert "[" in expected[2] or name in ("no fork", "itself", "environment")
    for pair in (ours, ours), (ours, THEIRS), (THEIRS, ours):
        assert transcript(world, SCRIPTS[name], *pair) == expected
        assert world.segments() == []


def mounted(*options):
    return "unshare", "--mount", "sh", "-c", f'mount {" ".join(options)} && exec "$@"', "sh"


@needs_root
@pytest.mark.parametrize("prefix, env", [
    (mounted("-t tmpfs -o ro tmpfs /dev/shm"), {}),
    (mounted("-t tmpfs tmpfs /dev && mknod -m 666 /dev/null c 1 3"), {}),
    (in_small_shm("4k"), {}),
    (mounted("-t tmpfs -o mode=700 tmpfs /dev/shm") + as_user(4001), {}),
    (("prlimit", "--fsize=4096"), {}),
    ((), {"FAIRLOCK_NAMESPACE": "no good"}),
], ids=["read-only", "absent", "full", "forbidden", "small-files", "bad-namespace"])
def test_with_no_queue_to_be_had_it_is_still_flock(world, prefix, env):
    ours = world.open_to_others().scratch / "bin/fairlock"
    for name in "conflicts", "modes", "counter":
        assert (transcript(world, SCRIPTS[name], ours, ours, prefix, env)
                == transcript(world, SCRIPTS[name], THEIRS, THEIRS))

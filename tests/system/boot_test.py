"""The package under a real systemd: jobs of several users, a reboot, and a power cut."""

import json
import os
import time

import pytest
from machine import IMAGE, Machine
from past import fill, seconds_of, store_of
from world import until

pytestmark = [pytest.mark.exhaustive, pytest.mark.timeout(1500), pytest.mark.skipif(
    not (IMAGE / "packages").exists() or os.geteuid() != 0, reason="needs root, and x86-64")]

USERS = ["root", "ann", "www-data"]
EXAMPLES = "/usr/share/doc/fairlock/examples"


def outcomes(machine, user):
    return {turn["lock"]: turn["outcome"] for turn in machine.history(user)["turns"]}


def start_long_jobs(machine, name):
    for user in USERS:
        machine.sh(f"""
            systemd-run -q --uid={user} --on-active=1 fairlock run {name} sleep 1h
            systemd-run -q --uid={user} fairlock flock /tmp/{name}-{user} sleep 1h""")
    for user in USERS:
        until(lambda: len(machine.history(user)["unfinished"]) >= 2)


def check_first_jobs(machine):
    for user in USERS:
        machine.sh(f"systemd-run -q --uid={user} --on-active=1 -p Type=oneshot -p RemainAfterExit=1"
                   f" --unit=first-{user} fairlock flock /tmp/first-{user} true")
    for user in USERS:
        machine.await_output(f"systemctl is-active first-{user}.service", "active")
        assert outcomes(machine, user) == {f"/tmp/first-{user}": "ok"}
        machine.await_output(f"pgrep -cx -U {user} fairlockd", "2" if user == "root" else "1")
        machine.sh("fairlock run second false", user, status=1)
        assert json.loads(machine.sh("fairlock status --json", user))["daemon"]


def check_recipe(machine):
    machine.sh(f"""
        printf '#!/bin/sh\\nsleep 1h\\n' > /usr/local/bin/backup
        chmod +x /usr/local/bin/backup
        cp {EXAMPLES}/backup.* /etc/systemd/system/
        cd /etc/systemd/system; mkdir backup.timer.d
        printf '[Timer]\\nOnActiveSec=1\\nAccuracySec=1\\n' > backup.timer.d/now.conf
        systemctl daemon-reload
        systemctl start backup.timer""")
    until(lambda: machine.history("root", "backup")["unfinished"])
    machine.sh("systemctl stop backup.service backup.timer")
    assert machine.sh("systemctl is-active backup.service", status=3) == "inactive"
    assert outcomes(machine, "root")["backup"] == "killed"
    machine.sh("""systemd-run -q --unit=brief -p Type=oneshot --no-block \\
                      fairlock run --min-hold 1h brief true""")
    until(lambda: "brief" in outcomes(machine, "root"))
    machine.await_output("systemctl is-active brief.service", "deactivating")
    machine.sh("fairlock run -n brief true", status=1)
    machine.sh("systemctl kill -s KILL brief.service")
    machine.sh("fairlock run brief -c '! printenv FAIRLOCK_OWNER_DIED'")


def check_own_daemon_and_logout(machine):
    """RemoveIPC deletes the daemon's socket and spool as the user's manager stops."""
    own = "XDG_RUNTIME_DIR=/run/user/$(id -u) systemctl --user"
    machine.sh("loginctl enable-linger ann; systemctl start user@$(id -u ann)")
    machine.sh(f"{own} start fairlockd", "ann")
    machine.await_output("grep -c user@ /proc/$(pgrep -x -U ann fairlockd)/cgroup", "1")
    machine.sh("fairlock run own true", "ann")
    machine.sh(f"{own} is-active fairlockd; {own} stop fairlockd", "ann")
    machine.sh("fairlock run again true; test -e /dev/shm/fairlock.u$(id -u).again", "ann")
    machine.await_output("pgrep -cx -U ann fairlockd", "1")
    machine.sh("loginctl disable-linger ann")
    machine.await_output("ls /dev/shm | grep -c again", "0")
    machine.sh("fairlock run later true", "ann")
    until(lambda: outcomes(machine, "ann").keys() >= {"second", "own", "again", "later"})


def test_every_users_jobs_are_on_record_across_reboots(world):
    machine = Machine(world)
    machine.boot()
    machine.sh("useradd -m ann; dpkg -i /fairlock.deb")
    check_first_jobs(machine)
    check_recipe(machine)
    check_own_daemon_and_logout(machine)

    machine.sh("echo '* * * * * ann fairlock run -n by-cron sleep 1h' > /etc/cron.d/job")
    start_long_jobs(machine, "clean")
    until(lambda: machine.history("ann", "by-cron")["unfinished"], 200)
    machine.sh("rm /etc/cron.d/job")
    machine.reboot()
    for user in USERS:
        known = outcomes(machine, user)
        assert known["clean"] == known[f"/tmp/clean-{user}"] == "killed", known
    assert machine.history("ann", "by-cron")["turns"][0]["outcome"] == "killed"

    start_long_jobs(machine, "cut")
    until(lambda: all(machine.history(user, "cut")["unfinished"][0]["hold_ns"] > 15e9
                      for user in USERS))
    cut_at = float(machine.sh("date +%s.%N"))
    machine.cut_power()
    for user in USERS:
        assert outcomes(machine, user)[f"/tmp/cut-{user}"] == "died"
        machine.sh("fairlock run after true", user)
        until(lambda: json.loads(machine.sh("fairlock status --json", user))["daemon"])
        turn, = machine.history(user, "cut")["turns"]
        assert turn["outcome"] == "died" and abs(seconds_of(turn["ended"]) - cut_at) < 10
    machine.sh("dpkg --purge fairlock; ! pgrep fairlockd; ! ls /etc/systemd/system/*/fairlock*")


def test_the_system_unit_answers_from_a_full_history_and_sees_only_real_deadlocks(world):
    world.daemon().stop()
    count = fill(store_of(world), 256)
    assert 230e6 < store_of(world).stat().st_size < 256e6
    machine = Machine(world)
    machine.put(store_of(world), "/full.db")
    machine.boot()
    machine.sh("""useradd -m ann; dpkg -i /fairlock.deb; mkdir -p /root/.local/state/fairlock
                  mv /full.db /root/.local/state/fairlock/u0.db
                  systemctl enable --now fairlockd fairlockd@lab""")
    until(lambda: json.loads(machine.sh("fairlock status --json"))["daemon"])
    for name in "busy", "key7", "":
        for options in "", "--failed", "--at 10d", "--since 12d --until 11d", "--until 30d":
            began = time.monotonic()
            machine.sh(f"fairlock history {name} {options} --last 100 > /dev/null")
            print(f"history {name} {options}: {time.monotonic() - began:.1f} s")
    failed, = machine.history("root", "busy --failed --last 5")["turns"]
    assert failed["pid"] == 0
    assert machine.history("root", "--last 1")["turns"][0]["pid"] == count - 1

    lab = "systemd-run -q --uid=ann -E FAIRLOCK_NAMESPACE=lab"
    machine.sh(f"""
        {lab} fairlock run background \\
            perl -e 'fork or exec qw(fairlock run background true); sleep 3600'
        until fairlock status --namespace lab background | grep -q waiting; do sleep 1; done
        {lab} fairlock run A -c 'until test -e /tmp/B; do sleep 1; done; fairlock run B true; true'
        until fairlock status --namespace lab A | grep -q holding; do sleep 1; done
        {lab} fairlock run B -c 'touch /tmp/B; fairlock run A true; true'""")
    until(lambda: "deadlock" in machine.sh("journalctl -u fairlockd@lab -o cat"))
    found = json.loads(machine.sh("fairlock status --json --namespace lab background"))["locks"][0]
    assert found["waiters"] and not found["audit"]["findings"]["deadlock"]

fairlockd(1)

# NAME

fairlockd - audit fairlock's locks

# SYNOPSIS

*fairlockd* [*--starvation* _D_] [*--stall* _D_] [*--long-hold* _D_] [*--history* _file_ | *--no-history*] [*--namespace* _name_]++
*fairlockd --all-users* [*--idle* _D_] [_option_...]++
*fairlockd check* _file_ [*--fcfs*] [*--permits* _N_] [*--starvation* _D_] [*--json*]

# EXAMPLE

```
fairlockd --long-hold 5m >> findings.jsonl &
fairlock status
```

# DESCRIPTION

Audits every lock of one namespace that it can open, in the foreground, and
writes findings to standard output as JSON Lines. It also clears dead processes
out of the way sooner than their waiters would. Locks work without it.

There is one daemon for each namespace. On SIGTERM, SIGINT or SIGHUP it audits
what is left, and exits with 0.

It keeps turns and findings for *fairlock history*, in SQLite. It drops those
older than *--history-age* _D_ (90d), and the oldest beyond *--history-size* _N_
megabytes (256). If it cannot write, it says so, and the audit goes on.

With *--all-users*, root starts a daemon for each user who takes a lock in their
private namespace and has an account. It runs as that user, with the options given,
and exits once it has been idle for *--idle* _D_ (5m). It also makes way when the
user starts a daemon of their own. Root opens no user's lock for this.

*check* runs the same checker on a saved trace; - is standard input. A trace has
one JSON object for each turn, in any order, with at least lock, id, enter_ns
and exit_ns. Order and starvation can be checked where it has request_ns and
doorway_ns too: when it asked, and when it had its place in the queue. *--fcfs* says that the lock promises arrival order, and
*--permits* how many it admits; *fairlock trace* writes both into the trace.

# FINDINGS

*overlap*
	A process got the lock when there was no room for it.

*overtake*
	It got the lock ahead of an earlier request, where arrival order is promised.

*starvation*
	A request waited longer than *--starvation* (10s), and a later one overtook it.

*stall*
	Processes wait and there is room, but nobody got the lock for *--stall* (2s).

*deadlock*
	Holders and waiters form a cycle.

*long_hold*
	A hold lasted longer than the lock's own *--long-hold*, or else the
	daemon's (off by default).

*stopped_holder*
	A holder was stopped for longer than *--stall* while others waited or gave up.

*bypassed*
	A waiter did not take its turn, as when stopped, and was passed.

*owner_died*
	A holder died.

*segment_lost*
	A lock's file in /dev/shm was damaged, or deleted while in use.

# SERVICES

The package enables fairlockd-all-users, so each user's jobs are on record with no
set-up. The other units are for a daemon that always runs, as for metrics, and for
shared namespaces.

```
systemctl --user enable --now fairlockd   # your private namespace
systemctl enable --now fairlockd          # root's
systemctl enable --now fairlockd@lab      # the namespace "lab"
```

Set thresholds in FAIRLOCKD_OPTIONS, with *systemctl edit*. Findings go to the journal.
The units stop after other services, so that they hear how a shutdown ended each job.

The units fairlock-dashboard and fairlock-dashboard@ serve the dashboard in the same
way, with FAIRLOCK_DASHBOARD_OPTIONS; give each beyond the first its own *--listen*.
Their token is in /var/lib/fairlock/_unit_.token, or for a user in
~/.config/fairlock/dashboard.token.

# EXIT STATUS

64 is bad usage, 66 no permission, and 75 that another daemon is running.
*check* exits with 0 if the trace is clean, 1 on a finding, and 65 on a bad file.

# FILES

~/.local/state/fairlock/_namespace_.db
	The history, unless XDG_STATE_HOME or *--history* says otherwise. The link
	_namespace_.db-host says which host's it is. Others use _namespace_@_host_.db.

/var/lib/fairlock/users/_uid_/u_uid_.db
	The history of a user who had none when *--all-users* first served them.

/dev/shm/fairlock-all-users
	Tells commands that *--all-users* is running.

~/.local/state/fairlock/_namespace_.db-spool
	Turns of removed locks that no daemon has yet taken.

/dev/shm/fairlock-_namespace_.spool._uid_
	History that has yet to be stored. With *--history* it stays, for the commands
	that run before the next daemon.

/dev/shm/fairlock-_namespace_.sock
	The socket. Its protocol is share/fairlock/fairlock.proto, under the prefix.

/dev/shm/fairlock-_namespace_.lock
	Keeps out a second daemon.

If another user's killed daemon has left the last two behind, they are named
fairlock-_namespace_.2.sock and so on, up to 8.

# SEE ALSO

*fairlock*(1), *fairlock*(3)

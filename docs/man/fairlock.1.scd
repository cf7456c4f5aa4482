fairlock(1)

# NAME

fairlock - run commands under fair, crash-safe, audited locks

# SYNOPSIS

*fairlock run* [_options_] _name_ [*--*] _command_ [_argument_...]++
*fairlock run* [_options_] _name_ *-c* _string_++
*fairlock flock* [_options_] _file_ _command_ [_argument_...]++
*fairlock flock* [_options_] _file_ *-c* _string_++
*fairlock flock* [_options_] _descriptor_++
*fairlock flock* [_options_] *--fd* _descriptor_ _command_ [_argument_...]++
*fairlock status* [_name_] [*--json* | *--names*] [*--etcd* [_URL_]]++
*fairlock history* [_name_] [*--since* _T_] [*--until* _T_] [*--at* _T_] [*--failed*] [*--last* _N_] [*--json*]++
*fairlock create* _name_ [_settings_]++
*fairlock remove* _name_++
*fairlock prune* [_pattern_] [*--older-than* _D_] [*--dry-run*] [*--force*]++
*fairlock top* [*--filter* _text_] [*--sort* _key_]++
*fairlock dashboard* [*--listen* _address_:_port_] [*--token-file* _file_] [*--allow-host* _name_] [*--metrics-locks* _N_]++
*fairlock trace* [_name_] [*--format* *jsonl*|*perfetto*] [*--duration* _D_]++
*fairlock stress* [_options_]++
*fairlock algorithms*++
*fairlock help* [_command_]

# EXAMPLES

```
fairlock run backup rsync -a src/ dst/   # wait in line, then run
fairlock run -n -E 0 sync ./sync.sh      # skip if still running
fairlock run -j 4 gpu ./train --seed 7   # four at a time, in order
fairlock status                          # who holds, who waits
```

There is a tutorial in share/doc/fairlock/tutorial.md, under the prefix.

# DESCRIPTION

A lock serves the processes of one machine in the order in which they ask, and
survives the death of any of them. It is created on first use. Its _name_ is 1 to
1,024 bytes of anything, and is not a file: to exclude *flock*(1), use
*fairlock flock*. To exclude other machines, use *run --etcd*. *fairlockd*(1) audits
the local locks, but they work without it.

Every command takes *--help*, *--version* and *--namespace* _name_. A duration _D_
is seconds (1.5 or 1,5), has units (250ms, 5min, 1h30m, 7d), or is 00:05:00. A
comma is always a decimal mark, so 1,000 is one second, with a warning.

# RUN

Waits for the lock, and holds it while the command runs. Options go before
_name_.

*-x*, *-e*, *--exclusive*
	Take one permit, which is to be alone unless the lock has several. This is the
	default.

*-s*, *--shared*
	Hold it with other shared holders. Needs a bakery lock with one permit, or a
	keyed one.

*--key* _K_
	Hold only the key _K_ of the lock, and any others given: at most 16, each of 1 to
	1024 bytes. Commands wait only for those with a key in common. It makes a
	missing lock keyed. On such a lock, a command with no key holds them all.

*--take* _K_|*all*
	Hold _K_ permits at once. Later requests wait behind it. It uses _K_ places of
	the lock's *--capacity* while it waits and holds.

*-n*, *--nonblock*, *--nb*
	Give up at once if it is busy.

*-w*, *--timeout*, *--wait* _D_
	Give up after _D_.

*-E*, *--conflict-exit-code* _N_
	The exit status for giving up, instead of 1.

*-c*, *--command* _string_
	Run _string_ with $SHELL -c.

*--max-hold* _D_
	After _D_, send SIGTERM to the command and all its descendants, and SIGKILL 2
	seconds later. Then release, and exit with 124. If some may not be signalled,
	as under *sudo*(8), it names them, and the lock stays until they end.

*--min-hold* _D_
	Keep the lock until _D_ after it was got, whatever the command's status. *run*
	still returns when the command ends, and *status* shows the time that is left. A
	local lock is kept by the process lock-keeper; SIGKILL to that ends the hold
	early. Neither end counts as a death.

*--label* _text_
	What *status* shows, instead of the command line; up to 255 bytes. Whoever
	may open the lock can read it.

*--verbose*
	Say on standard error what it waits for. Without this it is silent, except
	for a progress line on a terminal after a second.

*--transient*
	If this creates the lock, its last user removes it, unless a death in it is
	unrepaired. Use it for a lock for each key or file.

*-o*, *--close*
	Pass no descriptor of the lock to the command. Under a local lock, the command
	is then killed if its keeper (see below) is. *-u*, *-F* and the descriptor form are for
	*fairlock flock*.

*--etcd* [_URL_[,_URL_...]], *--ttl* _D_
	Take the lock in etcd; see below.

It also takes the settings of *create*, and warns if the lock exists with another
*--mode* or *--group*, or as a lasting one.

## When the lock is freed

When the command exits normally, the lock is free at once, whatever it has left
in the background.

When the job is cut short, the lock stays until all that the command started has
ended, and *status* names those processes. *run* itself returns, as *flock*(1)
does. A process that has called *setsid*(2) is a daemon, and keeps nothing. A job
is cut short if the command dies of a signal, or exits as a shell or *timeout*(1)
does when its child has (124, or 129 to 159 but not 141); or if *run* is killed, or is sent SIGHUP, SIGINT,
SIGQUIT, SIGTERM or SIGALRM.

Those five signals, SIGUSR1 and SIGUSR2 reach the command once. To reach its
children too, signal the process group. While waiting, they end the wait. Ctrl-Z
leaves the queue, and *fg* joins it again at the back. A waiter that is stopped
in any other way is passed when its turn comes, and rejoins when it resumes.

Two small processes help. lock-keeper is the command's parent, and holds the lock
if *run* is killed, which counts as the holder's death. If both are killed, a
descriptor that the job inherits keeps the lock. lock-witness finds out whether a
signal went to the whole process group, or only to *run*.

## Nesting

A *run -s* inside another on the same lock always runs, even if a writer is
queued, and the writer waits for both. Any other nested *run* waits for the outer
job to end; with *-n* it is simply busy. The inner *run* fails with 75 instead if it
can get no permit before then, and /proc shows that the outer job is waiting for
it, as a shell in *wait* is taken to be. It also fails if the outer job is cut short
and some of that remains after 3 seconds. An outer job that polls seems to be at
work, so the inner *run* waits on, and after 10 seconds says what for.

Two readers side by side are not nested. *run -s a | run -s a* deadlocks if a
writer queues between them and the pipe fills. Put one *run -s* around the whole
pipeline.

## Across machines

With *--etcd* the lock is in that cluster, where it excludes *etcdctl lock* too. It
lives by a lease of *--ttl* (10s; at least 2s). If that cannot be renewed, the command
and its descendants get SIGTERM and then SIGKILL before it ends, and *run* exits with
76. A frozen or suspended host can outlast any lease, so fence with FAIRLOCK_TOKEN
where that matters. A third process, lock-lease, does the renewing. After a holder
has vanished, the next waits one lease more, even with *-n* if that is at most 30s.

Of the settings of *create* it takes only *-j*, which must be given every time.
A nested *run* that has waited 3 seconds for its own job fails with 75, *-s* or not.
TLS and passwords come from ETCDCTL_CACERT, ETCDCTL_CERT, ETCDCTL_KEY, ETCDCTL_USER and
ETCDCTL_PASSWORD. The other variables of etcdctl are honoured too, or else refused by name.

# FLOCK

Does what *flock*(1) does, with its messages and exit statuses, and on the same
lock. Its users are served in arrival order, and shown by *status* under the
file's path. Started through a link named flock, *fairlock* does the same; there
is one in libexec/fairlock/flock under the prefix, to put first on PATH.

It takes *--shared*, *--exclusive*, *--unlock*, *--nonblock*, *--timeout*,
*--conflict-exit-code*, *--close*, *--no-fork*, *--command* and *--verbose*, with
their short forms; a time-out is in seconds, with no unit. It also takes these of
newer *flock*(1):

*--fd* _descriptor_
	Lock that, and run the command.

*--fcntl*, *--start* _N_, *--length* _N_
	Take an open-file-description lock, on those bytes or on all.

So that no script hangs, a reader passes a waiting writer if its ancestor or its
neighbour in a pipeline holds the lock, and any reader does for a while after the
writer has waited 5, 10, 20 seconds and so on. With a _descriptor_ or *--no-fork*,
the wait is audited but the hold cannot be. Where no queue can be had, it takes
the kernel's lock alone.

# OTHER COMMANDS

*create*
	Creates a lock ahead of use. If it exists, the settings given must match.

	*--algorithm* _A_: bakery (default), keyed, sliced, filter or peterson.++
*-j*, *--permits* _N_: how many may hold it at once (1).++
*--capacity* _N_: how many may have it open at once (1,024; at most 4,096).++
*--mode* _M_, *--group* _G_: who may use it, whatever the umask (0600, or 0660
	with a group). _M_ is octal, or changes 0600 as g+rw does. Other users also need a namespace that is not private.++
*--long-hold* _D_: the daemon reports a longer hold. This one may be changed later.

*remove*
	Removes one lock, unless some process has it open.

*prune*
	Removes the locks that no process has open: all, or those whose names match
	the shell _pattern_. *--older-than* spares those used within _D_, and
	*--dry-run* only lists. A lock with an unrepaired death needs *--force*.

*status*
	Shows who holds, who waits, and what the audit found. With _name_, adds
	percentiles and fairness for each process, and the latest findings. For
	*status*, *trace* and *remove*, _name_ may be the path of a locked file.
	Write ./_file_ for one in the current folder.
	*--names* lists only the names. *--etcd* shows the locks there instead, with
	their hosts.

*history*
	Lists past requests, oldest first and in local time, with their wait, hold and
	outcome: ok, failed, killed, overstayed, died, busy, timed_out or cancelled.
	The times choose those that were waiting or holding then. _T_ is such as 03:00,
	'yesterday 3am', '2026-12-20 03:00', or 2h for two hours ago. *--failed* leaves out
	those that were ok. A table with no time given has the latest 100. It asks the
	daemon, or else reads its file; *--history* _file_ reads that one.

*top*, *dashboard*
	Watch all locks in a terminal, or in a browser and with Prometheus.
	*dashboard* prints its URL, which holds the token that it requires.
	*top* sorts by state, name, queue, rate, wait or turns; its keys are in
	*fairlock top --help*. Only 500 locks get series in /metrics, unless
	*--metrics-locks* says otherwise; totals cover all.

*trace*
	Streams the times of every turn until interrupted, for *fairlockd check* or for Perfetto.

*stress*
	Increments a shared counter under a scratch lock, audited by a private
	daemon, and exits with 1 on a finding or a lost update. *--algorithm all*
	compares every algorithm, and exits with 1 only on a fault that is not a
	known weakness. *--kill-every* and *--stop-every* kill and stop workers at
	random. See *fairlock stress --help*.

*algorithms*
	Lists each algorithm, what it promises and what it does not.

# EXIT STATUS

*run* exits with the command's status, or 128 + _N_ for signal _N_. Otherwise:

*1*
	Busy or timed out (see *-E*); for *remove*, no such lock.

*64*
	Bad usage.

*65*
	The lock is damaged, or exists with other settings.

*66*
	No permission.

*69*
	The command cannot be run; or there is no daemon, port or etcd cluster for a command
	that needs one; or some of the history cannot be read.

*71*, *74*
	Another failure of the system; output could not be written.

*73*
	No space in /dev/shm.

*75*
	Not now: the lock is at its *--capacity*, it was deleted and is still in use, the caller's
	own ancestor holds the lock, or the lock to remove is in use.

*76*
	A lock in etcd was lost, and the command was ended.

*124*
	The command reached *--max-hold*.

# ENVIRONMENT

*FAIRLOCK_NAMESPACE*
	Up to 32 of A-Z a-z 0-9 \_ -. The default, such as u1000 for that UID, is
	private to that user.

*FAIRLOCK_AUDIT*
	on or 1 (default) records turns and never waits for the daemon; strict
	waits rather than lose one; off or 0 records nothing.

*FAIRLOCK_PERMIT*
	Set for an exclusive command of *run* to its permit numbers, from 0, rising,
	with commas. No other holder has any of them.

*FAIRLOCK_DAMAGED_KEYS*
	Set beside FAIRLOCK_OWNER_DIED to those of the command's keys that need repair,
	one on each line. Commands with none of a dead holder's keys are not told.

*FAIRLOCK_OWNER_DIED*
	Set to 1 for the command if an exclusive holder died, or its command
	was killed by a signal. It stays so until an exclusive command exits with 0.

*FAIRLOCK_ETCD*
	The _URL_ for *--etcd*, if it is given none; or else ETCDCTL_ENDPOINTS.

*FAIRLOCK_TOKEN*
	Set for a command under *--etcd* to a number that rises with each holder.

*NO_COLOR*
	Turns colour off.

# FILES

/dev/shm/fairlock._namespace_._name_
	A lock's state, which messages call its segment.

/dev/shm/fairlock-_namespace_.file._device_-_inode_
	The queue of a file.

# SEE ALSO

*fairlockd*(1), *fairlock*(3), *flock*(1)

fairlock(3)

# NAME

fairlock - fair, crash-safe, audited locks between processes

# SYNOPSIS

```
#include <fairlock.h>

int fairlock_open(const char *name, const fairlock_options *options,
                  fairlock **out);
void fairlock_close(fairlock *lock);
int fairlock_remove(const char *name, const fairlock_options *options);

int fairlock_acquire(fairlock *lock);
int fairlock_try_acquire(fairlock *lock);
int fairlock_acquire_for(fairlock *lock, uint64_t timeout_ns);
int fairlock_acquire_until(fairlock *lock, uint64_t deadline_ns);

int fairlock_acquire_shared(fairlock *lock);
int fairlock_try_acquire_shared(fairlock *lock);
int fairlock_acquire_shared_for(fairlock *lock, uint64_t timeout_ns);
int fairlock_acquire_shared_until(fairlock *lock, uint64_t deadline_ns);

int fairlock_request(fairlock *lock);
int fairlock_request_shared(fairlock *lock);
int fairlock_await(fairlock *lock, uint64_t timeout_ns);
int fairlock_withdraw(fairlock *lock);
int fairlock_descriptor(fairlock *lock, int *fd);
uint32_t fairlock_ahead(const fairlock *lock);
int fairlock_is_busy(const fairlock *lock);
int fairlock_assign(fairlock *lock, uint32_t task);
int fairlock_use_file(fairlock *lock, int fd);

int fairlock_select(fairlock *lock, const fairlock_key *keys,
                    uint32_t count);
int fairlock_key_is_damaged(const fairlock *lock, uint32_t index);

int fairlock_release(fairlock *lock);
int fairlock_mark_consistent(fairlock *lock);
void fairlock_cancel(fairlock *lock);
uint32_t fairlock_id(const fairlock *lock);
int fairlock_permit(const fairlock *lock);
uint32_t fairlock_permits(const fairlock *lock, uint32_t *numbers,
                          uint32_t room);
const char *fairlock_last_error(void);
```

Build with $(pkg-config --cflags --libs fairlock).

# EXAMPLE

```
fairlock *lock;
int error = fairlock_open("accounts", NULL, &lock);
if (!error)
    error = fairlock_acquire(lock);
if (error == EOWNERDEAD) {
    repair();
    error = fairlock_mark_consistent(lock);
}
if (error)
    errx(1, "%s", fairlock_last_error());
update();
fairlock_close(lock);
```

Whole programs are in share/doc/fairlock/examples, under the prefix.

# DESCRIPTION

A handle is one place in the queue of one lock, and one thread uses it at a time.
*fairlock_open* creates the lock if need be. _options_ may be NULL; otherwise start
it from FAIRLOCK_OPTIONS_INIT, and set any of _algorithm_, _capacity_, _permits_, _take_,
_mode_, _group_, _name_space_, _label_, _long_hold_ms_ and _audit_. *fairlock_close* releases first, if
the lock is held.

A lock created with FAIRLOCK_TRANSIENT in _flags_ is removed by whoever closes it
last, unless a death in it is unrepaired. Any other stays until *fairlock_remove*,
which gives *EBUSY* while a handle has it open, and *ENOENT* if there is none.

With FAIRLOCK_FILE, _name_ is the path of a file, which is created if need be. A
holder then holds *flock*(2) on it too, and the lock is transient. After
*fairlock_use_file* that is taken on your own descriptor, which children can inherit.

A handle holds _take_ permits in each turn: 1, or more, or FAIRLOCK_TAKE_ALL. An
exclusive holder's numbers are its alone. *fairlock_permit* gives the lowest,
or -1; *fairlock_permits* lists up to _room_ of them, and returns their count.

On a lock whose _algorithm_ is "keyed", *fairlock_select* chooses the keys of the
handle's next requests: at most 16 (or *E2BIG*), each of 1 to 1024 bytes. None means
every key. Requests conflict only if they share a key. Only holders of a dead
holder's keys get *EOWNERDEAD*; *fairlock_key_is_damaged* says which to repair, and
*fairlock_mark_consistent* repairs only the caller's.

Times are nanoseconds on CLOCK_MONOTONIC. Signals do not interrupt a wait.
*fairlock_cancel* ends the handle's current acquire, or else its next; it is safe in
a signal handler and from another thread. The shared calls need a keyed lock, or a
bakery with one permit.

*fairlock_id* is the handle's number in the lock, and not a PID. *fairlock_last_error* explains the
calling thread's last result other than 0.

The library installs no signal handler and prints nothing. Read the caveats at the
top of fairlock.h.

# WAITING IN AN EVENT LOOP

*fairlock_request* takes a place in the queue and returns at once. If it gives
*EINPROGRESS*, wait until the descriptor from *fairlock_descriptor* is readable, and call
*fairlock_await* with a timeout of 0. Repeat that until the result is anything else,
which then means what it would from an acquire. No timer is needed. With a longer
timeout *fairlock_await* sleeps, and needs no descriptor.

*fairlock_withdraw* gives the place up, and *fairlock_ahead* counts the holders and
waiters that are in the way. *fairlock_is_busy* says whether the holders alone would
keep the request out. A request that is not awaited when its turn comes is
passed after about a second, and joins the queue again when it next is.

Only *fairlock_descriptor* starts a thread: one for each 127 pending requests, with all
signals blocked. Before Linux 5.16 that thread looks every 2 ms.

A program with coroutines can tell the audit which of them a request or a hold belongs
to, with *fairlock_assign*. Deadlocks between them are then found.

# RETURN VALUE

0, or one of these.

*EOWNERDEAD*
	*You hold the lock*, and an exclusive holder died. Repair the data and
	call *fairlock_mark_consistent*; until a holder does, every acquirer gets this.

*EBUSY*, *ETIMEDOUT*, *ECANCELED*
	Not acquired, and no longer queued. A dead process is never the cause.

*EINPROGRESS*
	The request is still waiting, and keeps its place.

*EDEADLK*, *EALREADY*, *EPERM*
	This handle already holds the lock; it already has a request; it has neither.

*EBADF*
	The handle came through *fork*(2). A child opens its own. Or else the program has
	closed the handle's descriptor, and the lock cannot be opened again.

*EUSERS*
	As many handles are open as the lock's capacity allows.

*EEXIST*
	The lock exists with another algorithm, capacity or number of permits.

*ESTALE*
	The lock's file in /dev/shm, its segment, was deleted, and others still use it.

*EPROTO*
	The segment is damaged, or has a layout that this release does not know.

*EACCES*, *ENOSPC*, *EINVAL*, *ENAMETOOLONG*, *EMFILE*, *ENOMEM*
	As usual.

# SEE ALSO

*fairlock*(1), which describes the environment; *fairlockd*(1)

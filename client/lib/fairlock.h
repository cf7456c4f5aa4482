/* libfairlock: fair, crash-safe, audited locks between processes on one Linux machine.
 *
 * Caveats first.
 *
 * - EOWNERDEAD is not a failure: you hold the lock. Repair what it protects, call
 *   fairlock_mark_consistent, and release as usual. Treating it as a failure wedges the lock
 *   for as long as you live.
 * - Two threads inside at once? A handle has one place in the queue. Give each thread its own.
 * - EBADF after fork? A child cannot use its parent's handle. Open another. Your own
 *   pthread_atfork handlers may make any call here.
 * - A child made by _Fork, vfork or clone that neither execs nor exits keeps its parent's
 *   handles alive, so the parent's death goes unnoticed until then. Use fork or posix_spawn.
 * - Lost the lock without releasing it? exec counts as death. Closing descriptors, as closefrom
 *   does, is harmless: a handle keeps its place and its hold, and opens others when it needs them.
 *   Do not close them while another thread is in a call here.
 * - A stopped process keeps its hold, and so does a thread that exits while its process lives.
 *   Nothing takes a lock from a live process.
 * - Served out of order after a pause? A waiter that does not take its turn (stopped, frozen, or
 *   over a second in a signal handler) is passed. It queues again within the same call.
 * - ESTALE? Somebody deleted the lock's file in /dev/shm, its "segment", while it was in use.
 * systemd does that at logout unless RemoveIPC=no. The lock works again once its old users have
 * closed it.
 * - Whoever may write a segment can break its lock, and can crash its users with SIGBUS by
 *   truncating it. Share a lock only with users whom you trust.
 *
 * Calls return 0 or an errno value, and leave errno itself unspecified. The library installs no
 * signal handler, prints nothing, and starts a thread only for fairlock_descriptor. Signals do not
 * interrupt an acquire. Cancel a waiting thread with fairlock_cancel; no call is a pthread
 * cancellation point.
 */
#ifndef FAIRLOCK_H
#define FAIRLOCK_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(__GNUC__)
#define FAIRLOCK_MUST_CHECK __attribute__((warn_unused_result))
#else
#define FAIRLOCK_MUST_CHECK
#endif

/* One open lock, with one place in its queue. One thread uses it at a time. */
typedef struct fairlock fairlock;

/* Values of fairlock_options.audit. */
enum {
    FAIRLOCK_AUDIT_DEFAULT = 0, /* as FAIRLOCK_AUDIT says, or else ON */
    FAIRLOCK_AUDIT_OFF = 1,     /* record nothing */
    FAIRLOCK_AUDIT_ON = 2,      /* never wait for the daemon; what it misses counts as unaudited */
    FAIRLOCK_AUDIT_STRICT = 3   /* time every turn, and wait for a daemon rather than lose one */
};

/* Bits of fairlock_options.flags. */
enum {
    FAIRLOCK_SET_GROUP = 1, /* `group` is meant */
    /* If this call creates the lock, whoever closes it last removes it, unless a death in it is
     * unrepaired. For names that are each used briefly. */
    FAIRLOCK_TRANSIENT = 2,
    /* The name is the path of a file, which is created if need be, or of a directory. A holder also
     * holds flock(2) on it, and so excludes all who use that. The queue is transient, and belongs
     * to the file however it is spelt. Where no queue can be had, there is only flock(2). */
    FAIRLOCK_FILE = 4
};

#define FAIRLOCK_TAKE_ALL UINT32_MAX

/* Start from FAIRLOCK_OPTIONS_INIT or from all zeros. A field left zero takes the lock as it
 * exists, or else the default. `mode` and `group` matter only to the call that creates it. */
typedef struct fairlock_options {
    uint32_t size; /* of this struct; 0 means the size in release 1.0 */
    uint32_t flags;
    const char *algorithm;  /* "bakery" (default), "keyed", "sliced", "filter" or "peterson" */
    const char *name_space; /* default: FAIRLOCK_NAMESPACE, or else the private u<uid> */
    const char *label;      /* shown by `fairlock status`; default: the program's name */
    uint32_t capacity;      /* open handles: default 1024, at most 4096 */
    uint32_t permits;       /* holders at once: default 1; more needs bakery */
    uint32_t mode;          /* whatever the umask: default 0600, or 0660 with a group */
    uint32_t group;
    uint32_t audit;
    uint32_t take;         /* permits for each turn: default 1, or FAIRLOCK_TAKE_ALL */
    uint32_t long_hold_ms; /* sets the lock's own threshold for `long_hold`, from now on */
    uint32_t reserved[13]; /* must be zero */
} fairlock_options;

#define FAIRLOCK_OPTIONS_INIT                                                                      \
    {                                                                                              \
        sizeof(fairlock_options), 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,                                 \
        {                                                                                          \
            0                                                                                      \
        }                                                                                          \
    }

/* Opens the lock of that name (1 to 1024 bytes), creating it if need be. `options` may be NULL.
 * On failure *out is NULL, and the result is:
 *   EEXIST  it exists with another algorithm, capacity or number of permits
 *   EUSERS  its capacity is used up; a handle counts once for each permit that it takes
 *   ESTALE  its segment was deleted, and others still use that
 *   EPROTO  its segment is damaged, or has a layout that this release does not know
 *   EACCES, ENOSPC, EINVAL, ENAMETOOLONG, EMFILE, ENOMEM  as usual */
FAIRLOCK_MUST_CHECK int fairlock_open(const char *name, const fairlock_options *options,
                                      fairlock **out);

/* Every acquire holds the lock if it returns
 *   0, or
 *   EOWNERDEAD  an exclusive holder died, and nobody has marked the lock consistent.
 * Otherwise the caller has left the queue:
 *   EBUSY       (try) a live process holds the lock, or is ahead and not seen stopped
 *   ETIMEDOUT   the time ran out
 *   ECANCELED   fairlock_cancel was called
 *   EDEADLK     this handle already holds the lock
 *   EALREADY    this handle has a pending request, which stays
 *   EBADF       the handle came through fork; or its descriptor was closed, and the segment
 *               cannot be opened again
 *   EPROTO      the segment was overwritten
 * A dead process never makes an acquire fail. Times are nanoseconds on CLOCK_MONOTONIC. */
FAIRLOCK_MUST_CHECK int fairlock_acquire(fairlock *lock);
FAIRLOCK_MUST_CHECK int fairlock_try_acquire(fairlock *lock);
FAIRLOCK_MUST_CHECK int fairlock_acquire_for(fairlock *lock, uint64_t timeout_ns);
FAIRLOCK_MUST_CHECK int fairlock_acquire_until(fairlock *lock, uint64_t deadline_ns);

/* The same, sharing the lock with other shared holders. Nobody passes an earlier exclusive
 * request. EINVAL unless the lock is a Bakery with one permit, or is `keyed`. */
FAIRLOCK_MUST_CHECK int fairlock_acquire_shared(fairlock *lock);
FAIRLOCK_MUST_CHECK int fairlock_try_acquire_shared(fairlock *lock);
FAIRLOCK_MUST_CHECK int fairlock_acquire_shared_for(fairlock *lock, uint64_t timeout_ns);
FAIRLOCK_MUST_CHECK int fairlock_acquire_shared_until(fairlock *lock, uint64_t deadline_ns);

/* Any 1 to 1,024 bytes. */
typedef struct fairlock_key {
    const void *data;
    size_t size;
} fairlock_key;

#define FAIRLOCK_MAX_KEYS 16

/* For a lock whose algorithm is "keyed": chooses the keys that this handle's next requests are for,
 * in any order and with any repeats. With none, as at first, they are for every key. Two requests
 * conflict only if they share a key and one is exclusive. A hold or request under way keeps the
 * keys that it has. The keys are copied.
 *
 * On failure the last choice stays, and the result is:
 *   EINVAL        the lock is not keyed, or a key is empty or NULL
 *   E2BIG         there are more than FAIRLOCK_MAX_KEYS
 *   ENAMETOOLONG  a key is longer than 1,024 bytes */
FAIRLOCK_MUST_CHECK int fairlock_select(fairlock *lock, const fairlock_key *keys, uint32_t count);

/* For a holder that got EOWNERDEAD: whether its key at that index of fairlock_select needs repair.
 * Only the dead holder's keys do, and fairlock_mark_consistent repairs only the caller's. */
int fairlock_key_is_damaged(const fairlock *lock, uint32_t index);

/* Takes a place in the queue, and does not wait. Returns as an acquire does, or else EINPROGRESS:
 * the request is then pending, and keeps its place. Only fairlock_await can give it the lock. One
 * that is not awaited when its turn comes is passed, as a stopped waiter is. */
FAIRLOCK_MUST_CHECK int fairlock_request(fairlock *lock);
FAIRLOCK_MUST_CHECK int fairlock_request_shared(fairlock *lock);

/* Goes on with the pending request. Returns as an acquire does, or else EINPROGRESS once the time
 * is up or a signal's handler has run. A timeout of 0 only looks. EPERM if there is no request. */
FAIRLOCK_MUST_CHECK int fairlock_await(fairlock *lock, uint64_t timeout_ns);

/* Gives up the pending request's place, as closing does too. EPERM if there is none. */
int fairlock_withdraw(fairlock *lock);

/* Gives a descriptor that is readable when fairlock_await(lock, 0) is due, and only while a request
 * is pending. It needs no timer beside it. Poll it, but do not read or close it: it is the
 * handle's, and stays the same from one request to the next. While such requests are pending, the
 * library runs one thread for each 127 of them, with all signals blocked. */
FAIRLOCK_MUST_CHECK int fairlock_descriptor(fairlock *lock, int *fd);

/* How many holders and waiters are ahead of the pending request, and in its way. 0 if there is no
 * request. Those who hold a file without queueing count as one. */
uint32_t fairlock_ahead(const fairlock *lock);

/* Whether the present holders alone leave the pending request no room. If not, it waits only for
 * others in the queue. A file's holder that did not queue is seen only by the first in line. */
int fairlock_is_busy(const fairlock *lock);

/* For programs with coroutines: says that the present request or hold belongs to that task, a
 * number of your choosing other than 0, and not to the thread. The audit can then find deadlocks
 * between tasks. EDEADLK if the request, which stays pending, can be served only once that same
 * task has released another handle. */
int fairlock_assign(fairlock *lock, uint32_t task);

/* For FAIRLOCK_FILE: later turns take flock(2) on `fd`, your own descriptor of that file, so that
 * your children can inherit the lock. -1 undoes it. Keep `fd` open while you wait, and unlock it
 * yourself after fairlock_release. As with flock(1), your death is then no cause of EOWNERDEAD. An
 * acquire gives ESTALE if the path no longer leads to that file. */
int fairlock_use_file(fairlock *lock, int fd);

/* EPERM if this handle does not hold the lock; EBADF after fork. */
int fairlock_release(fairlock *lock);

/* Declares the protected data repaired, so that later acquirers get 0. Does nothing if the lock
 * was consistent. EPERM if this handle does not hold the lock; EBADF after fork. */
int fairlock_mark_consistent(fairlock *lock);

/* Makes the handle's current acquire or request, or else its next, return ECANCELED. Safe in a
 * signal handler and from another thread, for as long as the handle is open. */
void fairlock_cancel(fairlock *lock);

/* Releases first, if held. In a forked child it only frees the copy. NULL is allowed. */
void fairlock_close(fairlock *lock);

/* Removes the lock, with its settings and any record of a death. Of `options`, which may be NULL,
 * only `name_space` and FAIRLOCK_FILE matter. EBUSY if any handle has it open; ENOENT if there is
 * none. */
int fairlock_remove(const char *name, const fairlock_options *options);

/* The handle's number in the lock, below the capacity. It is not a PID. If fairlock_open met a
 * process that was stopped while removing the lock, this is 0 until the first acquire. */
uint32_t fairlock_id(const fairlock *lock);

/* The holder's permit number, from 0: no other holder has it. The lowest, if it took several.
 * -1 unless this handle holds the lock exclusively. */
int fairlock_permit(const fairlock *lock);

/* Lists up to `room` of the holder's permit numbers, rising, and returns how many it has. */
uint32_t fairlock_permits(const fairlock *lock, uint32_t *numbers, uint32_t room);

/* Explains the calling thread's last result other than 0. Valid until its next such result. */
const char *fairlock_last_error(void);

#ifdef __cplusplus
}
#endif

#endif

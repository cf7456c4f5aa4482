/* The library's handles. Each waiting or holding thread or task has its own, so they queue like
 * processes. Those not in use are kept for the next turn with the same settings, up to a limit.
 * The GIL guards all of this, except where it says otherwise. */
#ifndef FAIRLOCK_CLIENT_PYTHON_HANDLES_H
#define FAIRLOCK_CLIENT_PYTHON_HANDLES_H

#include "client/python/python.h"

#include <stdbool.h>
#include <sys/stat.h>

#include <fairlock.h>

#define MILLISECOND UINT64_C(1000000)
#define LINGER_MS 80

struct handle {
    fairlock *lock;     /* NULL once it is shut */
    const void *object; /* its last user */
    PyObject *settings;
    PyObject *keys; /* of its last user, or NULL */
    Py_hash_t name_hash;
    bool is_transient;
    unsigned epoch;
    int lent_fd; /* or -1; see fairlock_use_file */
    dev_t lent_device;
    ino_t lent_inode;
    uint64_t owner;
    bool is_pending;
    bool is_admitted;           /* another thread has won the hold that they share */
    _Atomic bool is_in_library; /* without the GIL */
    uint64_t lingers_until;     /* or 0; guarded by a mutex */
    bool gives_way;             /* it lingers only until its turn comes */
    /* While it is held. */
    uint64_t depth;
    uint64_t thread; /* whose work an exit would cut off; or 0 */
    bool owner_died;
    struct handle *next_held;
    struct handle *next;
};

extern struct handle *all_handles;
extern size_t most_idle_transients;

/* It rises at a fork, and at exit. Earlier handles are good only for closing. */
extern unsigned epoch;

uint64_t now_ns(void);

/* Returns a lasting copy of `opened`, or NULL. */
struct handle *handle_adopt(const struct handle *opened);

/* Also releases it. Other threads run meanwhile. */
void handle_close(struct handle *handle);

/* Its next turn will lock a copy of that descriptor. Returns an errno value. */
int handle_lend(struct handle *handle, int fd);

/* Its next turn will be for that tuple of bytes, or with NULL for every key. Returns as
 * fairlock_select does. */
int handle_select(struct handle *handle, PyObject *keys);

/* One with the name and settings of `wanted`, or NULL. */
struct handle *idle_take(const struct handle *wanted);
void idle_keep(struct handle *handle);

/* Those of that object, or of all if it is NULL. */
void idle_close(const void *object);

/* Keeps a request that has timed out in its place, for a moment. */
void linger(struct handle *handle);

/* Returns the lingering request that is like `wanted`, or NULL. It first withdraws those that would
 * only be in the way; or all, if `wanted` is NULL. */
struct handle *take_up(const struct handle *wanted, bool is_try);

void handles_after_fork(void);

/* Ends all requests, and all holds but those of other live threads. It does not need Python. */
void handles_at_exit(uint64_t exiting_thread);

#endif

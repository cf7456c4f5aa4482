/* The global mutex is the one under which a process's handles and their descriptors change. It also
 * tells a forked child that those handles are its parent's.
 *
 * A program's own fork handlers may run before or after ours, and may call us. So fork never waits
 * for the mutex, and the child learns that it is one from the kernel, which zeroes a page. */
#ifndef FAIRLOCK_CLIENT_LIB_GLOBAL_MUTEX_H
#define FAIRLOCK_CLIENT_LIB_GLOBAL_MUTEX_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct fl_global_mutex {
    pthread_mutex_t mutex;
    _Atomic pid_t pid; /* zero in a child, until it has disowned what it inherited */
};

extern __attribute__((visibility("hidden"))) struct fl_global_mutex *fl_global_mutex;

/* Call it before anything else here. `disown` runs once in each forked child, under the global
 * mutex. */
int fl_global_mutex_prepare(void (*disown)(void));

/* Also holds off thread cancellation. Returns what fl_global_unlock needs. */
int fl_global_lock(void);
void fl_global_unlock(int token);

/* From inside: sleeps, and lets other threads in meanwhile. */
void fl_global_mutex_nap(uint64_t ns);

/* Whether this is a child in which `disown` has yet to run. */
static inline bool fl_is_fresh_child(void)
{
    /* Acquire: a thread that sees the PID must see the handles as `disown` left them.
     * Partner: the store in fl_global_lock. */
    return atomic_load_explicit(&fl_global_mutex->pid, memory_order_acquire) == 0;
}

#endif

/* The shelter is the lock under which a process's handles and their descriptors change. It also
 * tells a forked child that those handles are its parent's.
 *
 * A program's own fork handlers may run before or after ours, and may call us. So fork never waits
 * for the shelter, and the child learns that it is one from the kernel, which zeroes a page. */
#ifndef FAIRLOCK_CLIENT_LIB_SHELTER_H
#define FAIRLOCK_CLIENT_LIB_SHELTER_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct fl_shelter {
    pthread_mutex_t mutex;
    _Atomic pid_t pid; /* zero in a child, until it has disowned what it inherited */
};

extern __attribute__((visibility("hidden"))) struct fl_shelter *fl_shelter;

/* Call it before anything else here. `disown` runs once in each forked child, in the shelter. */
int fl_shelter_prepare(void (*disown)(void));

/* Also holds off thread cancellation. Returns what fl_shelter_leave needs. */
int fl_shelter_enter(void);
void fl_shelter_leave(int token);

/* From inside: sleeps, and lets other threads in meanwhile. */
void fl_shelter_nap(uint64_t ns);

/* Whether this is a child in which `disown` has yet to run. */
static inline bool fl_is_fresh_child(void)
{
    /* Acquire: a thread that sees the PID must see the handles as `disown` left them.
     * Partner: the store in fl_shelter_enter. */
    return atomic_load_explicit(&fl_shelter->pid, memory_order_acquire) == 0;
}

#endif

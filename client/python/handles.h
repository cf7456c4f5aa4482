/* The library's handles. Each waiting or holding thread or task has its own, so they queue like
 * processes. Those not in use are kept for their object's next turn, up to a limit for the process.
 * The GIL guards all of this. */
#ifndef FAIRLOCK_CLIENT_PYTHON_HANDLES_H
#define FAIRLOCK_CLIENT_PYTHON_HANDLES_H

#include <stdbool.h>

#include "client/lib/fairlock.h"

struct handle {
    fairlock *lock;
    const void *object;
    uint64_t name_hash;
    unsigned forks; /* as `fork_count` was when it was opened */
    /* While it is held. */
    uint64_t owner;
    uint64_t depth;
    bool owner_died;
    struct handle *next;
};

/* Rises in each forked child. */
extern unsigned fork_count;

static inline bool handle_is_inherited(const struct handle *handle)
{
    return handle->forks != fork_count;
}

/* Also releases it. Other threads run meanwhile. */
void handle_close(struct handle *handle);

/* NULL if that object has none. */
struct handle *idle_take(const void *object);

void idle_keep(struct handle *handle);

/* Those of that object, or of all if it is NULL. */
void idle_close(const void *object);

#endif

/* The inside of a handle. */
#ifndef FAIRLOCK_CLIENT_LIB_HANDLE_H
#define FAIRLOCK_CLIENT_LIB_HANDLE_H

#include "client/lib/file.h"
#include "client/lib/global_mutex.h"
#include "client/lib/internal.h"
#include "client/lib/reporter.h"
#include "client/lib/watch.h"
#include "shm/turn/member.h"

enum fl_handle_state {
    FL_HANDLE_FREE,
    FL_HANDLE_PENDING,
    FL_HANDLE_HELD,
    FL_HANDLE_FORKED,
};

/* What outlasts one step of a request; see request.c. */
struct fl_request {
    uint64_t deadline;
    bool shared;
    bool is_queued; /* otherwise it waits to join the queue */
    bool has_shown_keys;
    bool has_timed_out; /* the last await ran out of time */
    uint32_t mendings;  /* how often it has opened its file again after an error */
    uint32_t task;      /* see fairlock_assign; or 0 */
};

struct fairlock {
    enum fl_handle_state state;
    struct fl_member member;
    struct fl_reporter reporter;
    struct fl_request request;
    struct fl_watch watch;
    struct fl_keys *keys;   /* for its next requests; NULL, until some are chosen, is every key */
    struct fl_target *file; /* with FAIRLOCK_FILE */
    struct fl_target *postponed; /* while a remover keeps it out, and its segment is a stand-in */
    /* These let fairlock_cancel be called while such a handle moves to another queue. */
    _Atomic bool moving;
    _Atomic bool cancelled_while_moving;
    _Atomic unsigned cancellers;
    /* Among the process's open handles. A child can follow `next` whenever it was forked. */
    struct fairlock *previous;
    struct fairlock *_Atomic next;
};

/* For a free handle that is postponed, or whose file has been deleted, replaced or closed: opens
 * that afresh. It may be postponed still. */
int fl_handle_reopen(fairlock *lock);

/* Returns `code`, with an explanation that names whoever keeps a postponed handle out. */
int fl_handle_blame_remover(const fairlock *lock, int code);

/* Explains why a call does not fit the handle's state. `code` is EDEADLK for a call that asks for
 * the lock, and otherwise EPERM. */
__attribute__((cold)) int fl_refuse(const fairlock *lock, int code);

/* Explains that its lock is not `keyed`. */
__attribute__((cold)) int fl_refuse_keys(const fairlock *lock);

static inline bool fl_handle_is(const fairlock *lock, enum fl_handle_state state)
{
    return lock && !fl_is_fresh_child() && lock->state == state;
}

#endif

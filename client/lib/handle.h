/* The inside of a handle. */
#ifndef FAIRLOCK_CLIENT_LIB_HANDLE_H
#define FAIRLOCK_CLIENT_LIB_HANDLE_H

#include "client/lib/internal.h"
#include "client/lib/reporter.h"
#include "client/lib/shelter.h"
#include "shm/turn/member.h"

enum fl_handle_state {
    FL_HANDLE_FREE,
    FL_HANDLE_HELD,
    FL_HANDLE_FORKED,
};

struct fairlock {
    enum fl_handle_state state;
    struct fl_member member;
    struct fl_reporter reporter;
    struct fl_file_id segment_file;
    /* Among the process's open handles. A child can follow `next` whenever it was forked. */
    struct fairlock *previous;
    struct fairlock *_Atomic next;
};

static inline bool fl_handle_is(const fairlock *lock, enum fl_handle_state state)
{
    return lock && !fl_is_fresh_child() && lock->state == state;
}

#endif

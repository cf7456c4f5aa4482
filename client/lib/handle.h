/* The inside of a handle, and the few calls that the CLI needs beyond the public ones. */
#ifndef FAIRLOCK_CLIENT_LIB_HANDLE_H
#define FAIRLOCK_CLIENT_LIB_HANDLE_H

#include "client/lib/fairlock.h"
#include "client/lib/reporter.h"
#include "shm/member.h"

enum fl_handle_state {
    FL_HANDLE_FREE,
    FL_HANDLE_HELD,
    FL_HANDLE_FORKED,
};

struct fairlock {
    enum fl_handle_state state;
    struct fl_member member;
    struct fl_reporter reporter;
    struct fairlock *previous, *next; /* among the process's open handles */
};

enum fl_purpose {
    FL_FOR_PROGRAM,
    FL_FOR_COMMAND, /* one turn, on behalf of a child process */
    FL_FOR_STUDY,   /* any algorithm, flawed ones too */
};

int fl_handle_open(const char *name, const fairlock_options *options, enum fl_purpose purpose,
                   fairlock **out);

/* Releases a held lock as a death inside would. */
void fl_handle_abandon(fairlock *lock);

#endif

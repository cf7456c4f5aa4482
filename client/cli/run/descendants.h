/* The processes that a command started. The caller adopts orphans, so all are its descendants. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_DESCENDANTS_H
#define FAIRLOCK_CLIENT_CLI_RUN_DESCENDANTS_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct descendant {
    pid_t pid;
    bool is_daemon;  /* it, or an ancestor below the command, has called setsid */
    bool is_certain; /* false if it may be an orphan of one of the strangers */
    bool under_keeper;
};

struct descendants {
    struct descendant *items;
    size_t count;
    size_t capacity;
    bool unlisted; /* there are some, but /proc does not tell which */
    bool in_flux;  /* some may have been missed, as they passed to the keeper of an inner `run` */
};

/* What tells the job's processes from others. */
struct family {
    pid_t session;
    pid_t agent;                  /* a child that is no stranger, and no part of the job; or 0 */
    struct descendants strangers; /* children from before, as after `helper & exec fairlock` */
};

/* Call it before the first fork. It makes orphans our children, rather than init's. */
struct family family_begin(pid_t agent);

/* For a new child, which has no strangers and must adopt orphans itself. */
void family_begin_anew(void);

bool has_children(void);

/* Replaces the list. A child of the caller is listed until it is reaped, so while any process of
 * the job lives, however fast they fork and exit, the list has at least one. */
void descendants_list(const struct family *family, pid_t command, pid_t left_out,
                      struct descendants *list);

/* Returns how many took it. Signal 0 just counts. */
size_t descendants_signal(const struct descendants *list, int number, bool daemons_too);

#endif

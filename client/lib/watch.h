/* The descriptor of a pending request.
 *
 * It is a timer, set to when the request should next look. Released programs wake others only by
 * futex, which no event loop can wait for. So a thread sleeps on the bells of many requests, and
 * sets off the timer of each whose bell rings. That thread touches nothing else, so a loop that is
 * blocked is passed as a stopped process would be. */
#ifndef FAIRLOCK_CLIENT_LIB_WATCH_H
#define FAIRLOCK_CLIENT_LIB_WATCH_H

#include "shm/queue/contender.h"

/* Starts as zero. */
struct fl_watch {
    int timer;      /* or 0 */
    uint64_t stamp; /* its interval, which never comes, and tells it from any other descriptor */
    bool is_set;
    /* Guarded by the watchers' mutex. */
    struct fl_watcher *watcher;
    fl_bell *bell; /* NULL once it has rung */
    uint32_t token;
};

/* False too if the program has closed it. */
bool fl_watch_is_open(const struct fl_watch *watch);

int fl_watch_open(struct fl_watch *watch);

/* These two do nothing to one that was never opened. Clear it before its bell is unmapped. */
void fl_watch_follow(struct fl_watch *watch, const struct fl_rest *rest);
void fl_watch_clear(struct fl_watch *watch);

/* For one that is clear. */
void fl_watch_close(struct fl_watch *watch);

/* These two are for a forked child. The first leaves a timer of its own in the same number. */
void fl_watch_disown(struct fl_watch *watch);
void fl_watchers_disown(void);

#endif

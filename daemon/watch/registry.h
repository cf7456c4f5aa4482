/* Which locks exist: finding segments, and noticing when they go or go bad. */
#ifndef FAIRLOCK_DAEMON_WATCH_REGISTRY_H
#define FAIRLOCK_DAEMON_WATCH_REGISTRY_H

#include "daemon/watch/watched.h"

/* Fill in the first three. */
struct registry {
    struct fl_namespace space;
    struct thresholds thresholds;
    struct listeners listeners;
    struct watched *locks; /* a hash table by path */
    uint64_t deadlock_looks;
};

struct watched *registry_find(const struct registry *registry, const char *path);

/* Attaches the segment at `path`, unless we already have the one with that inode. */
void registry_notice(struct registry *registry, const char *path, ino_t inode);

/* Looks for new segments, and at the files of those that we have. */
void registry_scan(struct registry *registry);

/* Brings every lock's audit up to the present. */
void registry_sweep(struct registry *registry);

/* Whether every interval that entered before `moment_ns` has been checked. */
bool registry_covers(const struct registry *registry, uint64_t moment_ns);

/* Judges the last sweep, which began at `now`. */
void registry_look_for_deadlocks(struct registry *registry, uint64_t now);

/* Drops every lock. */
void registry_finish(struct registry *registry);

#endif

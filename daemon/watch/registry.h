/* Which locks exist, and which are in use. Only those cost the daemon time or descriptors. */
#ifndef FAIRLOCK_DAEMON_WATCH_REGISTRY_H
#define FAIRLOCK_DAEMON_WATCH_REGISTRY_H

#include "daemon/watch/attachment.h"
#include "daemon/watch/changes.h"

/* Fill in the first three. */
struct registry {
    struct watcher watcher;
    struct thresholds thresholds;
    struct listeners listeners;
    struct watched *locks; /* a hash table by path */
    struct watched *by_standing[STANDINGS];
    size_t counts[STANDINGS];
    struct changes changes;
    uint64_t scans;
    uint64_t unwatched; /* segments that we have failed to map since the last scan began */
    uint64_t deadlock_looks;
};

struct watched *registry_find(const struct registry *registry, const char *path);

/* Brings what we know of that path into line with the file there. If `inode` is that of the
 * segment that we have mapped, it takes that on trust. */
void registry_notice(struct registry *registry, const char *path, ino_t inode);

/* Looks at that one lock and its file, and brings its audit up to the present. */
void registry_refresh(struct registry *registry, const char *path);

/* `file` has the owner, group and mode of the removed segment. */
void registry_take_remains(struct registry *registry, const char *name, const struct stat *file,
                           const Fairlock__Remains *remains);

/* Learns which files have changed. Only with `may_scan` does it list them all, if it must. */
void registry_read_changes(struct registry *registry, bool may_scan);

/* Looks at changed files for a short while. False if some are left. */
bool registry_catch_up(struct registry *registry);

/* Brings the audit of every lock in use up to the present. See attachment_look. */
void registry_sweep(struct registry *registry, bool thorough);

/* Whether every interval that entered before `moment_ns` has been checked: of the lock at `path`,
 * or of all if that is NULL. */
bool registry_covers(const struct registry *registry, const char *path, uint64_t moment_ns);

/* Judges the last sweep, which began at `now`. */
void registry_look_for_deadlocks(struct registry *registry, uint64_t now);

/* Drops every lock. */
/* For when a listener has begun to trace, which the next sweep would notice too late. */
void registry_permit_runs(struct registry *registry);

void registry_finish(struct registry *registry);

#endif

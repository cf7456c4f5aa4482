/* Which locks exist: finding segments, and noticing when they go or go bad. */
#ifndef FAIRLOCK_DAEMON_REGISTRY_H
#define FAIRLOCK_DAEMON_REGISTRY_H

#include "daemon/watched.h"

struct watched *registry_find(const struct daemon *daemon, const char *path);

/* Attaches the segment at `path`, unless we already have the one with that inode. */
void registry_notice(struct daemon *daemon, const char *path, ino_t inode);

/* Looks for new segments, and at the files of those that we have. */
void registry_scan(struct daemon *daemon);

/* Brings every lock's audit up to the present. */
void registry_sweep(struct daemon *daemon);

/* Whether every interval that entered before `moment_ns` has been checked. */
bool registry_covers(const struct daemon *daemon, uint64_t moment_ns);

void registry_close_second(struct daemon *daemon);

/* Prints the totals and frees everything. */
void registry_finish(struct daemon *daemon);

#endif

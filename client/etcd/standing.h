/* A waiter's standing: what to tell its user, and whether it can ever be served. */
#ifndef FAIRLOCK_CLIENT_ETCD_STANDING_H
#define FAIRLOCK_CLIENT_ETCD_STANDING_H

#include "client/etcd/session.h"

/* "place 1 of 2; held by pid 4121 on web-1 (rsync -a src dst)" */
void describe_standing(const struct session *session, char text[LONGEST_NOTICE]);

/* An earlier request that gives the lock another number of permits, or NULL. */
const struct entry *find_disagreement(const struct session *session);

/* Whether it waits for a job that it is itself part of. */
bool waits_for_own_job(const struct session *session);

#endif

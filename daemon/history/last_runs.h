/* Each lock's last run as it stood when the store was first opened. */
#ifndef FAIRLOCK_DAEMON_HISTORY_LAST_RUNS_H
#define FAIRLOCK_DAEMON_HISTORY_LAST_RUNS_H

#include "daemon/results/results.h"
#include "proto/store/store.h"

/* NULL if there are none. */
struct last_run *last_runs_load(struct store *store);

void last_runs_recall(struct last_run *runs, const struct audited_lock *lock,
                      Fairlock__Audit *audit);

void last_runs_free(struct last_run *runs);

#endif

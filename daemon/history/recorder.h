/* Chooses what goes into the history, and appends it to the daemon's spool. That is in /dev/shm, so
 * no disk can hold up the audit, and what a killed daemon leaves there is stored by the next. */
#ifndef FAIRLOCK_DAEMON_HISTORY_RECORDER_H
#define FAIRLOCK_DAEMON_HISTORY_RECORDER_H

#include "daemon/results/results.h"
#include "proto/spool/spool.h"

struct recorder {
    struct history_path spool_path;
    int spool;
    uint64_t writer;
    uint64_t sequence;
    uint64_t findings_paid_until_ns;
    uint64_t dropped;         /* for want of room in the spool */
    bool is_machine_stopping; /* so whatever still runs is about to be killed */
};

void recorder_start(struct recorder *recorder, const struct fl_namespace *space);

struct listener recorder_listener(struct recorder *recorder);

/* Otherwise it removes the spool, if that is empty. */
void recorder_stop(struct recorder *recorder, bool keep_spool);

#endif

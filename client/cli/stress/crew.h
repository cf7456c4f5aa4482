/* The children of a stress run: its workers and its private daemon. None outlives us. */
#ifndef FAIRLOCK_CLIENT_CLI_STRESS_CREW_H
#define FAIRLOCK_CLIENT_CLI_STRESS_CREW_H

#include "client/cli/stress/worker.h"

struct crew {
    const struct plan *plan;
    struct fl_namespace space;
    struct board *board;
    size_t board_size;
    pid_t daemon;
    pid_t *workers; /* 0 for one that has ended */
    uint32_t running;
    uint64_t cpu_ns;
};

/* Makes a scratch namespace with its lock and daemon, and connects `link` to that. */
void crew_assemble(struct crew *crew, const struct plan *plan, struct link *link);

void crew_start_worker(struct crew *crew, uint32_t index);

/* Reaps the workers that have finished. One that failed ends the run. */
void crew_collect(struct crew *crew);

/* Kills the worker and starts another in its place. False if it had already finished. */
bool crew_replace(struct crew *crew, uint32_t index);

/* False if that worker has finished. */
bool crew_signal_worker(const struct crew *crew, uint32_t index, int number);
void crew_signal_workers(const struct crew *crew, int number);

/* Ends every child, and removes the lock. */
void crew_disband(struct crew *crew);

/* Disbands, says why, and exits. */
__attribute__((noreturn)) void crew_fail(struct crew *crew, int status, const char *reason);

#endif

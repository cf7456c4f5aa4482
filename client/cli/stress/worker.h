/* The processes that contend in a stress run, and the memory that they share. */
#ifndef FAIRLOCK_CLIENT_CLI_STRESS_WORKER_H
#define FAIRLOCK_CLIENT_CLI_STRESS_WORKER_H

#include <stdalign.h>

#include "client/cli/stress/plan.h"
#include "client/lib/internal.h"

/* A worker's own counts. They outlive it, so its replacement carries on from them. */
struct scores {
    alignas(128) _Atomic uint64_t increments;
    _Atomic uint64_t reads;
    _Atomic uint64_t disturbed_reads;
};

struct board {
    alignas(128) _Atomic uint64_t counter; /* read, then written: only the lock protects it */
    alignas(128) _Atomic uint32_t ready;
    _Atomic bool started;
    _Atomic bool half_time;
    _Atomic bool time_is_up;
    fl_bell starting_bell;
    struct scores scores[];
};

/* Opens the scratch lock, creating it if need be. */
int stress_open(const struct plan *plan, const struct fl_namespace *space, const char *label,
                fairlock **lock);

/* The life of a forked worker. SIGUSR1, which must be blocked at the call, makes it stop
 * waiting and leave. Returns its exit status. */
int worker_main(const struct plan *plan, const struct fl_namespace *space, struct board *board,
                uint32_t index);

uint64_t board_increments(const struct board *board, const struct plan *plan);
uint64_t board_acquisitions(const struct board *board, const struct plan *plan);

/* Undoes the half-done turn of a holder that died inside. */
void board_repair(struct board *board, const struct plan *plan);

#endif

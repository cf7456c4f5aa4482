/* One stress run: what it is to do, and what came of it. */
#ifndef FAIRLOCK_CLIENT_CLI_STRESS_PLAN_H
#define FAIRLOCK_CLIENT_CLI_STRESS_PLAN_H

#include "client/link/link.h"
#include "shm/algorithms/table.h"
#include "shm/os/clock.h"

#define STRESS_LOCK "stress"

struct plan {
    const struct fl_algorithm *algorithm;
    uint32_t processes;
    uint32_t permits;
    uint32_t shared_percent;
    uint64_t iterations;    /* for each process; FL_FOREVER if the duration decides */
    uint64_t duration_ns;   /* FL_FOREVER if the iterations decide */
    uint64_t kill_every_ns; /* 0 for never */
    uint64_t stop_every_ns; /* the same */
    uint64_t hold_ns;
    uint64_t starvation_ns;
    uint64_t stall_ns;
    struct trace_writer *trace; /* or NULL */
};

struct outcome {
    uint64_t acquisitions;
    uint64_t increments; /* what the counter should be */
    uint64_t counter;
    uint64_t disturbed_reads; /* the counter changed under a shared holder */
    uint64_t kills;
    uint64_t stops;
    uint64_t elapsed_ns;
    uint64_t cpu_ns; /* of the workers together */
    bool interrupted;
    struct link link; /* owns the audit; the caller closes it */
    Fairlock__Audit *audit;
};

/* Exits, having cleaned up, if the run cannot be made. */
struct outcome stress_run(const struct plan *plan);

#endif

/* The measurements. Each prints one JSON object. */
#ifndef FAIRLOCK_TESTS_BENCH_MEASURE_H
#define FAIRLOCK_TESTS_BENCH_MEASURE_H

#include <stdint.h>
#include <sys/types.h>

#include "tests/bench/peers.h"

struct load {
    unsigned processes;
    unsigned idle; /* attached, but never asking */
    uint64_t duration_ns;
    unsigned inside, outside; /* loop turns */
    bool table;               /* instead, update a shared hash table */
    bool timed;               /* also measure each wait, which slows the turns */
};

void measure_contention(const struct peer *peer, struct load load);

struct trading {
    unsigned processes, accounts;
    unsigned keys; /* 1 or 2 */
    uint64_t duration_ns;
};

/* `peer` is keyed, range or mutex. */
void measure_accounts(const char *peer, struct trading load);

/* From the SIGKILL of a holder to the entry of a sleeping waiter. */
void measure_death(const struct peer *peer, unsigned rounds);

/* The processor time of waiters behind a holder that stays. */
void measure_sleepers(const struct peer *peer, struct load load);

uint64_t now_ns(void);
void sleep_ns(uint64_t ns);

/* Forks a child that cannot outlive us. */
pid_t start_child(void);
void kill_child(pid_t pid);
uint64_t cpu_ns(const pid_t *pids, unsigned count);

int compare_numbers(const void *left, const void *right);

#endif

/* Findings in words. */
#ifndef FAIRLOCK_DAEMON_RESULTS_SENTENCES_H
#define FAIRLOCK_DAEMON_RESULTS_SENTENCES_H

#include "daemon/results/results.h"

struct sentence {
    char text[600];
};

__attribute__((format(printf, 1, 2))) struct sentence sentence(const char *format, ...);

/* "pid 4121 (rsync -a src dst)" */
struct sentence name_process(const struct party *party);

/* `now_ns` is the end of a wait that has not ended. */
struct sentence explain_finding(const struct finding *finding, uint64_t now_ns);

/* " [a, b]", or nothing for NULL. */
struct sentence mention_keys(const struct fl_keys *keys);

#endif

/* The figures of a lock, or of one process at it. */
#ifndef FAIRLOCK_DAEMON_AUDIT_TALLY_H
#define FAIRLOCK_DAEMON_AUDIT_TALLY_H

#include "daemon/audit/histogram.h"
#include "daemon/audit/interval.h"

struct tally {
    uint64_t out_of_turn;
    uint64_t max_overtaken;
    struct histogram wait;
    struct histogram hold;
};

static inline void tally_add(struct tally *tally, const struct interval *checked)
{
    tally->out_of_turn += checked->overtook * turns_of(checked);
    if (checked->passes > tally->max_overtaken)
        tally->max_overtaken = checked->passes;
    histogram_add(&tally->wait, checked->enter_ns - checked->request_ns, turns_of(checked));
    histogram_add(&tally->hold, checked->exit_ns - checked->enter_ns, 1);
    if (checked->untimed)
        histogram_add(&tally->hold, checked->untimed_hold_ns / checked->untimed, checked->untimed);
}

static inline uint64_t tally_count(const struct tally *tally)
{
    return tally->hold.count;
}

/* The share of entries that passed nobody. Unlike a comparison of the processes' shares, it does
 * not depend on how often each one asks. */
static inline double tally_fairness(const struct tally *tally)
{
    return tally_count(tally) ? 1 - (double)tally->out_of_turn / (double)tally_count(tally) : 1;
}

#endif

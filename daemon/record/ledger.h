/* What is kept in memory of each lock's results, for viewers. */
#ifndef FAIRLOCK_DAEMON_RECORD_LEDGER_H
#define FAIRLOCK_DAEMON_RECORD_LEDGER_H

#include "daemon/results/results.h"
#include "proto/messages/arena.h"

/* Starts as zero. */
struct ledger {
    struct account *accounts; /* a hash table by lock */
    struct {
        uint64_t intervals, unaudited, findings;
    } dropped; /* totals of the locks that are no longer watched */
};

struct listener ledger_listener(struct ledger *ledger);

void ledger_close_second(struct ledger *ledger);

/* All of an Audit but what only the segment can tell. See View for the flags. */
Fairlock__Audit *ledger_describe(const struct ledger *ledger, const struct audited_lock *lock,
                                 struct arena *arena, bool in_focus, bool timeline);

/* For when every lock has been dropped. */
void ledger_print_totals(const struct ledger *ledger);

#endif

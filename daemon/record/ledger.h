/* What is kept in memory of each lock's results, for viewers. */
#ifndef FAIRLOCK_DAEMON_RECORD_LEDGER_H
#define FAIRLOCK_DAEMON_RECORD_LEDGER_H

#include "daemon/results/results.h"
#include "proto/messages/arena.h"
#include "proto/messages/summary.h"
#include "shm/os/peer.h"

enum {
    MOST_AUDIENCES = 64
};

/* The totals of dropped locks that had one owner, group and mode. */
struct audience {
    struct stat file;
    struct summary sums;
    Fairlock__FindingCounts findings;
    Fairlock__Outcomes outcomes;
};

/* Starts as zero. */
struct ledger {
    struct account *accounts; /* a hash table by lock */
    /* These have their figures in full. The others keep only their counts and findings. */
    struct account *in_use;
    struct account *lately_used; /* oldest first */
    size_t lately_used_count;
    struct audience audiences[MOST_AUDIENCES]; /* the last, for root alone, takes any beyond */
    size_t audience_count;
};

struct listener ledger_listener(struct ledger *ledger);

void ledger_close_second(struct ledger *ledger);

/* All of an Audit but what only the segment can tell. See View for the flags. */
Fairlock__Audit *ledger_describe(const struct ledger *ledger, const struct audited_lock *lock,
                                 struct arena *arena, bool in_focus, bool timeline);

/* Fills in the counts and the findings, and `wait_p99_ns` if asked. */
void ledger_fill_summary(const struct ledger *ledger, const struct audited_lock *lock,
                         bool with_wait, struct summary *summary);

/* Adds the counts of the dropped locks that the peer could have opened; of all, if it is NULL. */
void ledger_add_dropped(struct ledger *ledger, const struct fl_peer *peer,
                        Fairlock__Totals *totals);

/* For when every lock has been dropped. */
void ledger_print_totals(struct ledger *ledger);

#endif

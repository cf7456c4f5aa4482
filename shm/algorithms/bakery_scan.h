/* Reading the other contenders' tickets, quickly even in a long queue. bakery.c has the rule. */
#ifndef FAIRLOCK_SHM_ALGORITHMS_BAKERY_SCAN_H
#define FAIRLOCK_SHM_ALGORITHMS_BAKERY_SCAN_H

#include "shm/algorithms/ticket.h"

enum {
    FL_NEAR = 4, /* places; only those this close ahead are looked at one by one */
    FL_NOTED_CHOOSERS = 4,
};

typedef bool fl_ahead_rule(const struct fl_contender *self, uint32_t id, uint64_t ticket);

struct fl_choosers {
    uint32_t count;
    uint32_t ids[FL_NOTED_CHOOSERS];
    uint64_t tickets[FL_NOTED_CHOOSERS];
};

/* What one pass over the tickets found ahead of us. */
struct fl_survey {
    uint32_t earlier;
    uint32_t conflicting;
    bool neighbour; /* one of the nearest few is on our processor */
    /* The last two conflicting places, plus one so that zero means none. */
    uint64_t last;
    uint64_t second_last;
    struct fl_choosers choosers;
};

/* The state of one wait. */
struct fl_scan {
    fl_ahead_rule *is_ahead;
    struct fl_ids ahead; /* whoever is once seen gone or behind us stays behind us */
    struct fl_survey found;
};

/* At least FL_LABEL_ALONE. */
uint64_t fl_highest_label(const struct fl_segment *segment, const struct fl_ids *others);

/* Call it once our ticket is published. */
void fl_scan_begin(const struct fl_contender *self, struct fl_scan *scan, fl_ahead_rule *is_ahead);

/* Makes one pass. */
uint32_t fl_scan_count_conflicting(const struct fl_contender *self, struct fl_scan *scan);

/* The first waiter that can be passed, or else one of those that it waits for. If we are that
 * waiter, it reaps the dead in our way. */
struct fl_head fl_find_first_in_line(struct fl_contender *self);

/* Whether a place plus one is that of nobody, or of a chooser. */
static inline bool fl_is_unlabelled(uint64_t place_plus_one)
{
    return place_plus_one <= FL_MAX_CAPACITY;
}

#endif

/* Reading other processes' slots, without disturbing or trusting them. */
#ifndef FAIRLOCK_SHM_TURN_SNAPSHOT_H
#define FAIRLOCK_SHM_TURN_SNAPSHOT_H

#include "shm/segment/segment.h"

/* One slot at one moment. A time that the phase has not reached, or that was not taken, is 0. */
struct fl_observation {
    uint32_t id;
    enum fl_phase phase;
    bool stable; /* false if the owner kept moving: then only the counts hold */
    bool shared;
    bool recorded;
    bool passed;      /* it has lost its place, and will ask again when it runs */
    bool in_the_gate; /* just entering or leaving: it cannot be passed, whatever the phase */
    uint32_t pid;
    uint32_t thread;
    uint32_t extra_permits; /* that it takes, beyond one */
    uint64_t sequence;
    uint64_t unrecorded;
    uint64_t untimed; /* read before `sequence` */
    uint64_t entries; /* grows with every entry, recorded or not */
    uint64_t request_ns;
    uint64_t doorway_ns;
    uint64_t enter_ns;
    uint64_t rank;
};

struct fl_observation fl_slot_observe(const struct fl_segment *segment, uint32_t id);

/* Empty if the slot has since passed from that PID to another. */
void fl_slot_read_label(const struct fl_segment *segment, uint32_t id, uint32_t pid,
                        char label[FL_LABEL_SIZE]);

static inline bool fl_is_holding(const struct fl_observation *seen)
{
    return seen->phase >= FL_ENTERING;
}

/* Compares two observations as qsort_r does, given their algorithm. */
int fl_queue_order(const void *left, const void *right, void *context);

/* Live holders, then live waiters in queue order. */
struct fl_queue {
    struct fl_observation *members; /* the caller frees this */
    uint32_t holder_count;
    uint32_t count;
    bool dead_inside; /* an exclusive holder has died, and nobody has reaped it yet */
};

/* `members` is NULL if memory ran out. Making sure that each waiter is alive takes a system call
 * apiece, and counts an ID taken through this same `segment` as dead. */
struct fl_queue fl_queue_read(const struct fl_segment *segment, bool verify_waiters);

/* Whether the owner, or the command that it runs, is known to be stopped. */
bool fl_slot_is_stopped(const struct fl_segment *segment, uint32_t id);

/* The same, or one of its command's first few descendants is. */
bool fl_slot_job_is_stopped(const struct fl_segment *segment, uint32_t id);

#endif

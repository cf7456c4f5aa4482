/* A process's membership of one lock: joining it and leaving. turn.h has the rest. */
#ifndef FAIRLOCK_SHM_TURN_MEMBER_H
#define FAIRLOCK_SHM_TURN_MEMBER_H

#include "shm/algorithms/bakery_scan.h"
#include "shm/os/clock.h"
#include "shm/queue/outbox.h"
#include "shm/queue/passing.h"
#include "shm/segment/presence.h"
#include "shm/segment/settings.h"

struct fl_membership {
    const char *label;
    bool recorded;      /* write intervals to the outbox */
    bool wraps_command; /* takes one turn, for a child process */
};

/* The owner's side of shm/queue/runs.h. */
struct fl_run {
    uint32_t turns_left; /* 0 unless the present or next turn may be untimed */
    uint32_t turns_granted;
    uint64_t mark;
    uint64_t first_tick;
    uint64_t ticks;
};

struct fl_member {
    struct fl_contender contender;
    struct fl_slot *slot;
    uint64_t sequence; /* of the next record */
    struct fl_outbox *outbox;
    uint64_t unrecorded; /* these two are own copies of the slot's */
    uint64_t untimed;
    struct fl_run run;
    uint32_t quick_turns; /* that could have opened a run */
    uint64_t seen_death;  /* the last death, as of our entry */
    struct fl_record record;
    uint64_t owner; /* for an exclusive record */
    uint32_t pid;
    bool recorded;
    bool timed;
    bool gated;          /* a sliced lock */
    bool has_shortcut;   /* that or a Bakery with one permit, whose turns need not queue */
    bool skips_clock;    /* with the audit off, unless in a slice or in a turn that queued */
    bool needs_presence; /* the queue of a file does not: a twin could only spoil the order */
    struct fl_presence presence;
    struct fl_segment segment;
    struct fl_setbacks setbacks; /* of the present request */
    struct fl_scan scan;
};

/* Opens the lock, creating it if need be, and takes a process-ID. EINPROGRESS while a remover is
 * in the way whose work we cannot finish: call again. Threads must take turns at joining and
 * leaving. */
int fl_member_join(struct fl_member *member, const struct fl_namespace *space, const char *name,
                   const struct fl_settings *settings, const struct fl_membership *membership);

/* Joins a queue that nobody else can see, where there is no other to be had. */
int fl_member_improvise(struct fl_member *member);

/* Gives the process-ID back. The member must not hold the lock. Its segment stays attached. */
void fl_member_leave(struct fl_member *member);

#endif

/* How a contender passes the time: spinning, sleeping, looking for the dead, giving up. */
#ifndef FAIRLOCK_SHM_QUEUE_PARKING_H
#define FAIRLOCK_SHM_QUEUE_PARKING_H

#include "shm/queue/flags.h"

/* The state of one wait; zero at its start. */
struct fl_parking {
    uint32_t spins;
    uint32_t yields;
    bool was_brief; /* the last fl_park only spun or announced */
    uint32_t token;
    fl_bell *announced;
    uint64_t probe_at;
    uint64_t tick_at;
    uint64_t grace_ends;
};

/* Where a process-ID's state lies, worked out once: an uncontended turn is so short that
 * following pointers to it would be much of the cost. */
struct fl_own_places {
    _Atomic uint64_t *flag_word;
    uint64_t flag_bit;
    _Atomic uint64_t *claim;
    fl_bell *bell;
};

static inline struct fl_own_places fl_places_of(const struct fl_segment *segment, uint32_t id)
{
    return (struct fl_own_places){&segment->common->flags[id / 64], fl_id_bit(id),
                                  &segment->claims[id], &segment->bells[id]};
}

/* One process-ID, as the algorithms see it. */
struct fl_contender {
    const struct fl_segment *segment;
    struct fl_common *common;
    struct fl_own_places own;
    uint32_t id;
    bool shared;
    uint64_t claim;    /* own copy of the ticket or level */
    uint32_t doorways; /* a count, for Bakery */
    uint64_t deadline; /* on the caller's CLOCK_MONOTONIC; 0 for a try */
    struct fl_parking parking;
    uint64_t next_holder_probe;
    _Atomic bool cancelled;
    _Atomic(fl_bell *) sleeping_on;
    /* Optional: called before a wait's first sleep, and again after the time that it returns. */
    uint64_t (*on_tick)(void *context);
    void *tick_context;
};

/* Whether no flag is raised, except perhaps our own. */
static inline bool fl_is_alone(const struct fl_contender *self)
{
    return fl_flags_only(self->common, self->own.flag_word, self->own.flag_bit);
}

/* What is worth doing before going to sleep. */
enum fl_prelude {
    FL_JUST_SLEEP,
    FL_SPIN_FIRST,  /* our turn is near, and those ahead can run without us */
    FL_YIELD_FIRST, /* our turn is near, but somebody ahead needs this processor */
};

/* Why a contender cannot enter yet. */
struct fl_obstacle {
    fl_bell *bell;     /* rung when it is worth looking again */
    uint32_t distance; /* 1 when next in line */
    enum fl_prelude prelude;
    /* The processes whose death could be the cause: two by ID (or FL_NOBODY), or a whole set. */
    uint32_t suspects[2];
    const struct fl_ids *suspect_set;
    /* False while the suspects might yet turn out not to be in the way. A try waits that out
     * briefly, or two tries at once on a free lock could both fail. */
    bool settled;
};

/* Waits a little. Returns 0 when the caller should look again, and call again if it is still
 * blocked; that second look is what makes sleeping safe. Otherwise ETIMEDOUT or ECANCELED. */
int fl_park(struct fl_contender *self, const struct fl_obstacle *obstacle);

/* Reaps the dead among `ids`, unless it has done so very recently. */
void fl_probe_holders(struct fl_contender *self, const struct fl_ids *ids, uint32_t count);

/* As fl_park, for an algorithm that only spins. */
int fl_spin(struct fl_contender *self);

/* Sleeps on a bell where fl_cancel can reach the sleeper. */
void fl_sleep_cancellably(struct fl_contender *self, fl_bell *bell, uint32_t token, uint64_t until);

/* Ends the current wait, or else the next request. Safe in a signal handler. */
void fl_cancel(struct fl_contender *self);

/* Whether the deadline has passed. fl_park always asks for one more look after that. */
static inline bool fl_is_giving_up(const struct fl_contender *self)
{
    return self->parking.grace_ends != 0;
}

/* Consumes a pending cancel. */
static inline bool fl_take_cancel(struct fl_contender *self)
{
    return self->cancelled && atomic_exchange(&self->cancelled, false);
}

#endif

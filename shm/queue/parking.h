/* How a contender passes the time: spinning, looking for the dead, giving up.
 *
 * Nothing here sleeps on a bell. A wait that must do so returns EINPROGRESS, and its caller comes
 * back when `rest` says. So the same code serves calls that block and requests that do not. */
#ifndef FAIRLOCK_SHM_QUEUE_PARKING_H
#define FAIRLOCK_SHM_QUEUE_PARKING_H

#include "shm/queue/contender.h"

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
    uint64_t look_again_at; /* on the caller's clock, if the obstacle ends with no ring; or 0 */
};

/* Waits a little. Returns 0 when the caller should look again, and call again if it is still
 * blocked; that second look is what makes sleeping safe. Otherwise EINPROGRESS, ETIMEDOUT,
 * ECANCELED, or why it cannot probe. */
int fl_park(struct fl_contender *self, const struct fl_obstacle *obstacle);

/* Rings the bell of those who are next. Sleepers in a long queue look up seldom, so if that wakes
 * nobody, it wakes one of the others to see whether those who are next are stopped. */
void fl_ring_or_rouse(const struct fl_segment *segment, fl_bell *bell);

/* Reaps the dead among `ids` until it has met that many living, and says whether it reaped any. */
bool fl_reap_up_to_living(const struct fl_segment *segment, const struct fl_ids *ids,
                          uint32_t living);

/* Reaps the dead among `ids`, unless it has done so very recently. */
void fl_probe_holders(struct fl_contender *self, const struct fl_ids *ids, uint32_t count);

/* As fl_park, for an algorithm that only spins. */
int fl_spin(struct fl_contender *self);

/* Sets `rest`, where fl_cancel can reach it, and returns EINPROGRESS; or 0 if a cancel has come. */
int fl_rest_on(struct fl_contender *self, fl_bell *bell, uint32_t token, uint64_t until);

/* Call it on coming back to a wait that gave EINPROGRESS. */
static inline void fl_end_rest(struct fl_contender *self)
{
    self->parking.woken_by = *self->rest.bell != self->rest.token ? self->rest.bell : NULL;
}

/* Makes the wait's next step look for the dead and the stopped, as a try would. */
static inline void fl_hurry(struct fl_contender *self)
{
    self->parking.probe_at = 1;
    self->parking.is_hurried = true;
}

/* Ends the current wait, or else the next request. Safe in a signal handler. */
void fl_cancel(struct fl_contender *self);

/* One round of a spin. */
static inline void fl_relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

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

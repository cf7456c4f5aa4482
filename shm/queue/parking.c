#include "shm/queue/parking.h"

#include <errno.h>
#include <sched.h>

#include "shm/os/clock.h"
#include "shm/queue/bell.h"
#include "shm/queue/passing.h"
#include "shm/queue/slots.h"

enum {
    SPIN_ROUNDS = 300, /* about as long as a context switch */
    YIELD_ROUNDS = 30,
    SPINS_BETWEEN_YIELDS = 1024,
    LONG_QUEUE = 60,
};

#define FRONT_PROBE_PERIOD (8 * FL_MILLISECOND)
/* However far back: in a busy Filter, every sleeper may think itself far back. */
#define FIRST_PROBE_DELAY (25 * FL_MILLISECOND)
#define PROBE_PERIOD_PER_PLACE (40 * FL_MILLISECOND)
/* The longest period grows with the queue, so that all together probe about 330 times a second. */
#define PROBE_PERIOD_PER_CONTENDER (3 * FL_MILLISECOND)
#define ROUSING_PERIOD (2 * FL_MILLISECOND)
#define LONGEST_PROBE_PERIOD (3 * FL_SECOND)
#define HOLDER_PROBE_PERIOD_PER_ID (200 * FL_MICROSECOND)
#define DEAR_YIELD (2 * FL_MILLISECOND)
#define YIELD_BACKOFF 16
#define GRACE (20 * FL_MILLISECOND)

/* Only the front of the queue needs to see a death quickly. The rest are a safety net. */
static uint64_t probe_period(const struct fl_contender *self, const struct fl_obstacle *obstacle)
{
    uint64_t crowd = fl_max(fl_flags_count(self->segment), LONG_QUEUE);
    uint64_t longest = fl_min(crowd * PROBE_PERIOD_PER_CONTENDER, LONGEST_PROBE_PERIOD);
    if (obstacle->distance > 1)
        return fl_min(obstacle->distance * fl_max(PROBE_PERIOD_PER_PLACE, longest / 30), longest);
    /* With many permits one probe is many system calls. */
    return FRONT_PROBE_PERIOD * (1 + self->segment->permits / 16);
}

/* A newcomer looks soon, since the queue may be stuck. In a long queue that is moving, that would
 * wake every waiter on every lap. */
static uint64_t first_probe_delay(const struct fl_contender *self, uint64_t now)
{
    bool is_moving = self->served_at && now - self->served_at < LONGEST_PROBE_PERIOD;
    return is_moving && fl_flags_count(self->segment) > LONG_QUEUE ? LONGEST_PROBE_PERIOD
                                                                   : FIRST_PROBE_DELAY;
}

static bool wakes_somebody(fl_bell *bell)
{
    return (*bell & 1) && fl_bell_ring_always(bell);
}

void fl_ring_or_rouse(const struct fl_segment *segment, fl_bell *bell)
{
    if (wakes_somebody(bell) || fl_flags_count(segment) < LONG_QUEUE)
        return;
    uint64_t now = fl_now();
    if (now - segment->common->roused_ns < ROUSING_PERIOD)
        return;
    segment->common->roused_ns = now;
    for (uint32_t id = fl_used_ids(segment); id-- > 0 && !wakes_somebody(&segment->bells[id]);) {
    }
}

bool fl_reap_up_to_living(const struct fl_segment *segment, const struct fl_ids *ids,
                          uint32_t living)
{
    bool reaped = false;
    FL_EACH_ID (each, ids) {
        if (fl_slot_reap(segment, each.id))
            reaped = true;
        else if (--living == 0)
            break;
    }
    return reaped;
}

void fl_probe_holders(struct fl_contender *self, const struct fl_ids *ids, uint32_t count)
{
    uint64_t now = fl_local_now();
    if (count == 0 || now < self->next_holder_probe)
        return;
    self->next_holder_probe = now + count * HOLDER_PROBE_PERIOD_PER_ID;
    fl_reap_up_to_living(self->segment, ids, count);
}

static bool reap_suspects(const struct fl_contender *self, const struct fl_obstacle *obstacle)
{
    bool reaped = false;
    for (int i = 0; i < 2; i++) {
        if (obstacle->suspects[i] != FL_NOBODY)
            reaped |= fl_slot_reap(self->segment, obstacle->suspects[i]);
    }
    if (obstacle->suspect_set)
        reaped |=
            fl_reap_up_to_living(self->segment, obstacle->suspect_set, self->segment->permits);
    return reaped;
}

int fl_rest_on(struct fl_contender *self, fl_bell *bell, uint32_t token, uint64_t until)
{
    self->rest = (struct fl_rest){bell, token, until};
    /* Store, then load; fl_cancel does the same the other way round, so one sees the other. */
    self->sleeping_on = bell;
    return self->cancelled ? 0 : EINPROGRESS;
}

void fl_cancel(struct fl_contender *self)
{
    self->cancelled = true;
    fl_bell *bell = self->sleeping_on;
    if (bell)
        fl_bell_ring_always(bell);
}

/* A yield is cheaper than a sleep and a wake, but only among contenders: any other busy process
 * keeps the processor for a whole time slice, and no release can call us back. */
static bool yield_if_cheap(struct fl_contender *self)
{
    uint64_t before = fl_now();
    if (before < self->common->no_yield_until || self->deadline != FL_FOREVER)
        return false;
    sched_yield();
    uint64_t away = fl_now() - before;
    if (away > DEAR_YIELD)
        self->common->no_yield_until = before + fl_min(away * YIELD_BACKOFF, FL_SECOND);
    return true;
}

static bool stay_awake(struct fl_contender *self, enum fl_prelude prelude)
{
    struct fl_parking *parking = &self->parking;
    if (self->deadline == 0)
        return false;
    if (prelude == FL_SPIN_FIRST && parking->spins < SPIN_ROUNDS) {
        parking->spins++;
        parking->was_brief = true;
        fl_relax();
        return true;
    }
    return prelude == FL_YIELD_FIRST && parking->yields++ < YIELD_ROUNDS && yield_if_cheap(self);
}

/* Past the deadline, a dead or stopped process must still not be the reason for failing. */
static int park_overdue(struct fl_contender *self, const struct fl_obstacle *obstacle, uint64_t now)
{
    struct fl_parking *parking = &self->parking;
    if (reap_suspects(self, obstacle) || fl_clear_the_way(self, true) == 0)
        return 0;
    if (!parking->grace_ends) {
        /* The probe took time, and its suspect may have left meanwhile: look once more. */
        parking->grace_ends = now + GRACE;
        return 0;
    }
    if (obstacle->settled || now >= parking->grace_ends)
        return ETIMEDOUT;
    fl_nap(50 * FL_MICROSECOND);
    return 0;
}

static int rest_or_probe(struct fl_contender *self, const struct fl_obstacle *obstacle,
                         uint64_t now)
{
    struct fl_parking *parking = &self->parking;
    uint64_t next_probe = now + probe_period(self, obstacle);
    if (!parking->probe_at)
        parking->probe_at = now + first_probe_delay(self, now);
    parking->slept_at = now;
    /* Woken, and yet no nearer: see fl_ring_or_rouse. */
    if (parking->woken_by == obstacle->bell)
        parking->probe_at = fl_min(parking->probe_at, now + FRONT_PROBE_PERIOD);
    parking->woken_by = NULL;
    if (now >= parking->probe_at) {
        /* Deaths and stops come in groups: after one, probe again at once. */
        uint64_t pause = reap_suspects(self, obstacle) ? 0 : fl_clear_the_way(self, false);
        if (pause == 0)
            return 0;
        parking->probe_at = now + fl_min(pause, next_probe - now);
    }
    /* Kept across wake-ups, so that a stream of signals cannot put the probe off. */
    parking->probe_at = fl_min(parking->probe_at, next_probe);
    uint64_t until = fl_min(parking->probe_at, self->deadline);
    if (obstacle->look_again_at)
        until = fl_min(until, obstacle->look_again_at);
    /* After announcing, so that the ring which follows any later call wakes us. */
    fl_answer_call(self->segment, self->id);
    return fl_rest_on(self, obstacle->bell, parking->token, until);
}

int fl_park(struct fl_contender *self, const struct fl_obstacle *obstacle)
{
    struct fl_parking *parking = &self->parking;
    if (fl_take_cancel(self))
        return ECANCELED;
    parking->was_brief = false;
    if (stay_awake(self, obstacle->prelude))
        return 0;
    if (self->deadline && parking->announced != obstacle->bell) {
        parking->announced = obstacle->bell;
        parking->was_brief = true;
        parking->token = fl_bell_announce(obstacle->bell);
        return 0;
    }
    parking->announced = NULL;
    uint64_t now = fl_local_now();
    /* To wait without probes would be to wait for ever behind the dead. */
    int *probe_error = &((struct fl_segment *)self->segment)->probe_error;
    *probe_error = 0;
    int error = now >= self->deadline ? park_overdue(self, obstacle, now)
                                      : rest_or_probe(self, obstacle, now);
    return *probe_error ? *probe_error : error;
}

int fl_spin(struct fl_contender *self)
{
    if (fl_take_cancel(self))
        return ECANCELED;
    fl_relax();
    if (++self->parking.spins % SPINS_BETWEEN_YIELDS != 0)
        return 0;
    sched_yield(); /* or on one processor each turn would take a whole time slice */
    return fl_local_now() >= self->deadline ? ETIMEDOUT : 0;
}

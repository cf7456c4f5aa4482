/* The Filter lock: at each level, make yourself its victim, and wait while you still are and
 * another process is at that level or above. Modelled in tests/models/filter.pml.
 *
 * The textbook climbs one level for each possible process. Here a process with nobody at its
 * level or above claims the top, and enters if that still holds. Each level keeps one process
 * back, so nobody climbs higher than there are contenders.
 *
 * Only a claim of the top leads inside, so voiding any lower level is safe (passing.h).
 *
 * Accesses are sequentially consistent except where marked. */
#include "shm/queue/bell.h"

#include "shm/queue/parking.h"
#include <errno.h>

enum {
    LEVEL_VOID = 0,
    LEVEL_TOP = FL_MAX_CAPACITY + 1,
    LEVEL_HELD,
    LEVEL_PASSABLE_TOP, /* release 1.0 takes it as the top */
};

struct rivals {
    uint32_t count;
    uint32_t foremost;
    uint64_t foremost_level;
};

/* Those at `lowest_level` or above. The foremost is one that is free to move: at the highest
 * level, not its victim unless alone there, and otherwise the next after `id` in a circle. */
static struct rivals rivals_from(const struct fl_segment *segment, uint32_t id,
                                 uint64_t lowest_level)
{
    struct rivals found = {.foremost = FL_NOBODY};
    uint32_t best_preference = 0;
    struct fl_ids others;
    fl_flags_read_others(segment, id, &others);
    FL_EACH_ID (other, &others) {
        uint64_t level = segment->claims[other.id];
        if (level < lowest_level)
            continue;
        found.count++;
        if (level < found.foremost_level)
            continue;
        bool is_victim = level <= segment->capacity && segment->victims[level] == other.id;
        uint32_t preference = is_victim ? 1 : other.id < id ? 2 : 3;
        if (level > found.foremost_level || preference > best_preference) {
            found.foremost = other.id;
            found.foremost_level = level;
            best_preference = preference;
        }
    }
    return found;
}

/* Waking each displaced victim would wake every waiter on every turn. Instead, whoever leaves or
 * has to wait wakes just the foremost, which will do the same. The others are merely slow: they
 * climb when they become foremost, or when they wake to probe. Each sleeps on its own bell. */
static void wake_foremost(const struct fl_segment *segment, const struct rivals *rivals)
{
    if (rivals->count > 0 && rivals->foremost_level < LEVEL_TOP)
        fl_ring_or_rouse(segment, &segment->bells[rivals->foremost]);
}

static void climb_to(struct fl_contender *self, uint64_t level)
{
    self->claim = level;
    self->segment->claims[self->id] = level;
    self->segment->victims[level] = self->id;
}

static void mark_held(const struct fl_contender *self)
{
    /* Relaxed: either value blocks every rival, and only a try tells them apart. */
    atomic_store_explicit(&self->segment->claims[self->id], LEVEL_HELD, memory_order_relaxed);
}

static bool doorway(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    /* Look first: a rival that kept trying from the top could keep a waiter out for ever. */
    bool hopeful = fl_is_alone(self);
    /* Release, for a rival that still believes our last flag and passes us on this value: it must
     * see our last critical section. Raising the flag then publishes the value, so nobody pairs
     * the new flag with an old, lower level. Partner: the level load in rivals_from. */
    atomic_store_explicit(&segment->claims[self->id], hopeful ? LEVEL_TOP : 1,
                          memory_order_release);
    fl_flag_raise(segment, self->id);
    if (hopeful && fl_is_alone(self)) {
        mark_held(self);
        return true;
    }
    if (hopeful)
        *self->own.claim = 1;
    self->claim = 1;
    segment->victims[1] = self->id;
    return false;
}

/* Exclusion rests on this alone: of two who claim the top, at least one sees the other. */
static bool claim_top(struct fl_contender *self)
{
    uint64_t top = LEVEL_PASSABLE_TOP;
    *self->own.claim = top;
    bool clear = rivals_from(self->segment, self->id, self->claim).count == 0;
    return atomic_compare_exchange_strong(self->own.claim, &top,
                                          clear ? LEVEL_HELD : self->claim) &&
           clear;
}

static int wait_for_turn(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    for (;;) {
        if (*self->own.claim == LEVEL_VOID)
            return EAGAIN;
        if (segment->victims[self->claim] != self->id && self->claim < segment->capacity) {
            climb_to(self, self->claim + 1);
            continue;
        }
        struct rivals rivals = rivals_from(segment, self->id, self->claim);
        if (rivals.count == 0) {
            if (claim_top(self))
                return 0;
            continue;
        }
        wake_foremost(segment, &rivals);
        struct fl_obstacle obstacle = {.bell = &segment->bells[self->id],
                                       .distance = rivals.count,
                                       .prelude = rivals.count == 1 ? FL_SPIN_FIRST : FL_JUST_SLEEP,
                                       .suspects = {rivals.foremost, FL_NOBODY},
                                       .settled = rivals.foremost_level == LEVEL_HELD};
        int error = fl_park(self, &obstacle);
        if (error)
            return error;
    }
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    fl_flag_lower(segment, id);
    if (fl_flags_only(segment->common, segment->common->flags, 0))
        return;
    struct rivals rivals = rivals_from(segment, id, 0);
    wake_foremost(segment, &rivals);
}

static enum fl_standing standing(uint64_t level)
{
    if (level == LEVEL_VOID)
        return FL_PASSED;
    return level == LEVEL_HELD ? FL_ENTERED : level == LEVEL_TOP ? FL_FIRM : FL_PASSABLE;
}

static struct fl_head find_head(struct fl_contender *self)
{
    struct rivals rivals = rivals_from(self->segment, self->id, self->claim);
    if (rivals.count == 0 || standing(rivals.foremost_level) != FL_PASSABLE)
        return (struct fl_head){.id = FL_NOBODY}; /* the foremost is our suspect already */
    return (struct fl_head){.id = rivals.foremost, .is_due = true, .claim = rivals.foremost_level};
}

static uint64_t rank(const struct fl_segment *segment, uint32_t id)
{
    uint64_t level = segment->claims[id];
    return level < segment->capacity ? level : segment->capacity;
}

const struct fl_algorithm fl_filter = {
    .name = "filter",
    .number = 2,
    .idea = "Climb levels, each of which keeps one process back",
    .promise = "exclusion, no starvation",
    .caveat = "no order, and slow when many wait",
    .for_real_locks = true,
    .doorway = doorway,
    .wait = wait_for_turn,
    .release = leave,
    .withdraw = leave,
    .standing = standing,
    .find_head = find_head,
    .void_claim = LEVEL_VOID,
    .rank_name = "level",
    .high_rank_first = true,
    .rank = rank,
};

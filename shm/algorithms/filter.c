/* The Filter lock: at each level, make yourself its victim, and wait while you still are and
 * another process is at that level or above. Modelled in tests/models/filter.pml.
 *
 * The textbook climbs one level for each possible process. Here a process with nobody at its
 * level or above claims the top, and enters if that still holds. Each level keeps one process
 * back, so nobody climbs higher than there are contenders.
 *
 * Accesses are sequentially consistent except where marked. */
#include "shm/algorithm.h"
#include "shm/bell.h"

enum {
    LEVEL_TOP = FL_MAX_CAPACITY + 1,
    LEVEL_HELD,
};

struct rivals {
    uint32_t count;
    uint32_t highest;
    uint64_t highest_level;
};

static struct rivals rivals_from(const struct fl_segment *segment, const struct fl_ids *others,
                                 uint64_t lowest_level)
{
    struct rivals found = {.highest = FL_NOBODY};
    FL_EACH_ID (other, others) {
        uint64_t level = segment->claims[other.id];
        if (level < lowest_level)
            continue;
        found.count++;
        if (level >= found.highest_level) {
            found.highest = other.id;
            found.highest_level = level;
        }
    }
    return found;
}

static struct rivals rivals_of(const struct fl_contender *self)
{
    struct fl_ids others;
    fl_flags_read_others(self->segment, self->id, &others);
    return rivals_from(self->segment, &others, self->claim);
}

/* Stepping down can unblock only those who are then highest. Each sleeps on its own bell. */
__attribute__((noinline)) static void wake_highest(const struct fl_segment *segment, uint32_t id)
{
    struct fl_ids others;
    fl_flags_read_others(segment, id, &others);
    uint64_t highest_level = rivals_from(segment, &others, 0).highest_level;
    FL_EACH_ID (other, &others) {
        if (segment->claims[other.id] >= highest_level)
            fl_bell_ring(&segment->bells[other.id]);
    }
}

static void climb_to(struct fl_contender *self, uint64_t level)
{
    const struct fl_segment *segment = self->segment;
    self->claim = level;
    segment->claims[self->id] = level;
    uint32_t displaced = atomic_exchange(&segment->victims[level], self->id);
    if (displaced < segment->capacity)
        fl_bell_ring(&segment->bells[displaced]);
}

static void mark_held(const struct fl_contender *self)
{
    /* Relaxed: either value blocks every rival, and only a try tells them apart. */
    atomic_store_explicit(&self->segment->claims[self->id], LEVEL_HELD, memory_order_relaxed);
}

static bool doorway(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    /* Relaxed: raising the flag publishes it, so rivals_from never pairs the new flag with an
     * old, lower level. */
    atomic_store_explicit(&segment->claims[self->id], LEVEL_TOP, memory_order_relaxed);
    fl_flag_raise(segment, self->id);
    if (fl_flags_alone(segment, self->id)) {
        mark_held(self);
        return true;
    }
    climb_to(self, 1);
    wake_highest(segment, self->id);
    return false;
}

/* Exclusion rests on this alone: of two who claim the top, at least one sees the other. */
static bool claim_top(struct fl_contender *self)
{
    _Atomic uint64_t *level = &self->segment->claims[self->id];
    *level = LEVEL_TOP;
    if (rivals_of(self).count == 0) {
        mark_held(self);
        return true;
    }
    *level = self->claim;
    wake_highest(self->segment, self->id);
    return false;
}

static int wait_for_turn(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    for (;;) {
        if (segment->victims[self->claim] != self->id && self->claim < segment->capacity) {
            climb_to(self, self->claim + 1);
            continue;
        }
        struct rivals rivals = rivals_of(self);
        if (rivals.count == 0) {
            if (claim_top(self))
                return 0;
            continue;
        }
        struct fl_obstacle obstacle = {.bell = &segment->bells[self->id],
                                       .distance = rivals.count,
                                       .suspects = {rivals.highest, FL_NOBODY},
                                       .settled = rivals.highest_level == LEVEL_HELD};
        int error = fl_park(self, &obstacle);
        if (error)
            return error;
    }
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    fl_flag_lower(segment, id);
    if (!fl_flags_alone(segment, id))
        wake_highest(segment, id);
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
    .rank_name = "level",
    .high_rank_first = true,
    .rank = rank,
};

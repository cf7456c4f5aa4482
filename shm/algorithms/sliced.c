/* Bakery in which a ticket buys a slice: a bounded series of entries. Modelled in
 * tests/models/sliced.pml.
 *
 * Three things are kept apart:
 * - The gate, one word, gives exclusion. Whoever is inside has put its ID there.
 * - The Bakery gives order. Only the front of its queue goes on to the gate, and it leaves the
 *   queue after its first turn. With nobody queued, anybody may take the gate.
 * - The lanes say when the slices now running will end, so that the front does not start another
 *   beside them. They are only hints. One that a dead or absent process has left simply runs out.
 *
 * Accesses are sequentially consistent. */
#include "shm/algorithms/sliced.h"

#include <errno.h>
#include <sched.h>

#include "shm/algorithms/bakery.h"

enum {
    LANE_FREE = 0,
    /* A lane is the time at which its slice ends, with these in the low bits. */
    LANE_LOOSE = 1,
    LANE_PROCESSOR = 0xFE,
    GATE_SPINS = 200,
    LEAD_ENTRIES = 50,
    FULL_CREDIT = 3,
};

/* A process that takes longer than a context switch to come back is not worth waiting for. */
#define STRAIGHT_BACK (20 * FL_MICROSECOND)
/* About what the next in line needs to wake up. */
#define LEAD_NS (20 * FL_MICROSECOND)
/* Less than this outside, and two slices would only fight over the gate's cache line. */
#define LOOSE_ABSENCE FL_MICROSECOND

bool fl_gate_try_briefly(const struct fl_contender *self)
{
    for (int spin = 0; spin < GATE_SPINS; spin++) {
        fl_relax();
        if (self->common->turn == FL_GATE_OPEN && fl_gate_try(self))
            return true;
    }
    return false;
}

static uint64_t own_processor(void)
{
    return (uint64_t)sched_getcpu() << 1 & LANE_PROCESSOR;
}

/* Lets the first in line start its slice. */
static void hand_on(struct fl_contender *self)
{
    /* It fails if our time ran out, and the lane is another's by now. */
    atomic_compare_exchange_strong(self->slice.lane, &self->slice.lane_word, LANE_FREE);
    self->slice.lane = NULL;
    fl_bell_ring(&self->common->lane_bell);
}

static void end_slice(struct fl_contender *self)
{
    struct fl_slice *slice = &self->slice;
    if (slice->lane)
        hand_on(self);
    if (slice->taken > 1)
        slice->loose = slice->outside_ns > (slice->taken - 1) * LOOSE_ABSENCE &&
                       slice->outside_ns > (slice->left_ns - slice->first_exit_ns) / 2;
    slice->entries_left = 0;
}

static void note_return(struct fl_slice *slice, uint64_t now)
{
    if (fl_elapsed(slice->left_ns, now) < STRAIGHT_BACK)
        slice->credit = FULL_CREDIT;
    slice->left_ns = 0;
}

bool fl_slice_admits(struct fl_slice *slice, uint64_t now)
{
    if (fl_elapsed(slice->began_ns, now) > FL_SLICE_NS)
        return false;
    slice->outside_ns += fl_elapsed(slice->left_ns, now);
    note_return(slice, now);
    slice->taken++;
    return true;
}

static void note_exit(struct fl_contender *self, uint64_t now)
{
    struct fl_slice *slice = &self->slice;
    uint64_t used_ns = fl_elapsed(slice->began_ns, now);
    slice->left_ns = now;
    if (slice->taken == 1)
        slice->first_exit_ns = now;
    if (--slice->entries_left == 0 || used_ns >= FL_SLICE_NS)
        end_slice(self);
    else if (slice->lane &&
             (slice->entries_left <= LEAD_ENTRIES || used_ns >= FL_SLICE_NS - LEAD_NS))
        hand_on(self);
}

void fl_sliced_step_out(struct fl_contender *self, uint64_t now)
{
    struct fl_slice *slice = &self->slice;
    bool was_contending = slice->entries_left || slice->has_queued;
    fl_gate_open(self);
    if (slice->has_queued)
        fl_bakery_step_out(self->segment, self->own);
    slice->has_queued = false;
    if (slice->entries_left)
        note_exit(self, now);
    /* After our own system calls, which must not count against the caller. */
    if (was_contending && !slice->entries_left)
        slice->left_ns = fl_now();
}

/* The entry that hands the lane on, and the last, are not plain. */
uint32_t fl_slice_plain_entries(const struct fl_slice *slice)
{
    uint32_t after_this = slice->entries_left - 1;
    return (uint32_t)fl_elapsed(after_this > LEAD_ENTRIES && slice->lane ? LEAD_ENTRIES + 1 : 1,
                                after_this);
}

uint64_t fl_slice_plain_ns(const struct fl_slice *slice, uint64_t now)
{
    return fl_elapsed(fl_elapsed(slice->began_ns, now), FL_SLICE_NS - (slice->lane ? LEAD_NS : 0));
}

void fl_slice_note_run(struct fl_slice *slice, uint32_t entries, uint64_t hold_ns)
{
    slice->entries_left -= entries;
    slice->taken += entries;
    slice->left_ns += entries * hold_ns; /* so that the rest counts as time outside */
}

static uint32_t lane_count(struct fl_slice *slice)
{
    cpu_set_t processors;
    if (!slice->lane_count)
        slice->lane_count = sched_getaffinity(0, sizeof processors, &processors) == 0
                                ? (uint32_t)fl_min((uint64_t)CPU_COUNT(&processors), FL_LANES)
                                : FL_LANES;
    return slice->lane_count;
}

struct lanes {
    _Atomic uint64_t *ours; /* NULL if we must wait */
    uint64_t wait_ns;       /* until that may change */
    bool wants_processor;   /* we could run beside the others, but not on this processor */
};

static struct lanes look_at_lanes(struct fl_contender *self)
{
    struct lanes lanes = {.wait_ns = FL_SLICE_NS};
    uint64_t now = fl_now();
    uint32_t running = 0;
    bool all_loose = true;
    bool shares_processor = false;
    for (_Atomic uint64_t *lane = self->common->lanes; lane < self->common->lanes + FL_LANES;
         lane++) {
        uint64_t word = *lane;
        uint64_t left_ns = fl_elapsed(now, word);
        /* A time further off is from a process that could not learn the offset of its clock. */
        if (left_ns == 0 || left_ns > 2 * FL_SLICE_NS) {
            lanes.ours = lanes.ours ? lanes.ours : lane;
            continue;
        }
        running++;
        all_loose &= (word & LANE_LOOSE) != 0;
        shares_processor |= (word & LANE_PROCESSOR) == own_processor();
        lanes.wait_ns = fl_min(lanes.wait_ns, left_ns);
    }
    bool has_room = running == 0 || (all_loose && running < lane_count(&self->slice));
    lanes.wants_processor = has_room && shares_processor;
    if (!has_room || shares_processor)
        lanes.ours = NULL;
    return lanes;
}

/* A request that is about to give up waits for no lane, since the gate may well be open. */
static int await_lane(struct fl_contender *self, _Atomic uint64_t **lane)
{
    while (!fl_is_passed(self)) {
        struct lanes lanes = look_at_lanes(self);
        *lane = lanes.ours;
        uint64_t ends = fl_deadline_after(lanes.wait_ns);
        if (*lane || ends >= self->deadline)
            return 0;
        /* Staying runnable shows the kernel that there is work for another processor. */
        struct fl_obstacle obstacle = {.bell = &self->common->lane_bell,
                                       .distance = 1,
                                       .prelude =
                                           lanes.wants_processor ? FL_YIELD_FIRST : FL_JUST_SLEEP,
                                       .suspects = {FL_NOBODY, FL_NOBODY},
                                       .look_again_at = ends};
        int error = fl_park(self, &obstacle);
        if (error)
            return error;
    }
    return 0;
}

/* FL_NOBODY if the gate is open. */
static uint32_t gate_holder(const struct fl_segment *segment)
{
    uint32_t holder = segment->common->turn - 1;
    return holder < fl_reach_used_ids(segment) ? holder : FL_NOBODY;
}

static int await_gate(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    for (uint32_t word; !fl_is_passed(self);) {
        word = self->common->turn;
        /* Our own ID, or one that nobody has, is damage, which must not wedge the lock. */
        bool open = word == FL_GATE_OPEN || word == self->id + 1 || word > fl_used_ids(segment);
        if (open && atomic_compare_exchange_strong(&self->common->turn, &word, self->id + 1))
            return 0;
        uint32_t holder = gate_holder(segment);
        if (holder == FL_NOBODY)
            continue;
        /* One that is not yet inside may still see our flag, and back out. */
        bool inside = (segment->slots[holder].progress & FL_PROGRESS_PHASE) == FL_INSIDE;
        struct fl_obstacle obstacle = {.bell = &self->common->door,
                                       .distance = 1,
                                       .prelude = FL_SPIN_FIRST,
                                       .suspects = {holder, FL_NOBODY},
                                       .settled = inside};
        int error = fl_park(self, &obstacle);
        if (error)
            return error;
    }
    return EAGAIN;
}

static void begin_slice(struct fl_slice *slice, _Atomic uint64_t *lane)
{
    slice->credit--;
    slice->entries_left = FL_SLICE_ENTRIES;
    slice->taken = 1;
    slice->outside_ns = 0;
    slice->began_ns = fl_now();
    slice->lane = lane;
    slice->lane_word =
        ((slice->began_ns + FL_SLICE_NS) & ~(uint64_t)(LANE_PROCESSOR | LANE_LOOSE)) |
        own_processor() | slice->loose;
    *lane = slice->lane_word;
}

static bool doorway(struct fl_contender *self)
{
    if (self->slice.entries_left)
        end_slice(self);
    if (self->slice.left_ns)
        note_return(&self->slice, fl_now());
    self->slice.has_queued = true;
    fl_bakery_take_ticket(self);
    return false;
}

static int wait_for_turn(struct fl_contender *self)
{
    _Atomic uint64_t *lane = NULL;
    int error = fl_bakery_await_front(self);
    if (!error)
        error = await_lane(self, &lane);
    if (!error)
        error = await_gate(self);
    /* Only with the gate in hand, so that until then we can be passed. */
    if (!error && !fl_bakery_commit(self))
        error = EAGAIN;
    if (error)
        return error;
    if (lane && self->slice.credit)
        begin_slice(&self->slice, lane);
    return 0;
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    atomic_compare_exchange_strong(&segment->common->turn, &(uint32_t){id + 1}, FL_GATE_OPEN);
    fl_bell_ring(&segment->common->door);
    fl_bakery_step_out(segment, fl_places_of(segment, id));
}

static struct fl_head find_head(struct fl_contender *self)
{
    struct fl_head first = fl_find_first_in_line(self);
    uint32_t holder = gate_holder(self->segment);
    bool others_hold = holder != FL_NOBODY && holder != self->id;
    return others_hold && (first.is_due || first.id == FL_NOBODY) ? (struct fl_head){.id = holder}
                                                                  : first;
}

static bool is_in_gate(const struct fl_segment *segment, uint32_t id)
{
    return segment->common->turn == id + 1;
}

const struct fl_algorithm fl_sliced = {
    .name = "sliced",
    .number = 18,
    .idea = "Bakery in which a ticket buys a run of entries",
    .promise = "exclusion, slices in arrival order",
    .caveat = "each one ahead may enter 1,000 times, for 400 us",
    .for_real_locks = true,
    .slice_entries = FL_SLICE_ENTRIES,
    .slice_ns = FL_SLICE_NS,
    .doorway = doorway,
    .wait = wait_for_turn,
    .release = leave,
    .withdraw = leave,
    .standing = fl_ticket_standing,
    .find_head = find_head,
    .is_in_gate = is_in_gate,
    .void_claim = FL_LABEL_VOID << 1,
    .rank_name = "ticket",
    .rank = fl_bakery_rank,
};

/* Lamport's Bakery: raise your flag, take a ticket above every ticket you see, then wait for
 * every flagged process with an earlier one. Modelled in tests/models/bakery.pml.
 *
 * Accesses are sequentially consistent except where marked. A process writes only its own flag
 * and ticket, so lowering its flag is all the repair that its death needs. */
#include "shm/algorithms/bakery.h"

#include <sched.h>

#include "shm/algorithm.h"
#include "shm/clock.h"

enum {
    NOTED_CHOOSERS = 4,
    NEAR = 4,        /* places; our turn is then worth staying awake for */
    SHORT_QUEUE = 8, /* in a longer one, yields mostly reach the wrong process */
};

/* No real queue gets this far, so such a label is damage, and must not make ours wrap. */
#define LABEL_LIMIT (UINT64_C(1) << 47)

static uint64_t label_of(uint64_t ticket)
{
    return ticket % (UINT64_C(1) << FL_DOORWAY_SHIFT) >> 1;
}

/* Orders by label, then by ID. */
static uint64_t place_of(uint64_t ticket, uint32_t id)
{
    return label_of(ticket) * FL_MAX_CAPACITY + id;
}

static uint64_t highest_label(const struct fl_contender *self)
{
    const _Atomic uint64_t *tickets = self->segment->claims;
    struct fl_ids others;
    fl_flags_read_others(self->segment, self->id, &others);
    uint64_t highest = FL_LABEL_ALONE;
    FL_EACH_ID (other, &others) {
        uint64_t label = label_of(tickets[other.id]);
        if (label > highest && label < LABEL_LIMIT)
            highest = label;
    }
    return highest;
}

static uint64_t with_own_processor(uint64_t ticket)
{
    uint64_t hint = (uint64_t)sched_getcpu() + 1; /* 0 is no hint */
    return hint << FL_DOORWAY_SHIFT | ticket % (UINT64_C(1) << FL_DOORWAY_SHIFT);
}

void fl_bakery_take_ticket(struct fl_contender *self)
{
    self->claim = with_own_processor(fl_ticket(highest_label(self) + 1, self->shared));
    *self->own.claim = self->claim;
    fl_bell_ring(self->own.bell);
}

static bool doorway(struct fl_contender *self)
{
    fl_bakery_start_choosing(self, self->shared);
    bool alone = self->segment->permits == 1 && fl_is_alone(self);
    if (alone)
        fl_bakery_take_lowest(self, self->shared);
    else
        fl_bakery_take_ticket(self);
    return alone;
}

/* Whether a place plus one is that of nobody, or of a chooser. */
static bool is_unlabelled(uint64_t place_plus_one)
{
    return place_plus_one <= FL_MAX_CAPACITY;
}

/* Those that may be ahead of us. Whoever is once seen gone or behind us stays behind us. */
struct ahead {
    struct fl_ids ids;
    struct choosers {
        uint32_t count;
        uint32_t ids[NOTED_CHOOSERS];
        uint64_t tickets[NOTED_CHOOSERS];
    } noted; /* in the last survey */
};

struct survey {
    uint32_t earlier;
    uint32_t conflicting;
    bool neighbour; /* one of the nearest few is on our processor */
    /* The last two conflicting places, plus one so that zero means none. */
    uint64_t last;
    uint64_t second_last;
    struct choosers choosers;
};

/* One that has begun another doorway since we last looked will see our ticket. Without this, a
 * rival that we happened always to catch choosing could keep us out for ever. */
static bool has_come_again(const struct choosers *noted, uint32_t id, uint64_t ticket)
{
    for (uint32_t i = 0; i < noted->count; i++) {
        if (noted->ids[i] == id)
            return noted->tickets[i] != ticket;
    }
    return false;
}

/* False if it turns out to be behind us. */
static bool weigh(const struct fl_contender *self, const struct ahead *ahead, uint32_t id,
                  uint64_t ticket, struct survey *found)
{
    uint64_t place = place_of(ticket, id);
    bool choosing = label_of(ticket) == FL_LABEL_CHOOSING;
    if (place > place_of(self->claim, self->id) ||
        (choosing && has_come_again(&ahead->noted, id, ticket)))
        return false;
    found->earlier++;
    if (ticket & self->claim & 1)
        return true;
    found->conflicting++;
    found->second_last = fl_max(found->second_last, fl_min(found->last, place + 1));
    found->last = fl_max(found->last, place + 1);
    if (!choosing) {
        found->neighbour |= (ticket ^ self->claim) >> FL_DOORWAY_SHIFT == 0;
    } else if (found->choosers.count < NOTED_CHOOSERS) {
        found->choosers.ids[found->choosers.count] = id;
        found->choosers.tickets[found->choosers.count++] = ticket;
    }
    return true;
}

/* Labels from 1 to `far` are only counted, as conflicting. That keeps a long queue cheap. */
static void survey_beyond(const struct fl_contender *self, struct ahead *ahead, uint64_t far,
                          struct survey *found)
{
    const _Atomic uint64_t *tickets = self->segment->claims;
    uint64_t own_label = label_of(self->claim);
    uint32_t far_count = 0;
    *found = (struct survey){0};
    fl_flags_keep_raised(self->segment, &ahead->ids);
    for (uint32_t word = 0; word < ahead->ids.word_count; word++) {
        uint64_t kept = ahead->ids.words[word];
        for (uint64_t left = kept; left; left &= left - 1) {
            uint32_t id = word * 64 + (uint32_t)__builtin_ctzll(left);
            uint64_t ticket = tickets[id];
            if (label_of(ticket) - 1 < far)
                far_count++;
            else if (label_of(ticket) > own_label || !weigh(self, ahead, id, ticket, found))
                kept ^= left & -left;
        }
        ahead->ids.words[word] = kept;
    }
    found->earlier += far_count;
    found->conflicting += far_count;
    ahead->noted = found->choosers;
}

static void survey(const struct fl_contender *self, struct ahead *ahead, struct survey *found)
{
    uint64_t own_label = label_of(self->claim);
    uint64_t far = self->shared || own_label <= NEAR ? 0 : own_label - NEAR - 1;
    survey_beyond(self, ahead, far, found);
    /* Those just ahead have given up, so the last two are among the far ones. */
    if (found->conflicting > 0 && is_unlabelled(found->second_last) &&
        found->conflicting > found->choosers.count + !is_unlabelled(found->last))
        survey_beyond(self, ahead, 0, found);
}

static uint32_t id_at(uint64_t place_plus_one)
{
    return place_plus_one ? (uint32_t)((place_plus_one - 1) % FL_MAX_CAPACITY) : FL_NOBODY;
}

static enum fl_prelude prelude_for(const struct survey *found)
{
    if (found->neighbour)
        return found->earlier <= SHORT_QUEUE ? FL_YIELD_FIRST : FL_JUST_SLEEP;
    return found->earlier <= NEAR ? FL_SPIN_FIRST : FL_JUST_SLEEP;
}

static bool still_has_place(const struct fl_segment *segment, uint64_t place_plus_one)
{
    uint32_t id = id_at(place_plus_one);
    /* A chooser's place looks the same in its next doorway, so that takes a survey. */
    return !is_unlabelled(place_plus_one) && fl_flag_is_raised(segment, id) &&
           place_of(segment->claims[id], id) + 1 == place_plus_one;
}

static int wait_behind_all(struct fl_contender *self, const struct survey *found)
{
    const struct fl_segment *segment = self->segment;
    /* We must outwait every conflicting ticket, so any of their bells will do. That of the last
     * but one wakes us a turn early: in time to be running at the handover, and to watch the
     * holder. */
    uint64_t watched = found->second_last ? found->second_last : found->last;
    struct fl_obstacle obstacle = {.bell = &segment->bells[id_at(watched)],
                                   .distance = found->earlier,
                                   .prelude = prelude_for(found),
                                   .suspects = {id_at(found->last), id_at(found->second_last)},
                                   .settled = !is_unlabelled(found->last)};
    int error;
    /* Between spins, and after announcing, one ticket is all that we need to look at. */
    do
        error = fl_park(self, &obstacle);
    while (!error && self->parking.was_brief && still_has_place(segment, watched));
    return error;
}

/* With several permits any departure admits the first waiter, which therefore listens at the
 * door. Each of the others listens to the one before it, which rings as it enters. */
static int wait_for_permit(struct fl_contender *self, const struct survey *found,
                           const struct fl_ids *ahead)
{
    const struct fl_segment *segment = self->segment;
    bool choosing = found->choosers.count > 0;
    uint32_t watched = choosing ? found->choosers.ids[0] : id_at(found->last);
    struct fl_obstacle obstacle = {.bell = &segment->bells[watched],
                                   .distance = found->earlier - segment->permits + 1,
                                   .suspects = {watched, FL_NOBODY},
                                   .settled = !choosing};
    if (obstacle.distance == 1 && !choosing)
        obstacle.bell = &segment->common->door;
    if (obstacle.distance == 1 || fl_is_giving_up(self))
        obstacle.suspect_set = ahead;
    obstacle.prelude = obstacle.distance == 1 ? FL_SPIN_FIRST : FL_JUST_SLEEP;
    return fl_park(self, &obstacle);
}

static void renew_hint(struct fl_contender *self)
{
    uint64_t ticket = with_own_processor(self->claim);
    if (ticket == self->claim)
        return;
    self->claim = ticket;
    /* Release, so that whoever passes us on this value sees our last critical section, as on the
     * value before. Partner: the ticket load in survey_beyond. */
    atomic_store_explicit(self->own.claim, ticket, memory_order_release);
}

static int wait_for_turn(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    struct ahead ahead;
    /* Whoever raises a flag after this read will see our ticket, and take a later one. */
    fl_flags_read_others(segment, self->id, &ahead.ids);
    ahead.noted.count = 0;
    struct survey found;
    for (survey(self, &ahead, &found); found.conflicting >= segment->permits;
         survey(self, &ahead, &found)) {
        int error = segment->permits == 1 ? wait_behind_all(self, &found)
                                          : wait_for_permit(self, &found, &ahead.ids);
        if (error)
            return error;
        renew_hint(self);
    }
    if (segment->permits > 1) {
        fl_bell_ring(&segment->bells[self->id]);
        /* A dead holder blocks nobody while permits remain, but we must still hear of it. */
        fl_take_census(self, &ahead.ids, found.earlier);
    }
    return 0;
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    fl_bakery_step_out(fl_places_of(segment, id));
    if (segment->permits > 1)
        fl_bell_ring(&segment->common->door);
}

static uint64_t rank(const struct fl_segment *segment, uint32_t id)
{
    return label_of(segment->claims[id]);
}

const struct fl_algorithm fl_bakery = {
    .name = "bakery",
    .number = 1,
    .idea = "Take a ticket above all others, then wait for the earlier ones",
    .promise = "exclusion in arrival order",
    .caveat = "a stopped waiter holds up those behind it",
    .for_real_locks = true,
    .first_come_first_served = true,
    .has_modes = true,
    .doorway = doorway,
    .wait = wait_for_turn,
    .release = leave,
    .withdraw = leave,
    .rank_name = "ticket",
    .rank = rank,
};

/* Lamport's Bakery: raise your flag, take a ticket above every ticket you see, then wait for
 * every flagged process with an earlier one. Modelled in tests/models/bakery.pml.
 *
 * Accesses are sequentially consistent except where marked. A process writes only its own flag
 * and ticket, so lowering its flag is all the repair that its death needs. */
#include "shm/algorithms/bakery.h"

#include <string.h>

#include "shm/algorithm.h"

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

void fl_bakery_take_ticket(struct fl_contender *self)
{
    self->claim = fl_ticket(highest_label(self) + 1, self->shared);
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

/* Those that may be ahead of us. Whoever is once seen gone or behind us stays behind us. */
struct ahead {
    struct fl_ids ids;
    uint16_t doorway_seen[FL_MAX_CAPACITY];
};

/* One that has begun another doorway since we last looked will see our ticket. Without this, a
 * rival that we happened always to catch choosing could keep us out for ever. */
static bool has_come_again(struct ahead *ahead, uint32_t id, uint64_t ticket)
{
    uint16_t before = ahead->doorway_seen[id];
    ahead->doorway_seen[id] = (uint16_t)((ticket >> FL_DOORWAY_SHIFT) + 1);
    return before && before != ahead->doorway_seen[id];
}

struct survey {
    uint32_t earlier;
    uint32_t conflicting;
    uint32_t chooser;
    /* The last two conflicting places, plus one so that zero means none. */
    uint64_t last;
    uint64_t second_last;
};

static struct survey survey(const struct fl_contender *self, struct ahead *ahead)
{
    const _Atomic uint64_t *tickets = self->segment->claims;
    uint64_t own_place = place_of(self->claim, self->id);
    struct survey found = {.chooser = FL_NOBODY};
    fl_flags_keep_raised(self->segment, &ahead->ids);
    FL_EACH_ID (other, &ahead->ids) {
        uint64_t ticket = tickets[other.id];
        uint64_t place = place_of(ticket, other.id);
        bool choosing = label_of(ticket) == FL_LABEL_CHOOSING;
        if (place > own_place || (choosing && has_come_again(ahead, other.id, ticket))) {
            fl_ids_remove(&ahead->ids, other.id);
            continue;
        }
        found.earlier++;
        if (ticket & self->claim & 1)
            continue;
        found.conflicting++;
        if (choosing)
            found.chooser = other.id;
        if (place >= found.last) {
            found.second_last = found.last;
            found.last = place + 1;
        } else if (place >= found.second_last) {
            found.second_last = place + 1;
        }
    }
    return found;
}

static uint32_t id_at(uint64_t place_plus_one)
{
    return place_plus_one ? (uint32_t)((place_plus_one - 1) % FL_MAX_CAPACITY) : FL_NOBODY;
}

/* We must outwait every conflicting ticket, so any of their bells will do. That of the last but
 * one wakes us a turn early: in time to be running at the handover, and to watch the holder. */
static struct fl_obstacle behind_all(const struct fl_segment *segment, const struct survey *found)
{
    uint32_t last = id_at(found->last);
    uint32_t second_last = id_at(found->second_last);
    return (struct fl_obstacle){
        .bell = &segment->bells[second_last == FL_NOBODY ? last : second_last],
        .distance = found->earlier,
        .suspects = {last, second_last},
        .settled = found->last > place_of(fl_ticket(FL_LABEL_ALONE, false), 0)};
}

/* With several permits any departure admits the first waiter, which therefore listens at the
 * door. Each of the others listens to the one before it, which rings as it enters. */
static struct fl_obstacle behind_permits(const struct fl_contender *self,
                                         const struct survey *found, const struct fl_ids *ahead)
{
    const struct fl_segment *segment = self->segment;
    bool choosing = found->chooser != FL_NOBODY;
    uint32_t watched = choosing ? found->chooser : id_at(found->last);
    struct fl_obstacle obstacle = {.bell = &segment->bells[watched],
                                   .distance = found->earlier - segment->permits + 1,
                                   .suspects = {watched, FL_NOBODY},
                                   .settled = !choosing};
    if (obstacle.distance == 1 && !choosing)
        obstacle.bell = &segment->common->door;
    if (obstacle.distance == 1 || fl_is_giving_up(self))
        obstacle.suspect_set = ahead;
    return obstacle;
}

static int wait_for_turn(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    struct ahead ahead;
    /* Whoever raises a flag after this read will see our ticket, and take a later one. */
    fl_flags_read_others(segment, self->id, &ahead.ids);
    memset(ahead.doorway_seen, 0, sizeof *ahead.doorway_seen * 64 * ahead.ids.word_count);
    struct survey found;
    while ((found = survey(self, &ahead)).conflicting >= segment->permits) {
        struct fl_obstacle obstacle = segment->permits == 1
                                          ? behind_all(segment, &found)
                                          : behind_permits(self, &found, &ahead.ids);
        int error = fl_park(self, &obstacle);
        if (error)
            return error;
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

/* A Bakery in which two requests are rivals only if they share a key, and one is exclusive.
 * Modelled in tests/models/keyed.pml.
 *
 * A request takes one ticket for all its keys, above those of its rivals, and waits for the earlier
 * ones. Every wait is for an earlier ticket, so no order of naming keys can deadlock.
 *
 * A rival's keys may be read after it has gone on to another request. That one raised its flags
 * after we read them, so it sees our ticket. Accesses are sequentially consistent. */
#include "shm/algorithms/keyed.h"

#include <errno.h>

#include "shm/algorithms/bakery.h"
#include "shm/algorithms/bakery_waiting.h"
#include "shm/os/clock.h"
#include "shm/queue/selection.h"
#include "shm/queue/slots.h"

/* Returns whether there are any. */
static bool find_rivals(const struct fl_segment *segment, uint32_t id, bool shared,
                        struct fl_ids *rivals)
{
    bool any = false;
    fl_shards_read_others(segment, id, rivals);
    FL_EACH_ID (other, rivals) {
        if (fl_both_shared(segment->claims[other.id], shared) ||
            !fl_selections_meet(segment, id, other.id))
            fl_ids_remove(rivals, other.id);
        else
            any = true;
    }
    return any;
}

bool fl_keyed_is_alone(const struct fl_contender *self)
{
    struct fl_ids rivals;
    return !find_rivals(self->segment, self->id, self->shared, &rivals);
}

bool fl_keyed_seize(struct fl_contender *self)
{
    fl_bakery_show_choosing(self, self->shared);
    fl_shards_raise(self->segment, self->id);
    return fl_keyed_is_alone(self);
}

static bool doorway(struct fl_contender *self)
{
    if (fl_keyed_is_alone(self) && fl_keyed_seize(self)) {
        fl_bakery_take_lowest(self, self->shared);
        return true;
    }
    uint64_t provisional = fl_bakery_choose_passably(self);
    fl_shards_raise(self->segment, self->id);
    struct fl_ids rivals;
    find_rivals(self->segment, self->id, self->shared, &rivals);
    fl_bakery_publish_ticket(self, provisional, &rivals);
    return false;
}

struct in_the_way {
    uint32_t count;
    struct fl_head first, last;
    bool is_settled; /* one of them is no longer choosing */
};

static bool precedes(struct fl_head one, struct fl_head other)
{
    return fl_place_of(one.claim, one.id) < fl_place_of(other.claim, other.id);
}

/* Of the rivals, those that are ahead. Whoever is once seen gone or behind leaves `suspects`. */
static struct in_the_way look_ahead(const struct fl_segment *segment, struct fl_head waiter,
                                    struct fl_ids *suspects)
{
    struct in_the_way found = {0};
    struct fl_ids rivals;
    find_rivals(segment, waiter.id, waiter.claim & 1, &rivals);
    FL_EACH_ID (other, suspects) {
        struct fl_head rival = {.id = other.id, .claim = segment->claims[other.id]};
        if (!fl_ids_have(&rivals, other.id) || !precedes(rival, waiter)) {
            fl_ids_remove(suspects, other.id);
            continue;
        }
        found.first = found.count == 0 || precedes(rival, found.first) ? rival : found.first;
        found.last = found.count == 0 || precedes(found.last, rival) ? rival : found.last;
        found.is_settled |= !fl_is_choosing(rival.claim);
        found.count++;
    }
    return found;
}

static int wait_for_turn(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    if (self->parking.stage == FL_JUST_ARRIVED)
        fl_shards_read_others(segment, self->id, &self->scan->ahead);
    self->parking.stage = FL_SCANNING;
    while (!fl_is_passed(self)) {
        struct in_the_way found = look_ahead(
            segment, (struct fl_head){.id = self->id, .claim = self->claim}, &self->scan->ahead);
        if (found.count == 0)
            return fl_bakery_commit(self) ? 0 : EAGAIN;
        int error = fl_park(
            self, &(struct fl_obstacle){.bell = &segment->bells[found.last.id],
                                        .distance = found.count,
                                        .prelude = found.count == 1 ? FL_SPIN_FIRST : FL_JUST_SLEEP,
                                        .suspects = {found.first.id, found.last.id},
                                        .settled = found.is_settled});
        if (error)
            return error;
    }
    return EAGAIN;
}

struct fl_head fl_keyed_first_ahead(const struct fl_segment *segment, struct fl_head waiter)
{
    struct fl_ids suspects;
    fl_shards_read_others(segment, waiter.id, &suspects);
    struct in_the_way found = look_ahead(segment, waiter, &suspects);
    return found.count ? found.first : (struct fl_head){.id = FL_NOBODY};
}

bool fl_keyed_waits_for(const struct fl_segment *segment, uint32_t waiter, uint32_t holder)
{
    bool is_reached[FL_MAX_CAPACITY] = {false};
    uint16_t to_visit[FL_MAX_CAPACITY] = {(uint16_t)waiter};
    is_reached[waiter] = true;
    for (size_t count = 1; count > 0 && !is_reached[holder];) {
        uint32_t id = to_visit[--count];
        struct fl_ids ahead;
        fl_shards_read_others(segment, id, &ahead);
        look_ahead(segment, (struct fl_head){.id = id, .claim = segment->claims[id]}, &ahead);
        FL_EACH_ID (other, &ahead) {
            if (!is_reached[other.id] &&
                fl_ticket_standing(segment->claims[other.id]) == FL_PASSABLE)
                to_visit[count++] = (uint16_t)other.id;
            is_reached[other.id] = true;
        }
    }
    return is_reached[holder];
}

/* Goes from each waiter to the first that it waits for, since any of them may be stopped. */
static struct fl_head find_head(struct fl_contender *self)
{
    struct fl_head head = {.id = self->id, .claim = self->claim, .is_due = true};
    do {
        struct fl_head next = fl_keyed_first_ahead(self->segment, head);
        if (next.id == FL_NOBODY && head.id != self->id)
            return (struct fl_head){.id = head.id, .claim = head.claim, .is_due = true};
        if (next.id == FL_NOBODY || next.id == self->id)
            break;
        if (fl_slot_reap(self->segment, next.id))
            return (struct fl_head){.id = FL_NOBODY, .has_moved = true};
        head = next;
    } while (fl_ticket_standing(head.claim) == FL_PASSABLE);
    return (struct fl_head){.id = FL_NOBODY};
}

/* Only those with a ticket raise the lock's own flag, which all would otherwise fight over. */
static void leave(const struct fl_segment *segment, uint32_t id)
{
    fl_shards_lower(segment, id);
    if (fl_flag_is_raised(segment, id))
        fl_flag_lower(segment, id);
    fl_bell_ring(&segment->bells[id]);
}

static bool is_in_gate(const struct fl_segment *segment, uint32_t id)
{
    enum fl_standing standing = fl_ticket_standing(segment->claims[id]);
    return (standing == FL_FIRM || standing == FL_ENTERED) && fl_shards_have(segment, id);
}

const struct fl_algorithm fl_keyed = {
    .name = "keyed",
    .number = 19,
    .idea = "Bakery in which only requests with a key in common wait",
    .promise = "exclusion by key, in arrival order",
    .caveat = "queues form when few keys are busy",
    .for_real_locks = true,
    .first_come_first_served = true,
    .has_modes = true,
    .has_keys = true,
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

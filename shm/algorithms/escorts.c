#include "shm/algorithms/escorts.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "shm/algorithms/bakery.h"
#include "shm/algorithms/bakery_waiting.h"
#include "shm/algorithms/table.h"
#include "shm/os/clock.h"
#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/queue/numbers.h"
#include "shm/queue/passing.h"
#include "shm/queue/slots.h"

#define PATIENCE_WITH_GATHERER (100 * FL_MILLISECOND)

static int open_second_description(const struct fl_segment *segment, int *fd)
{
    *fd = fl_above_stdio(open(segment->path, O_RDWR | FL_OPEN_FLAGS));
    if (*fd < 0)
        return fl_fail_errno("cannot open %s", segment->path);
    return fl_file_id_of(*fd).inode == segment->inode
               ? 0
               : fl_fail(ENOENT, "the segment was replaced while it was being opened");
}

static int recruit_one(struct fl_segment *segment)
{
    struct fl_escorts *escorts = &segment->escorts;
    struct fl_kept leaders = segment->locks;
    uint32_t id;
    segment->locks = escorts->locks;
    /* Above the last, since a description cannot see its own locks. */
    int error =
        fl_slot_claim(segment, escorts->count ? escorts->each[escorts->count - 1].id + 1 : 0, &id);
    segment->locks = leaders;
    if (error)
        return error;
    struct fl_slot *slot = &segment->slots[id];
    slot->pid_namespace = segment->slots[escorts->leader].pid_namespace;
    slot->command_pid = 0;
    slot->leader = fl_note(slot, escorts->leader + 1);
    escorts->each[escorts->count++] = (struct fl_escort){id, segment->claims[id]};
    return 0;
}

static struct fl_contender as_contender(const struct fl_segment *segment, struct fl_escort escort)
{
    return (struct fl_contender){.segment = segment,
                                 .common = segment->common,
                                 .own = fl_places_of(segment, escort.id),
                                 .id = escort.id,
                                 .claim = escort.claim};
}

/* Returns the word as we set it: our ID plus one, under a count that shows progress. */
static uint64_t become_gatherer(const struct fl_contender *self)
{
    _Atomic uint64_t *word = &self->common->gatherer;
    uint64_t since = 0;
    for (uint64_t before = 0;; fl_nap(50 * FL_MICROSECOND)) {
        uint64_t seen = *word;
        since = seen == before ? since : fl_local_now();
        before = seen;
        uint64_t ours = seen - seen % FL_NOTE_LIMIT + FL_NOTE_LIMIT + self->id + 1;
        if ((seen % FL_NOTE_LIMIT == 0 || fl_local_now() - since > PATIENCE_WITH_GATHERER) &&
            atomic_compare_exchange_strong(word, &seen, ours))
            return ours;
    }
}

/* False if the word was taken over. */
static bool try_to_gather(struct fl_contender *self)
{
    const struct fl_escorts *escorts = &self->segment->escorts;
    _Atomic uint64_t *word = &self->common->gatherer;
    uint64_t ours = become_gatherer(self);
    for (uint32_t i = 0; i < escorts->count; i++, ours += FL_NOTE_LIMIT) {
        struct fl_contender escort = as_contender(self->segment, escorts->each[i]);
        fl_offer_to_be_passed(&escort);
        fl_bakery_take_ticket(&escort);
        escorts->each[i].claim = escort.claim;
        if (!atomic_compare_exchange_strong(word, &ours, ours + FL_NOTE_LIMIT))
            return false;
    }
    fl_bakery_take_ticket(self);
    return atomic_compare_exchange_strong(word, &ours, ours - ours % FL_NOTE_LIMIT);
}

static void leave(const struct fl_segment *segment, uint32_t id)
{
    /* As a reaper we must prove each ID dead by itself. */
    if (id == segment->escorts.leader) {
        fl_numbers_free(segment, id);
        for (uint32_t i = 0; i < segment->escorts.count; i++)
            fl_bakery_step_out(segment, fl_places_of(segment, segment->escorts.each[i].id));
    }
    fl_bakery.release(segment, id);
}

static bool doorway(struct fl_contender *self)
{
    while (!try_to_gather(self))
        leave(self->segment, self->id);
    return false;
}

static int wait_for_turn(struct fl_contender *self)
{
    const struct fl_escorts *escorts = &self->segment->escorts;
    int error = fl_bakery_await_front(self);
    if (error)
        return error;
    /* The leader first, so that if we stop half way we show as the holder that we are. */
    bool has_all = fl_bakery_commit(self);
    for (uint32_t i = 0; has_all && i < escorts->count; i++) {
        struct fl_contender escort = as_contender(self->segment, escorts->each[i]);
        has_all = fl_bakery_commit(&escort);
    }
    if (!has_all)
        return EAGAIN;
    fl_numbers_claim(self->segment, self->id, escorts->count + 1);
    fl_bakery_end_wait(self);
    return 0;
}

static void follow_leaders_rule(struct fl_segment *segment)
{
    struct fl_algorithm *rule = &segment->escorts.rule;
    *rule = fl_bakery;
    rule->doorway = doorway;
    rule->wait = wait_for_turn;
    rule->release = rule->withdraw = leave;
    segment->algorithm = rule;
}

int fl_escorts_recruit(struct fl_segment *segment, uint32_t leader, uint32_t count)
{
    struct fl_escorts *escorts = &segment->escorts;
    follow_leaders_rule(segment);
    escorts->leader = leader;
    escorts->each = calloc(count, sizeof *escorts->each);
    if (!escorts->each)
        return fl_fail(ENOMEM, "out of memory");
    int error = open_second_description(segment, &escorts->locks.fd);
    while (!error && escorts->count < count)
        error = recruit_one(segment);
    segment->slots[leader].escort_count = fl_note(&segment->slots[leader], escorts->count);
    if (error == EUSERS)
        return fl_fail(error,
                       "taking %u permits needs as many places, and too few of the lock's %u "
                       "are free; create it with a larger --capacity",
                       count + 1, segment->capacity);
    return error;
}

void fl_escorts_dismiss(struct fl_segment *segment)
{
    for (; segment->escorts.count > 0; segment->escorts.count--)
        segment->slots[segment->escorts.each[segment->escorts.count - 1].id].pid = 0;
    if (fl_kept_is_ours(&segment->escorts.locks))
        fl_range_lock(segment->escorts.locks.fd, F_UNLCK, 0, 0);
    fl_kept_drop_anchor(&segment->escorts.locks);
}

#include "shm/algorithms/bakery_waiting.h"

#include <errno.h>
#include <sched.h>

#include "shm/os/clock.h"
#include "shm/queue/bell.h"

enum {
    PROCESSORS_TOLD_APART = 4096,
    SHORT_QUEUE = 8, /* in a longer one, yields mostly reach the wrong process */
};

uint64_t fl_with_own_processor(uint64_t ticket)
{
    uint64_t hint = ((uint64_t)sched_getcpu() + 1) % PROCESSORS_TOLD_APART; /* 0 is no hint */
    return fl_ticket_with_note(ticket, hint) | (ticket & FL_TICKET_MARKS);
}

static uint32_t id_at(uint64_t place_plus_one)
{
    return place_plus_one ? (uint32_t)((place_plus_one - 1) % FL_MAX_CAPACITY) : FL_NOBODY;
}

static enum fl_prelude prelude_for(const struct fl_survey *found)
{
    if (found->neighbour)
        return found->earlier <= SHORT_QUEUE ? FL_YIELD_FIRST : FL_JUST_SLEEP;
    return found->earlier <= FL_NEAR ? FL_SPIN_FIRST : FL_JUST_SLEEP;
}

static bool still_has_place(const struct fl_segment *segment, uint64_t place_plus_one)
{
    uint32_t id = id_at(place_plus_one);
    /* A chooser's place looks the same in its next doorway, so that takes a survey. */
    return !fl_is_unlabelled(place_plus_one) && fl_flag_is_raised(segment, id) &&
           fl_place_of(segment->claims[id], id) + 1 == place_plus_one;
}

static int wait_behind_all(struct fl_contender *self, const struct fl_survey *found)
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
                                   .settled = !fl_is_unlabelled(found->last)};
    /* In a sliced lock the front of the queue still has a slice to wait, so there is no hurry. */
    if (segment->algorithm->slice_entries && obstacle.settled) {
        watched = found->last;
        obstacle.bell = &segment->bells[id_at(watched)];
        obstacle.prelude = FL_JUST_SLEEP;
    }
    int error;
    /* Between spins, and after announcing, one ticket is all that we need to look at. */
    do
        error = fl_park(self, &obstacle);
    while (!error && self->parking.was_brief && still_has_place(segment, watched));
    return error;
}

/* With several permits any departure admits the first waiter, which therefore listens at the
 * door. Each of the others listens to the one before it, which rings as it enters. The one before a
 * leader is its own escort, so a leader is always at the door. */
static int wait_for_permit(struct fl_contender *self, const struct fl_survey *found,
                           const struct fl_ids *ahead)
{
    const struct fl_segment *segment = self->segment;
    bool choosing = found->choosers.count > 0;
    uint32_t watched = choosing ? found->choosers.ids[0] : id_at(found->last);
    uint32_t beyond_room = found->earlier - segment->permits;
    struct fl_obstacle obstacle = {
        .bell = &segment->bells[watched],
        .distance = (uint32_t)fl_elapsed(segment->escorts.count, beyond_room) + 1,
        .suspects = {watched, FL_NOBODY},
        .settled = !choosing};
    if ((obstacle.distance == 1 || segment->escorts.count) && !choosing)
        obstacle.bell = &segment->common->door;
    if (fl_is_giving_up(self))
        obstacle.suspect_set = ahead;
    obstacle.prelude = obstacle.distance == 1 ? FL_SPIN_FIRST : FL_JUST_SLEEP;
    return fl_park(self, &obstacle);
}

/* False if we turn out to have been passed. */
static bool renew_hint(struct fl_contender *self)
{
    uint64_t ticket = fl_with_own_processor(self->claim);
    return ticket == self->claim ? !fl_is_passed(self) : fl_swap_claim(self, ticket);
}

int fl_bakery_take_up_wait(struct fl_contender *self, fl_ahead_rule *is_ahead)
{
    if (self->parking.stage != FL_JUST_ARRIVED)
        return renew_hint(self) ? 0 : EAGAIN;
    self->parking.stage = FL_SCANNING;
    fl_scan_begin(self, self->scan, is_ahead);
    return 0;
}

int fl_bakery_wait(struct fl_contender *self)
{
    const struct fl_scan *scan = self->scan;
    if (fl_is_passed(self))
        return EAGAIN;
    int error = self->segment->permits == 1 ? wait_behind_all(self, &scan->found)
                                            : wait_for_permit(self, &scan->found, &scan->ahead);
    return error || renew_hint(self) ? error : EAGAIN;
}

void fl_bakery_end_wait(struct fl_contender *self)
{
    if (self->segment->permits == 1)
        return;
    fl_bell_ring(self->own.bell);
    /* A dead holder blocks nobody while permits remain, but we must still hear of it. */
    fl_probe_holders(self, &self->scan->ahead, self->scan->found.earlier);
}

/* The queue of a file. The kernel's lock on the file gives exclusion, and a Bakery orders those who
 * ask for it. A ticket is given up as soon as the kernel's lock is won, so the queue never keeps
 * anybody from a lock that its holder has let go, by whatever means. Modelled in
 * tests/models/file.pml. */
#include <errno.h>

#include "shm/algorithms/bakery.h"
#include "shm/algorithms/bakery_waiting.h"
#include "shm/os/clock.h"
#include "shm/queue/passing.h"
#include "shm/queue/slots.h"

/* Without signals, flock(2) can be neither timed nor cancelled, so the library tries it again and
 * again. Our own holders ring the door as they leave. */
#define FIRST_RETRY (50 * FL_MICROSECOND)
#define LONGEST_RETRY (10 * FL_MILLISECOND)
#define FIRST_OPENING (5 * FL_SECOND)
#define TIME_TO_DIE FL_SECOND
#define TIME_FOR_A_LENDER_TO_DIE (20 * FL_MILLISECOND)

static bool doorway(struct fl_contender *self)
{
    fl_bakery_take_ticket(self);
    return false;
}

static uint64_t longest_wait_of_a_writer(const struct fl_contender *self,
                                         const struct fl_ids *ahead)
{
    const struct fl_segment *segment = self->segment;
    uint32_t reached = fl_reach_used_ids(segment);
    uint64_t longest = 0;
    FL_EACH_ID (other, ahead) {
        if (other.id < reached && !fl_both_shared(segment->claims[other.id], self->claim))
            longest = fl_max(longest, fl_elapsed(segment->slots[other.id].request_ns, fl_now()));
    }
    return longest;
}

/* Under flock(2) a reader may wait for a later one, in ways that we cannot see. So readers may pass
 * a writer once it has waited 5, 10, 20 or 40 s and so on, for a quarter as long. The gaps between
 * grow until one outlasts the readers, so the writer does not starve. */
static bool is_open_to_readers(uint64_t waited_ns)
{
    uint64_t opening = FIRST_OPENING;
    while (opening <= waited_ns / 2)
        opening *= 2;
    return waited_ns >= opening && waited_ns - opening < opening / 4;
}

static bool joins_readers(const struct fl_contender *self)
{
    const struct fl_queued_file *file = &self->segment->file;
    return self->shared &&
           ((file->is_nested && file->is_nested(file->context)) ||
            is_open_to_readers(longest_wait_of_a_writer(self, &self->scan->ahead))) &&
           fl_file_take(&file->lock, true, false) == 0;
}

static bool holds_against(const struct fl_segment *segment, uint32_t id, bool shared)
{
    uint64_t progress = segment->slots[id].progress;
    return (progress & FL_PROGRESS_PHASE) >= FL_ENTERING &&
           !(shared && progress & FL_PROGRESS_SHARED);
}

static bool is_in_our_way(const struct fl_contender *self, uint32_t id)
{
    return id != self->id && holds_against(self->segment, id, self->shared);
}

static bool outlasts(const struct fl_contender *self, uint32_t id, uint64_t ns)
{
    for (uint64_t until = fl_deadline_after(ns);
         is_in_our_way(self, id) && !fl_slot_reap(self->segment, id); fl_nap(FIRST_RETRY)) {
        if (fl_local_now() >= until)
            return true;
    }
    return false;
}

/* The kernel can free a dying holder's file a moment before its slot. Its death must be known, and
 * its interval ended, before we enter. One that is alive after all is a lender whose command has
 * unlocked, which we ignore; or else a program that has closed its descriptors and is still at
 * work. Only a request whose time is up waits here for it to die. */
static uint32_t find_straggler(const struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        if (!is_in_our_way(self, id))
            continue;
        bool is_last_look = fl_local_now() >= self->deadline && !fl_is_giving_up(self);
        if (fl_slot_lends_file(&segment->slots[id]))
            outlasts(self, id, TIME_FOR_A_LENDER_TO_DIE);
        else if (outlasts(self, id, is_last_look ? TIME_TO_DIE : 0))
            return id;
    }
    return FL_NOBODY;
}

/* Returns 0 with the kernel's lock. Unless it is `flock`, it never parks with that in hand. */
static int await_kernel(struct fl_contender *self)
{
    const struct fl_queued_file *file = &self->segment->file;
    struct fl_parking *parking = &self->parking;
    for (;;) {
        int error = file->await ? file->await(file->context)
                                : fl_file_take(&file->lock, self->shared, false);
        if (error && error != EWOULDBLOCK)
            return error;
        uint32_t straggler = error ? FL_NOBODY : find_straggler(self);
        if (!error && straggler == FL_NOBODY)
            return 0;
        if (!error && !file->await)
            fl_file_drop(&file->lock);
        parking->retry_ns = parking->woken_by ? 0 : fl_min(2 * parking->retry_ns, LONGEST_RETRY);
        parking->retry_ns = fl_max(parking->retry_ns, FIRST_RETRY);
        struct fl_obstacle obstacle = {.bell = &self->common->door,
                                       .distance = 1,
                                       .suspects = {straggler, FL_NOBODY},
                                       .settled = true,
                                       .look_again_at = fl_deadline_after(parking->retry_ns)};
        error = !file->await && fl_is_passed(self) ? EAGAIN : fl_park(self, &obstacle);
        if (error && error != EINPROGRESS && file->await)
            fl_file_drop(&file->lock);
        if (error)
            return error;
    }
}

static void step_out(const struct fl_segment *segment, uint32_t id)
{
    fl_bakery_step_out(segment, fl_places_of(segment, id));
}

static void release(const struct fl_segment *segment, uint32_t id)
{
    (void)id;
    if (!segment->file.is_lent)
        fl_file_drop(&segment->file.lock);
    fl_bell_ring(&segment->common->door);
}

static int await_front(struct fl_contender *self)
{
    int error = fl_bakery_take_up_wait(self, fl_bakery_is_ahead);
    while (!error && fl_scan_count_conflicting(self, self->scan) > 0 && !joins_readers(self))
        error = fl_bakery_wait(self);
    if (!error)
        self->parking.stage = FL_PAST_THE_QUEUE;
    return error;
}

static int wait_for_turn(struct fl_contender *self)
{
    const struct fl_queued_file *file = &self->segment->file;
    int error = self->parking.stage == FL_PAST_THE_QUEUE ? 0 : await_front(self);
    if (!error)
        error = await_kernel(self);
    if (error)
        return error;
    bool is_stale = file->is_current && !file->is_current(file->context);
    if (!is_stale && fl_bakery_commit(self)) {
        step_out(self->segment, self->id);
        return 0;
    }
    if (!file->await)
        fl_file_drop(&file->lock);
    fl_bell_ring(&self->common->door);
    /* `flock` still has the lock, and goes on without us. */
    return is_stale ? ESTALE : file->await ? ECANCELED : EAGAIN;
}

/* A lender does not count, since its command may have unlocked. */
static uint32_t find_holder_against(const struct fl_segment *segment, bool shared)
{
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        if (holds_against(segment, id, shared) && !fl_slot_lends_file(&segment->slots[id]))
            return id;
    }
    return FL_NOBODY;
}

/* flock(2) cannot be asked, only tried, and to try is to hold. So the first in line is due unless
 * we can see a holder in its way. If it is stopped, that holder must be in our way too. */
static struct fl_head find_head(struct fl_contender *self)
{
    const struct fl_segment *segment = self->segment;
    struct fl_head head = fl_find_first_in_line(self);
    if (!head.is_due || head.id >= fl_reach_used_ids(segment))
        return head;
    const struct fl_slot *slot = &segment->slots[head.id];
    if (fl_note_value(slot, slot->lends_file) == FL_SILENT_LENDER &&
        !fl_owner_is_stopped(segment, head.id))
        return (struct fl_head){.id = head.id};
    uint32_t holder = find_holder_against(segment, fl_both_shared(head.claim, head.claim));
    if (holder != FL_NOBODY && self->shared && fl_owner_is_stopped(segment, head.id))
        holder = find_holder_against(segment, true);
    return holder == FL_NOBODY ? head : (struct fl_head){.id = holder};
}

const struct fl_algorithm fl_file = {
    .name = "file",
    .number = 64,
    .for_real_locks = true,
    .has_modes = true,
    .is_for_files = true,
    .doorway = doorway,
    .wait = wait_for_turn,
    .release = release,
    .withdraw = step_out,
    .standing = fl_ticket_standing,
    .find_head = find_head,
    .void_claim = FL_LABEL_VOID << 1,
    .rank_name = "ticket",
    .rank = fl_bakery_rank,
};

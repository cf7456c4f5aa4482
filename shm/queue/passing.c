#include "shm/queue/passing.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "shm/os/clock.h"
#include "shm/os/procfs.h"
#include "shm/queue/bell.h"
#include "shm/queue/slots.h"

/* Time to wake up, and to get through a tracer's stop at a system call. */
#define TIME_TO_WAKE (10 * FL_MILLISECOND)
#define TIME_TO_ROLL_CALL (100 * FL_MILLISECOND)
/* With the time to notice, less than the daemon takes to raise a stall. */
#define LEAST_PATIENCE (1200 * FL_MILLISECOND)

enum {
    ROLL_CALLED = 1, /* in the low bit of called_ns */
    DOUBLINGS = 0xFF,
    MOST_DOUBLINGS = 8,
    RUNNABLE_FACTOR = 4,
};

static uint32_t patience_word(const struct fl_slot *slot, uint32_t doublings)
{
    return (uint32_t)slot->generation << 8 | (doublings + 1);
}

void fl_offer_to_be_passed(const struct fl_contender *self)
{
    struct fl_slot *slot = &self->segment->slots[self->id];
    slot->called_ns = 0;
    slot->patience = patience_word(slot, 0);
}

bool fl_slot_can_be_passed(const struct fl_segment *segment, uint32_t id)
{
    const struct fl_slot *slot = &segment->slots[id];
    uint32_t word = slot->patience;
    return segment->algorithm->standing && (word & DOUBLINGS) &&
           word == patience_word(slot, (word & DOUBLINGS) - 1);
}

static uint32_t doublings_of(const struct fl_slot *slot)
{
    return (uint32_t)fl_min((slot->patience & DOUBLINGS) - 1, MOST_DOUBLINGS);
}

static uint64_t patience_of(const struct fl_slot *slot)
{
    return LEAST_PATIENCE << doublings_of(slot);
}

/* Reading /proc is a cancellation point, and the caller has a place in the queue. */
static int hold_off_cancellation(void)
{
    int before;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before);
    return before;
}

static char state_of_owner(const struct fl_segment *segment, uint32_t id)
{
    int before = hold_off_cancellation();
    char state = '?';
    if (fl_slot_is_local(segment, id) && fl_proc_is_ours())
        state = fl_process_state(segment->slots[id].pid);
    pthread_setcancelstate(before, NULL);
    return state;
}

bool fl_owner_is_stopped(const struct fl_segment *segment, uint32_t id)
{
    return id < fl_reach_used_ids(segment) && fl_is_stopped_state(state_of_owner(segment, id));
}

static void pass(const struct fl_segment *segment, struct fl_head head)
{
    struct fl_slot *slot = &segment->slots[head.id];
    uint32_t pid = slot->pid;
    if (!atomic_compare_exchange_strong(&segment->claims[head.id], &head.claim,
                                        segment->algorithm->void_claim))
        return;
    if (!fl_slot_is_escort(slot)) {
        slot->passed_pid = pid;
        slot->times_passed++;
    }
    /* It may have been stopped between clearing a bell's bit and waking the sleepers. */
    fl_bell_ring_always(&segment->bells[head.id]);
    fl_bell_ring_always(&segment->common->door);
}

/* Calls every waiter, so that many frozen ones use up their patience together. */
static void call_the_roll(const struct fl_contender *self, uint64_t now)
{
    const struct fl_segment *segment = self->segment;
    uint32_t used = fl_reach_used_ids(segment);
    for (uint32_t id = 0; id < used; id++) {
        if (fl_flag_is_raised(segment, id))
            atomic_compare_exchange_strong(&segment->slots[id].called_ns, &(uint64_t){0},
                                           now | ROLL_CALLED);
    }
    for (uint32_t id = 0; id < used; id++)
        fl_bell_ring(&segment->bells[id]);
    fl_bell_ring(&segment->common->door);
}

/* Returns 0 if it is time to pass that waiter, or else how soon to look again. */
static uint64_t call(const struct fl_contender *self, uint32_t id, bool hurried)
{
    struct fl_slot *slot = &self->segment->slots[id];
    uint64_t now = fl_now() | ROLL_CALLED;
    uint64_t called_ns = slot->called_ns;
    /* A time to come is from a process that could not learn the offset of its clock. */
    if ((!called_ns || called_ns > now + LEAST_PATIENCE) &&
        atomic_compare_exchange_strong(&slot->called_ns, &called_ns, now - ROLL_CALLED))
        called_ns = now - ROLL_CALLED;
    uint64_t silence = called_ns ? fl_elapsed(called_ns, now) : 0;
    if (silence < TIME_TO_WAKE && !hurried)
        return TIME_TO_WAKE - silence;
    char state = state_of_owner(self->segment, id);
    if (fl_is_stopped_state(state))
        return 0;
    if (silence < TIME_TO_ROLL_CALL)
        return TIME_TO_ROLL_CALL - silence;
    if (!(called_ns & ROLL_CALLED) &&
        atomic_compare_exchange_strong(&slot->called_ns, &called_ns, called_ns | ROLL_CALLED))
        call_the_roll(self, now);
    return fl_elapsed(silence, patience_of(slot) * (state == 'R' ? RUNNABLE_FACTOR : 1));
}

uint64_t fl_clear_the_way(struct fl_contender *self, bool hurried)
{
    const struct fl_segment *segment = self->segment;
    if (!segment->algorithm->find_head)
        return FL_FOREVER;
    struct fl_head head = segment->algorithm->find_head(self);
    if (head.id == FL_NOBODY || head.id >= fl_reach_used_ids(segment))
        return head.has_moved ? 0 : FL_FOREVER;
    if (fl_slot_reap(segment, head.id))
        return 0;
    if (!head.is_due || !fl_slot_can_be_passed(segment, head.id))
        return FL_FOREVER;
    uint64_t pause = call(self, head.id, hurried || self->parking.is_hurried);
    self->parking.is_hurried = pause == 0;
    if (pause == 0)
        pass(segment, head);
    return pause;
}

bool fl_call_is_overdue(const struct fl_segment *segment, uint32_t id)
{
    const struct fl_slot *slot = &segment->slots[id];
    uint64_t called_ns = slot->called_ns;
    return called_ns && fl_elapsed(called_ns, fl_now()) > 2 * patience_of(slot) * RUNNABLE_FACTOR;
}

/* FL_FOREVER if the kernel does not tell. */
static uint64_t time_without_processor(void)
{
    char text[96];
    int before = hold_off_cancellation();
    const char *second =
        fl_read_text(FL_PROC_SELF "/schedstat", text, sizeof text) ? strchr(text, ' ') : NULL;
    pthread_setcancelstate(before, NULL);
    uint64_t delayed_ns = second ? strtoull(second, NULL, 10) : 0;
    return delayed_ns ? delayed_ns : FL_FOREVER;
}

void fl_note_setback(const struct fl_contender *self, struct fl_setbacks *setbacks)
{
    struct fl_slot *slot = &self->segment->slots[self->id];
    uint64_t delayed_ns = time_without_processor();
    if (setbacks->count++ > 0 &&
        (delayed_ns == FL_FOREVER || delayed_ns - setbacks->delayed_ns > LEAST_PATIENCE / 2))
        slot->patience = patience_word(slot, doublings_of(slot) + 1);
    setbacks->delayed_ns = delayed_ns;
}

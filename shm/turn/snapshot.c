#include "shm/turn/snapshot.h"

#include <stdlib.h>
#include <string.h>

#include "shm/os/procfs.h"
#include "shm/queue/job.h"
#include "shm/queue/outbox.h"
#include "shm/queue/passing.h"
#include "shm/queue/runs.h"
#include "shm/queue/slots.h"

enum {
    READ_ATTEMPTS = 8
};

/* The phase trails the claim by a few instructions, and a process may be stopped in those. */
static void read_standing(const struct fl_segment *segment, struct fl_observation *seen)
{
    const struct fl_algorithm *algorithm = segment->algorithm;
    seen->in_the_gate =
        !fl_is_holding(seen) && algorithm->is_in_gate && algorithm->is_in_gate(segment, seen->id);
    if (fl_is_holding(seen) || !fl_flag_is_raised(segment, seen->id) ||
        !fl_slot_can_be_passed(segment, seen->id) || fl_slot_is_escort(&segment->slots[seen->id]))
        return;
    enum fl_standing standing = algorithm->standing(segment->claims[seen->id]);
    seen->passed = standing == FL_PASSED;
    seen->in_the_gate |= standing == FL_FIRM || standing == FL_ENTERED;
}

/* The loads are sequentially consistent, so none moves outside the two reads of the progress.
 * Partner: fl_publish. */
static struct fl_observation observe_once(const struct fl_segment *segment, uint32_t id)
{
    const struct fl_slot *slot = &segment->slots[id];
    uint64_t untimed = slot->untimed;
    uint64_t progress = slot->progress;
    uint64_t phase = progress & FL_PROGRESS_PHASE;
    struct fl_observation seen = {.id = id,
                                  .phase = phase <= FL_LEAVING ? (enum fl_phase)phase : FL_IDLE,
                                  .stable = true,
                                  .shared = progress & FL_PROGRESS_SHARED,
                                  .recorded = progress & FL_PROGRESS_RECORDED,
                                  .sequence = fl_progress_sequence(progress),
                                  .unrecorded = slot->unrecorded,
                                  .untimed = untimed};
    seen.entries =
        seen.sequence + seen.unrecorded + untimed + (seen.recorded && fl_is_holding(&seen));
    read_standing(segment, &seen);
    if (seen.phase == FL_IDLE && !seen.in_the_gate)
        return seen;
    seen.request_ns = slot->request_ns;
    seen.pid = slot->pid;
    seen.thread = slot->thread;
    seen.extra_permits = fl_slot_extra_permits(slot);
    if (seen.phase == FL_WAITING || seen.phase >= FL_INSIDE)
        seen.doorway_ns = slot->doorway_ns;
    if (seen.phase >= FL_INSIDE)
        seen.enter_ns = slot->enter_ns;
    if (seen.phase >= FL_INSIDE && progress & FL_PROGRESS_UNTIMED)
        seen.doorway_ns = seen.enter_ns = fl_run_entered_by(segment->common, slot);
    if (segment->algorithm->rank && !seen.passed)
        seen.rank = segment->algorithm->rank(segment, id);
    /* Giving up and asking again restores the progress, but it shows in the times. */
    seen.stable = slot->progress == progress && slot->request_ns == seen.request_ns &&
                  (!seen.recorded || !seen.doorway_ns || seen.doorway_ns >= seen.request_ns);
    return seen;
}

struct fl_observation fl_slot_observe(const struct fl_segment *segment, uint32_t id)
{
    struct fl_observation seen = observe_once(segment, id);
    for (int attempt = 1; attempt < READ_ATTEMPTS && !seen.stable; attempt++)
        seen = observe_once(segment, id);
    return seen;
}

void fl_slot_read_label(const struct fl_segment *segment, uint32_t id, uint32_t pid,
                        char label[FL_LABEL_SIZE])
{
    const struct fl_slot *slot = &segment->slots[id];
    memcpy(label, slot->label, FL_LABEL_SIZE);
    /* The check must follow the copy. Partner: the stores to label_pid in introduce. */
    atomic_thread_fence(memory_order_acquire);
    label[slot->label_pid == pid ? FL_LABEL_SIZE - 1 : 0] = '\0';
}

static int compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

int fl_queue_order(const void *left, const void *right, void *context)
{
    const struct fl_observation *a = left;
    const struct fl_observation *b = right;
    const struct fl_algorithm *algorithm = context;
    if (fl_is_holding(a) != fl_is_holding(b))
        return fl_is_holding(a) ? -1 : 1;
    if (a->passed != b->passed)
        return a->passed ? 1 : -1;
    if ((a->phase == FL_DOORWAY) != (b->phase == FL_DOORWAY))
        return a->phase == FL_DOORWAY ? 1 : -1;
    if (a->rank != b->rank)
        return algorithm->high_rank_first ? compare(b->rank, a->rank) : compare(a->rank, b->rank);
    return algorithm->rank ? compare(a->id, b->id) : compare(a->request_ns, b->request_ns);
}

/* Slots are read one by one, so on a busy lock successive holders can each be seen inside.
 * Those that have moved on by now are dropped; any that remain were inside together. */
static void drop_past_holders(const struct fl_segment *segment, struct fl_queue *queue)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < queue->count; i++) {
        struct fl_observation seen = queue->members[i];
        if (fl_is_holding(&seen) && queue->holder_count > 1) {
            struct fl_observation again = fl_slot_observe(segment, seen.id);
            if (!fl_is_holding(&again) || again.entries != seen.entries) {
                queue->holder_count--;
                continue;
            }
        }
        queue->members[kept++] = seen;
    }
    queue->count = kept;
}

/* Where the lock has room for it, such a process keeps others out just as a holder does. */
static void count_those_in_the_gate(const struct fl_segment *segment, struct fl_queue *queue)
{
    bool all_shared = true;
    for (uint32_t i = 0; i < queue->count; i++)
        all_shared &= !fl_is_holding(&queue->members[i]) || queue->members[i].shared;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < queue->count; i++) {
        struct fl_observation seen = queue->members[i];
        if (seen.in_the_gate && (segment->selections || queue->holder_count < segment->permits ||
                                 (all_shared && seen.shared))) {
            all_shared &= seen.shared;
            seen.phase = FL_ENTERING;
            queue->holder_count++;
        }
        if (seen.phase != FL_IDLE)
            queue->members[kept++] = seen;
    }
    queue->count = kept;
}

struct fl_queue fl_queue_read(const struct fl_segment *segment, bool verify_waiters)
{
    uint32_t used = fl_reach_used_ids(segment);
    struct fl_queue queue = {.members = calloc(used + 1, sizeof *queue.members)};
    if (!queue.members)
        return queue;
    for (uint32_t id = 0; id < used; id++) {
        struct fl_observation seen = fl_slot_observe(segment, id);
        if (seen.phase == FL_IDLE && !seen.in_the_gate)
            continue;
        if ((verify_waiters || fl_is_holding(&seen)) && !fl_slot_is_owned(segment, id)) {
            /* Read again: it may have released and closed since we looked. */
            seen = fl_slot_observe(segment, id);
            queue.dead_inside |= seen.phase == FL_INSIDE && !seen.shared &&
                                 !fl_slot_is_owned(segment, id) &&
                                 !fl_slot_lends_file(&segment->slots[id]) &&
                                 fl_job_read(segment, id).lingers != FL_FOR_MIN_HOLD;
            continue;
        }
        queue.members[queue.count++] = seen;
        queue.holder_count += fl_is_holding(&seen);
    }
    drop_past_holders(segment, &queue);
    count_those_in_the_gate(segment, &queue);
    qsort_r(queue.members, queue.count, sizeof *queue.members, fl_queue_order,
            (void *)segment->algorithm);
    return queue;
}

enum {
    MOST_SEARCHED = 8
};

struct search {
    int room; /* for more processes, since a job may have thousands */
    bool found;
};

static void look_for_stopped(uint32_t pid, void *context)
{
    struct search *search = context;
    if (search->found || search->room-- <= 0)
        return;
    search->found = fl_process_state(pid) == 'T';
    fl_process_each_child(pid, look_for_stopped, search);
}

bool fl_slot_job_is_stopped(const struct fl_segment *segment, uint32_t id)
{
    struct search search = {MOST_SEARCHED, fl_slot_is_stopped(segment, id)};
    uint32_t command = segment->slots[id].command_pid;
    if (command && fl_slot_is_local(segment, id))
        fl_process_each_child(command, look_for_stopped, &search);
    return search.found;
}

static bool is_stopped(uint32_t pid)
{
    return pid && fl_is_stopped_state(fl_process_state(pid));
}

bool fl_slot_is_stopped(const struct fl_segment *segment, uint32_t id)
{
    const struct fl_slot *slot = &segment->slots[id];
    struct fl_job job = fl_job_read(segment, id);
    return fl_slot_is_local(segment, id) &&
           (is_stopped(slot->pid) || is_stopped(job.command) || is_stopped(job.keeper));
}

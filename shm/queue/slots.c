#include "shm/queue/slots.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "shm/os/clock.h"
#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/os/procfs.h"
#include "shm/queue/bell.h"
#include "shm/queue/damage.h"
#include "shm/queue/job.h"
#include "shm/queue/journal.h"
#include "shm/queue/outbox.h"
#include "shm/queue/runs.h"
#include "shm/queue/selection.h"
#include "shm/segment/unlinking.h"

/* Each step of cleaning can be repeated, and can run in several reapers at once. */

/* A death is a count above a name. The count makes it differ from every repaired one. The name,
 * of slot and generation, stops a slow reaper from reporting it again after its repair: that
 * reaper's exchange fails, and it then finds the slot moved on. */
static void mark_inconsistent(const struct fl_segment *segment, uint32_t id, uint64_t progress)
{
    const uint64_t one_death = UINT64_C(1) << 44;
    struct fl_slot *slot = &segment->slots[id];
    uint64_t name = (slot->generation * FL_MAX_CAPACITY + id) % one_death;
    if (segment->selections)
        fl_damage_note(segment, id, progress);
    uint64_t last = segment->common->last_death;
    while (last % one_death != name && slot->progress == progress &&
           !atomic_compare_exchange_strong(&segment->common->last_death, &last,
                                           last - last % one_death + one_death + name)) {
    }
}

/* The first reaper's time stands. A later one could fall after the next holder's entry. */
static uint64_t agree_on_exit(struct fl_slot *slot)
{
    uint64_t unset = 0;
    uint64_t now = fl_clock_is_shared() ? fl_now() : slot->enter_ns;
    return atomic_compare_exchange_strong(&slot->reaped_ns, &unset, now) ? now : unset;
}

static bool record_last_interval(const struct fl_segment *segment, uint32_t id, uint64_t progress,
                                 uint32_t pid)
{
    struct fl_slot *slot = &segment->slots[id];
    uint32_t flags = (progress & FL_PROGRESS_SHARED ? FL_RECORD_SHARED : 0) |
                     ((progress & FL_PROGRESS_PHASE) == FL_INSIDE ? FL_RECORD_DIED : 0) |
                     fl_slot_record_flags(slot) |
                     (fl_slot_extra_permits(slot) | fl_selection_place(segment, id))
                         << FL_RECORD_EXTRA_SHIFT;
    struct fl_record record = {.owner = fl_record_owner(pid, flags)};
    if (progress & FL_PROGRESS_RECORDED) {
        record.request_ns = slot->request_ns;
        record.doorway_ns = slot->doorway_ns;
        record.enter_ns = slot->enter_ns;
        /* One that was leaving had finished, at a time that we cannot know. */
        record.exit_ns = flags & FL_RECORD_DIED ? agree_on_exit(slot) : record.enter_ns;
    }
    /* No later than the exit, so that the next holder's entry cannot change it for a slow reaper.
     */
    if (progress & FL_PROGRESS_UNTIMED) {
        uint64_t reaped_ns = agree_on_exit(slot);
        record.doorway_ns = record.enter_ns =
            fl_min(fl_run_entered_by(segment->common, slot), fl_elapsed(1, reaped_ns));
        record.exit_ns = flags & FL_RECORD_DIED ? reaped_ns : record.enter_ns;
    }
    return fl_outbox_write_for(segment, id, fl_progress_sequence(progress), &record);
}

/* Its slot may have a new owner, with a new label, long before a daemon looks. */
static void write_obituary(const struct fl_segment *segment, uint32_t id, uint32_t pid, bool shared)
{
    struct fl_slot *slot = &segment->slots[id];
    uint64_t to_wall = fl_read_clock(CLOCK_REALTIME) - fl_now();
    uint64_t exit_ns = agree_on_exit(slot);
    struct fl_ending ending = {.request_ns = slot->request_ns,
                               .ended_ns = exit_ns,
                               .requested_at = slot->request_ns + to_wall,
                               .entered_at = slot->enter_ns + to_wall,
                               .ended_at = exit_ns + to_wall,
                               .wait_ns = fl_elapsed(slot->request_ns, slot->enter_ns),
                               .hold_ns = fl_elapsed(slot->enter_ns, exit_ns),
                               .pid = pid,
                               .extra_permits = (uint16_t)fl_slot_extra_permits(slot),
                               .status = FL_NO_STATUS,
                               .outcome = FL_DIED,
                               .flags = shared ? FL_ENDING_SHARED : 0};
    ending.flags |= fl_slot_record_flags(slot) & FL_RECORD_COMMAND ? 0 : FL_ENDING_OF_LIBRARY;
    memcpy(ending.label, slot->label, FL_LABEL_SIZE);
    struct fl_keys keys;
    fl_journal_write(segment, fl_journal_next(segment), &ending,
                     fl_keys_of_slot(segment, id, &keys));
}

static void end_turn(const struct fl_segment *segment, uint32_t id, bool is_dead)
{
    struct fl_slot *slot = &segment->slots[id];
    /* Before the progress: another reaper clears the PID only after it has ended the turn. */
    uint32_t pid = slot->pid;
    uint64_t progress = slot->progress;
    uint64_t phase = progress & FL_PROGRESS_PHASE;
    if (phase == FL_INSIDE && fl_job_read(segment, id).lingers == FL_FOR_MIN_HOLD)
        phase = FL_LEAVING;
    if (fl_is_counted_already(slot, progress))
        phase = FL_IDLE;
    uint64_t sequence = fl_progress_sequence(progress);
    if (phase == FL_INSIDE && !(progress & FL_PROGRESS_SHARED) && !fl_slot_lends_file(slot))
        mark_inconsistent(segment, id, progress);
    if (phase == FL_INSIDE || phase == FL_LEAVING)
        sequence += record_last_interval(segment, id,
                                         (progress & ~(uint64_t)FL_PROGRESS_PHASE) | phase, pid);
    /* Of several reapers, one wins this. */
    if (atomic_compare_exchange_strong(&slot->progress, &progress, fl_progress_idle(sequence)) &&
        is_dead && phase == FL_INSIDE && progress & FL_PROGRESS_RECORDED && fl_clock_is_shared())
        write_obituary(segment, id, pid, progress & FL_PROGRESS_SHARED);
    segment->algorithm->withdraw(segment, id);
}

static void clean(const struct fl_segment *segment, uint32_t id)
{
    end_turn(segment, id, true);
    if (segment->slots[id].pid == 0)
        return;
    /* The owner may have died between clearing a bell's bit and waking its sleepers. */
    fl_bell_ring_always(&segment->bells[id]);
    fl_bell_ring_always(&segment->common->door);
    segment->slots[id].pid = 0;
}

bool fl_slot_reap(const struct fl_segment *segment, uint32_t id)
{
    if (fl_segment_reach(segment, id + 1) != 0)
        return false;
    int fd = fl_segment_fd(segment);
    if (!fl_range_lock(fd, F_RDLCK, id, 1)) {
        if (!fl_is_conflict(errno))
            ((struct fl_segment *)segment)->probe_error = errno;
        return false;
    }
    clean(segment, id);
    fl_range_lock(fd, F_UNLCK, id, 1);
    return true;
}

bool fl_slots_reap_all(const struct fl_segment *segment)
{
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        if (segment->slots[id].pid != 0 && !fl_slot_reap(segment, id))
            return false;
    }
    return true;
}

void fl_slots_trim(const struct fl_segment *segment)
{
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        /* Keeps out a new owner, which would count on the memory that it had just reserved. */
        if (!fl_range_lock(fl_segment_fd(segment), F_RDLCK, id, 1))
            return;
        if (segment->slots[id].pid == 0)
            fl_outbox_trim(segment, id);
        fl_range_lock(fl_segment_fd(segment), F_UNLCK, id, 1);
    }
}

static void begin_generation(struct fl_slot *slot)
{
    slot->generation++;
    slot->reaped_ns = 0;
    slot->record_flags = fl_note(slot, FL_RECORD_KNOWS_RUNS);
}

void fl_slot_feign_death(const struct fl_segment *segment, uint32_t id)
{
    end_turn(segment, id, false);
    begin_generation(&segment->slots[id]);
}

static bool looks_owned(const struct fl_segment *segment, uint32_t id)
{
    return id < fl_reach_used_ids(segment) && segment->slots[id].pid != 0;
}

static bool try_to_take(const struct fl_segment *segment, uint32_t id)
{
    /* Reap first: under our write lock, the dead owner's leftovers would pass for alive. */
    if (looks_owned(segment, id) && !fl_slot_reap(segment, id))
        return false;
    return fl_range_lock(fl_segment_fd(segment), F_WRLCK, id, 1);
}

/* Asking the kernel about every slot would make a long queue quadratic to build. A sample keeps
 * the IDs low all the same when processes exit without closing. */
static int take_likely_id(const struct fl_segment *segment, uint32_t pid, uint32_t lowest,
                          uint32_t *id)
{
    for (*id = lowest; *id < segment->capacity; ++*id) {
        bool sampled = *id < 4 || (*id + pid) % 64 == 0;
        bool looks_free = !looks_owned(segment, *id);
        if ((sampled || looks_free) && try_to_take(segment, *id))
            return 0;
        if (looks_free && fl_is_being_removed(fl_segment_fd(segment)))
            return EINPROGRESS;
    }
    return EUSERS;
}

static int take_any_id(const struct fl_segment *segment, uint32_t lowest, uint32_t *id)
{
    int error = EUSERS;
    for (*id = lowest; *id < segment->capacity; ++*id) {
        if (try_to_take(segment, *id))
            return 0;
        if (!fl_is_conflict(errno))
            return fl_fail_errno("cannot lock a byte of the segment");
        struct flock holder = fl_range_conflict(fl_segment_fd(segment), F_WRLCK, *id, 1);
        if (holder.l_len == 0 || holder.l_len > FL_MAX_CAPACITY)
            return EINPROGRESS;
        if (holder.l_type != F_WRLCK)
            error = EAGAIN;
    }
    return fl_fail(error,
                   "all %u places in the lock are taken; for more, remove it while it is "
                   "idle and create it with a larger --capacity",
                   segment->capacity);
}

int fl_slot_claim(const struct fl_segment *segment, uint32_t lowest, uint32_t *id)
{
    uint32_t pid = (uint32_t)getpid();
    int error = take_likely_id(segment, pid, lowest, id);
    if (error == EUSERS)
        error = take_any_id(segment, lowest, id);
    if (error)
        return error;
    /* All the slots up to ours, since a process may have died before reserving its own. */
    error = fl_reserve_slots(fl_segment_fd(segment), segment->capacity, *id + 1);
    if (!error)
        error = fl_segment_reach(segment, *id + 1);
    if (error) {
        fl_range_lock(fl_segment_fd(segment), F_UNLCK, *id, 1);
        return error;
    }
    /* Before our flag is ever raised, so that a scan that must see the flag reaches it. */
    uint32_t used = segment->common->used_ids;
    while (used <= *id &&
           !atomic_compare_exchange_weak(&segment->common->used_ids, &used, *id + 1)) {
    }
    clean(segment, *id);
    begin_generation(&segment->slots[*id]);
    /* Lest they come true again when the stamp wraps. */
    segment->slots[*id].escort_count = segment->slots[*id].leader = 0;
    segment->slots[*id].lends_file = 0;
    segment->slots[*id].pid = pid;
    return 0;
}

void fl_slot_surrender(struct fl_segment *segment, uint32_t id)
{
    segment->slots[id].pid = 0;
    fl_range_lock(fl_segment_fd(segment), F_UNLCK, 0, 0);
    fl_kept_drop_anchor(&segment->locks);
}

bool fl_slot_is_owned(const struct fl_segment *segment, uint32_t id)
{
    return fl_range_conflict(fl_segment_fd(segment), F_RDLCK, id, 1).l_type != F_UNLCK;
}

bool fl_segment_is_used(const struct fl_segment *segment)
{
    struct flock holder = fl_range_conflict(fl_segment_fd(segment), F_RDLCK, 0, FL_MAX_CAPACITY);
    /* A released remover locks the whole file; an owner, a byte for each ID. */
    return holder.l_type != F_UNLCK && holder.l_len != 0;
}

bool fl_slot_is_local(const struct fl_segment *segment, uint32_t id)
{
    uint64_t theirs = segment->slots[id].pid_namespace;
    return theirs != 0 && theirs == fl_namespace_id("pid");
}

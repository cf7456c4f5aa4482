#include "daemon/watch/outcomes.h"

#include <string.h>

#include "proto/messages/key_list.h"
#include "shm/os/clock.h"
#include "shm/queue/slots.h"

#define PATIENCE_WITH_WRITER FL_SECOND
/* We may not see the end of a hold on a file, so we believe in it for this long. */
#define UNSEEN_HOLD (600 * FL_SECOND)

static void note_move(struct watched *lock, uint64_t moved_ns)
{
    if (moved_ns > lock->last_move_ns) {
        lock->last_move_ns = moved_ns;
        lock->turned_away = 0;
    }
}

/* Readers that come and go beside a long one do not end the hold that turns writers away. */
static bool has_reader_since_before_refusals(const struct watched *lock)
{
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *each = &lock->active[i];
        if (each->shared && each->enter_ns && each->enter_ns <= lock->last_move_ns)
            return true;
    }
    return false;
}

static void note_moves(struct watched *lock)
{
    if (has_reader_since_before_refusals(lock))
        return;
    note_move(lock, lock->used_ns);
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *each = &lock->active[i];
        bool is_unstamped_news =
            each->phase == FL_INSIDE && !each->enter_ns && lock->entries != lock->entries_at_move;
        note_move(lock, is_unstamped_news ? fl_now() : each->enter_ns);
    }
    lock->entries_at_move = lock->entries;
}

static void turn_away(struct watched *lock, uint64_t count, uint64_t when_ns)
{
    if (count && when_ns >= lock->last_move_ns) {
        lock->turned_away += count;
        lock->turned_away_ns = when_ns;
    }
}

static void take_ending(struct watched *lock, const struct fl_ending *ending,
                        const struct fl_keys *keys)
{
    if (!ending_is_sound(ending))
        return;
    turn_away(lock, ending->outcome == FL_BUSY || ending->outcome == FL_TIMED_OUT,
              ending->ended_ns);
    EMIT(lock->listeners, ended, &lock->facts, ending, keys);
}

static void take_counts(struct watched *lock, const uint64_t counts[FL_WAYS_TO_GIVE_UP])
{
    turn_away(lock, counts[0] + counts[FL_TIMED_OUT - FL_BUSY], fl_now());
    EMIT(lock->listeners, gave_up, &lock->facts, counts);
}

static void collect_counts(struct watched *lock)
{
    struct fl_common *common = lock->segment->common;
    uint64_t counts[FL_WAYS_TO_GIVE_UP];
    uint64_t any = 0;
    for (size_t way = 0; way < FL_WAYS_TO_GIVE_UP; way++)
        any |= counts[way] = fl_elapsed(common->gave_up_counted[way], common->gave_up[way]);
    if (any)
        take_counts(lock, counts);
    for (size_t way = 0; any && way < FL_WAYS_TO_GIVE_UP; way++)
        common->gave_up_counted[way] += counts[way];
}

static bool may_yet_be_written(struct watched *lock)
{
    if (!lock->journal_gap_ns)
        lock->journal_gap_ns = fl_now();
    return fl_now() - lock->journal_gap_ns < PATIENCE_WITH_WRITER;
}

bool outcomes_are_collected(const struct watched *lock)
{
    return lock->segment->common->journal_taken >= lock->segment->common->journal_head;
}

bool outcomes_collect(struct watched *lock, bool is_last)
{
    const struct fl_segment *segment = lock->segment;
    uint64_t head = segment->common->journal_head;
    note_moves(lock);
    collect_counts(lock);
    for (uint64_t number = fl_journal_first_untaken(segment, head); number < head; number++) {
        struct fl_ending ending;
        struct fl_keys keys;
        if (fl_journal_read(segment, number, &ending))
            take_ending(lock, &ending, fl_journal_keys(segment, number, &keys));
        else if (!is_last && may_yet_be_written(lock))
            return false;
        /* After the listeners have it, so that our death loses none. */
        segment->common->journal_taken = number + 1;
    }
    lock->journal_gap_ns = 0;
    return true;
}

static void note_running(struct watched *lock, const struct fl_observation *seen, uint64_t now)
{
    uint64_t to_wall = fl_read_clock(CLOCK_REALTIME) - now;
    struct fl_ending so_far = {.request_ns = seen->request_ns,
                               .requested_at = seen->request_ns + to_wall,
                               .entered_at = seen->enter_ns + to_wall,
                               .ended_at = now + to_wall,
                               .wait_ns = fl_elapsed(seen->request_ns, seen->enter_ns),
                               .hold_ns = fl_elapsed(seen->enter_ns, now),
                               .pid = seen->pid,
                               .extra_permits = (uint16_t)seen->extra_permits,
                               .status = FL_NO_STATUS,
                               .outcome = FL_DIED,
                               .flags = seen->shared ? FL_ENDING_SHARED : 0};
    fl_slot_read_label(lock->segment, seen->id, seen->pid, so_far.label);
    if (ending_is_sound(&so_far))
        EMIT(lock->listeners, running, &lock->facts, lock->capacity, seen->id, &so_far,
             lock->feeds[seen->id].keys);
}

/* Only a command is sure to tell how it ended, so only its silence means a death. */
void outcomes_note_running(struct watched *lock, bool is_last)
{
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *seen = &lock->active[i];
        if (seen->phase != FL_INSIDE || !seen->recorded ||
            !(fl_slot_record_flags(&lock->segment->slots[seen->id]) & FL_RECORD_COMMAND))
            continue;
        uint64_t now = fl_now();
        uint64_t *noted_ns = &lock->feeds[seen->id].noted_ns;
        if (is_last || *noted_ns < seen->enter_ns ||
            now - *noted_ns >= time_between_notes(fl_elapsed(seen->enter_ns, now))) {
            *noted_ns = now;
            note_running(lock, seen, now);
        }
    }
}

void outcomes_take_remains(struct watched *lock, const Fairlock__Remains *remains)
{
    note_move(lock, lock->used_ns);
    ProtobufCBinaryData keys = remains->ending_keys;
    for (size_t at = 0; at + sizeof(struct fl_ending) <= remains->endings.len;
         at += sizeof(struct fl_ending)) {
        struct fl_ending ending;
        memcpy(&ending, remains->endings.data + at, sizeof ending);
        take_ending(lock, &ending, next_keys(&keys));
    }
    if (remains->n_gave_up >= FL_WAYS_TO_GIVE_UP)
        take_counts(lock, remains->gave_up);
}

uint64_t turned_away_from(const struct watched *lock)
{
    bool is_held = lock->turned_away && lock->facts.key &&
                   fl_elapsed(lock->turned_away_ns, fl_now()) < UNSEEN_HOLD;
    for (size_t i = 0; i < lock->active_count; i++)
        is_held |= fl_is_holding(&lock->active[i]);
    return is_held ? lock->turned_away : 0;
}

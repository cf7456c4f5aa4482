#include "proto/messages/past.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "proto/messages/key_list.h"
#include "shm/os/clock.h"
#include "shm/os/descriptor.h"

const char *outcome_name(enum fl_outcome outcome)
{
    return fairlock__outcomes__descriptor.fields[outcome].name;
}

uint64_t *outcome_count(Fairlock__Outcomes *counts, enum fl_outcome outcome)
{
    return (void *)((char *)counts + fairlock__outcomes__descriptor.fields[outcome].offset);
}

void outcomes_add(Fairlock__Outcomes *sum, Fairlock__Outcomes *more)
{
    for (enum fl_outcome outcome = 0; outcome < FL_OUTCOMES; outcome++)
        *outcome_count(sum, outcome) += *outcome_count(more, outcome);
}

bool ending_is_sound(const struct fl_ending *ending)
{
    uint64_t all = ending->requested_at | ending->entered_at | ending->ended_at | ending->wait_ns |
                   ending->hold_ns;
    return ending->outcome < FL_OUTCOMES && all <= INT64_MAX && !ending->label[FL_LABEL_SIZE - 1];
}

static uint64_t key_of(uint64_t request_ns, uint32_t pid)
{
    return fl_hash((uint64_t[]){request_ns, pid}, 2 * sizeof(uint64_t)) >> 1;
}

uint64_t time_between_notes(uint64_t held_ns)
{
    return fl_min(fl_max(held_ns / 10, 2 * FL_SECOND), 60 * FL_SECOND);
}

/* It is read and not mapped, so that no SIGBUS can come of it. */
bool may_still_run(const Fairlock__Past *note)
{
    if (!*note->segment_path) {
        uint64_t silence = fl_elapsed(note->running->ended_at, fl_read_clock(CLOCK_REALTIME));
        /* With no daemon, its notes go nowhere. */
        bool may_live = kill((pid_t)note->running->pid, 0) == 0 || errno == EPERM;
        return silence < fl_read_clock(CLOCK_BOOTTIME) &&
               (may_live ||
                silence < 3 * time_between_notes(note->running->hold_ns) + 10 * FL_SECOND);
    }
    struct fl_slot slot;
    int fd = open(note->segment_path, O_RDONLY | FL_OPEN_FLAGS);
    bool may = fd < 0 ? errno != ENOENT
                      : pread(fd, &slot, sizeof slot,
                              (off_t)fl_slot_offset(note->capacity, note->id)) == sizeof slot &&
                            key_of(slot.request_ns, slot.pid) == note->running->key &&
                            fl_range_conflict(fd, F_RDLCK, (off_t)note->id, 1).l_type != F_UNLCK;
    fl_close(&fd);
    return may;
}

Fairlock__Turn *describe_ending(struct arena *arena, const struct fl_ending *ending,
                                const struct fl_keys *keys)
{
    Fairlock__Turn *turn = ARENA_NEW(arena, turn);
    turn->n_keys = describe_keys(arena, keys, &turn->keys);
    turn->key = key_of(ending->request_ns, ending->pid);
    turn->label = arena_bytes(arena, ending->label);
    turn->pid = ending->pid;
    turn->shared = ending->flags & FL_ENDING_SHARED;
    turn->requested_at = ending->requested_at;
    turn->entered_at = ending->entered_at;
    turn->ended_at = ending->ended_at;
    turn->wait_ns = ending->wait_ns;
    turn->hold_ns = ending->hold_ns;
    turn->hold_unseen = (ending->flags & FL_ENDING_HOLD_UNSEEN) != 0;
    turn->outcome = (char *)outcome_name(ending->outcome);
    turn->has_status = ending->status >= 0;
    turn->status = turn->has_status ? (uint32_t)ending->status : 0;
    turn->signal = ending->signal;
    turn->take = ending->extra_permits + 1U;
    return turn;
}

Fairlock__Past *describe_past(struct arena *arena, const char *lock, bool is_file,
                              const struct stat *file)
{
    Fairlock__Past *past = ARENA_NEW(arena, past);
    past->lock = arena_bytes(arena, lock);
    past->is_file = is_file;
    past->uid = file->st_uid;
    past->gid = file->st_gid;
    past->mode = file->st_mode & 0666;
    return past;
}

void each_journal_turn(const struct fl_segment *segment, uint64_t first, uint64_t end,
                       void (*visit)(const Fairlock__Past *past, void *context), void *context)
{
    struct stat file;
    struct arena arena = {0};
    if (fstat(fl_segment_fd(segment), &file) != 0)
        return;
    for (uint64_t number = first; number < end; number++) {
        struct fl_ending ending;
        if (!fl_journal_read(segment, number, &ending) || !ending_is_sound(&ending))
            continue;
        Fairlock__Past *past =
            describe_past(&arena, segment->title, segment->algorithm->is_for_files, &file);
        struct fl_keys keys;
        past->turn = describe_ending(&arena, &ending, fl_journal_keys(segment, number, &keys));
        visit(past, context);
        arena_free(&arena);
    }
}

struct short_text signal_text(uint32_t number)
{
#define NAMED(signal) [signal] = #signal
    static const char *const names[] = {
        NAMED(SIGHUP),  NAMED(SIGINT),   NAMED(SIGQUIT), NAMED(SIGILL),  NAMED(SIGTRAP),
        NAMED(SIGABRT), NAMED(SIGBUS),   NAMED(SIGFPE),  NAMED(SIGKILL), NAMED(SIGUSR1),
        NAMED(SIGSEGV), NAMED(SIGUSR2),  NAMED(SIGPIPE), NAMED(SIGALRM), NAMED(SIGTERM),
        NAMED(SIGXCPU), NAMED(SIGXFSZ),  NAMED(SIGPROF), NAMED(SIGPOLL), NAMED(SIGPWR),
        NAMED(SIGSYS),  NAMED(SIGVTALRM)}; /* those that can end a process */
    struct short_text text;
    if (number < sizeof names / sizeof *names && names[number])
        snprintf(text.text, sizeof text.text, "%s", names[number]);
    else
        snprintf(text.text, sizeof text.text, "signal %u", number);
    return text;
}

struct short_text outcome_text(const Fairlock__Turn *turn)
{
    if (turn->hold_unseen && strcmp(turn->outcome, "ok") == 0)
        return (struct short_text){"got the lock"};
    struct short_text text;
    int length = snprintf(text.text, sizeof text.text, "%.16s", printable(turn->outcome).text);
    char *rest = text.text + length;
    if (turn->signal)
        snprintf(rest, sizeof text.text - (size_t)length, " (%.16s)",
                 signal_text(turn->signal).text);
    else if (turn->status)
        snprintf(rest, sizeof text.text - (size_t)length, " (%u)", turn->status);
    return text;
}

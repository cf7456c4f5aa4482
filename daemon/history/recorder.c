#include "daemon/history/recorder.h"

#include <err.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "daemon/results/sentences.h"
#include "proto/text/text.h"
#include "shm/os/clock.h"

#define WORTH_A_ROW FL_SECOND
#define MINUTE (60 * FL_SECOND)
/* A burst of 1,000 findings, then 10 a second. */
#define COST_OF_A_FINDING (100 * FL_MILLISECOND)
#define BURST (1000 * COST_OF_A_FINDING)

void recorder_start(struct recorder *recorder, const struct fl_namespace *space)
{
    *recorder = (struct recorder){.spool_path = daemons_spool_path(space, geteuid()),
                                  .writer = fl_read_clock(CLOCK_REALTIME)};
    recorder->spool = spool_open(recorder->spool_path.text, true);
    if (recorder->spool >= 0)
        return;
    warn("if killed, this daemon will lose a second of history, for want of %s",
         recorder->spool_path.text);
    recorder->spool = memfd_create("spool", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    snprintf(recorder->spool_path.text, sizeof recorder->spool_path.text, "/proc/self/fd/%d",
             recorder->spool);
}

static Fairlock__Past *begin_past(struct arena *arena, const struct audited_lock *lock)
{
    return describe_past(arena, lock->name, lock->key, &lock->file);
}

/* Also frees the arena. */
static void keep(struct recorder *recorder, Fairlock__Past *past, struct arena *arena)
{
    past->writer = recorder->writer;
    past->sequence = ++recorder->sequence;
    spool_reopen_if_removed(&recorder->spool, recorder->spool_path.text);
    if (!spool_append(recorder->spool, past) && recorder->dropped++ == 0)
        warnx("history is being lost: there is no room for what has yet to be stored");
    arena_free(arena);
}

static void keep_ending(struct recorder *recorder, const struct audited_lock *lock,
                        const struct fl_ending *ending, const struct fl_keys *keys,
                        bool from_record)
{
    struct arena arena = {0};
    Fairlock__Past *past = begin_past(&arena, lock);
    past->turn = describe_ending(&arena, ending, keys);
    past->from_record = from_record;
    keep(recorder, past, &arena);
}

static void on_ended(void *recorder, const struct audited_lock *lock,
                     const struct fl_ending *ending, const struct fl_keys *keys)
{
    keep_ending(recorder, lock, ending, keys, false);
}

static void on_running(void *context, const struct audited_lock *lock, uint32_t capacity,
                       uint32_t id, const struct fl_ending *so_far, const struct fl_keys *keys)
{
    struct recorder *recorder = context;
    struct arena arena = {0};
    Fairlock__Past *past = begin_past(&arena, lock);
    past->running = describe_ending(&arena, so_far, keys);
    if (recorder->is_machine_stopping)
        past->running->outcome = (char *)outcome_name(FL_KILLED);
    past->segment_path = lock->path;
    past->capacity = capacity;
    past->id = id;
    keep(recorder, past, &arena);
}

static void keep_interval(struct recorder *recorder, const struct audited_lock *lock,
                          const struct interval *interval, uint64_t to_wall)
{
    struct fl_ending ending = {.request_ns = interval->request_ns,
                               .requested_at = interval->request_ns + to_wall,
                               .entered_at = interval->enter_ns + to_wall,
                               .ended_at = interval->exit_ns + to_wall,
                               .wait_ns = interval->enter_ns - interval->request_ns,
                               .hold_ns = interval->exit_ns - interval->enter_ns,
                               .pid = interval->pid,
                               .extra_permits = (uint16_t)interval->extra_permits,
                               .status = FL_NO_STATUS,
                               .outcome = interval->died ? FL_DIED : FL_OK,
                               .signal = interval->fatal_signal,
                               .flags = interval->shared ? FL_ENDING_SHARED : 0};
    lock->read_label(lock, interval, ending.label);
    keep_ending(recorder, lock, &ending, interval->keys, true);
}

static void keep_minute(struct recorder *recorder, const struct audited_lock *lock,
                        Fairlock__Minute minute)
{
    struct arena arena = {0};
    Fairlock__Past *past = begin_past(&arena, lock);
    past->minute = &minute;
    keep(recorder, past, &arena);
}

static Fairlock__Minute minute_of(uint64_t moment_at)
{
    Fairlock__Minute minute = FAIRLOCK__MINUTE__INIT;
    minute.began_at = moment_at - moment_at % MINUTE;
    return minute;
}

static bool is_brief_turn_of_library(const struct interval *interval)
{
    return !(interval->died | interval->of_command) &&
           interval->exit_ns - interval->request_ns < WORTH_A_ROW;
}

/* Sums the brief turns that follow in the same minute as the first, and returns where they end. */
static const struct interval *keep_brief_turns(struct recorder *recorder,
                                               const struct audited_lock *lock,
                                               const struct interval *first,
                                               const struct interval *end, uint64_t to_wall)
{
    Fairlock__Minute minute = minute_of(first->enter_ns + to_wall);
    uint64_t began_ns = minute.began_at - to_wall;
    const struct interval *each = first;
    for (; each < end && is_brief_turn_of_library(each) && each->enter_ns - began_ns < MINUTE;
         each++) {
        uint64_t wait_ns = each->enter_ns - each->request_ns;
        uint64_t hold_ns = each->exit_ns - each->enter_ns;
        minute.wait_ns += wait_ns;
        minute.hold_ns += hold_ns + each->untimed_hold_ns;
        minute.turns += turns_of(each);
        minute.longest_wait_ns = fl_max(minute.longest_wait_ns, wait_ns);
        minute.longest_hold_ns = fl_max(minute.longest_hold_ns, hold_ns);
    }
    keep_minute(recorder, lock, minute);
    return each;
}

static void on_checked(void *recorder, const struct audited_lock *lock,
                       const struct interval *intervals, size_t count)
{
    uint64_t to_wall = fl_read_clock(CLOCK_REALTIME) - fl_now();
    for (const struct interval *each = intervals, *end = each + count; each < end;) {
        if (is_brief_turn_of_library(each)) {
            each = keep_brief_turns(recorder, lock, each, end, to_wall);
            continue;
        }
        /* The journal has a command's turn, unless a program of release 1.0 reaped it. */
        if (each->died || !each->of_command)
            keep_interval(recorder, lock, each, to_wall);
        each++;
    }
}

static void on_gave_up(void *recorder, const struct audited_lock *lock,
                       const uint64_t counts[FL_WAYS_TO_GIVE_UP])
{
    Fairlock__Minute minute = minute_of(fl_read_clock(CLOCK_REALTIME));
    minute.busy = counts[0];
    minute.timed_out = counts[FL_TIMED_OUT - FL_BUSY];
    minute.cancelled = counts[FL_CANCELLED - FL_BUSY];
    keep_minute(recorder, lock, minute);
}

static void keep_finding(struct recorder *recorder, const struct audited_lock *lock,
                         const struct finding *found, const char *message)
{
    struct arena arena = {0};
    Fairlock__Past *past = begin_past(&arena, lock);
    past->finding = ARENA_NEW(&arena, past_finding);
    past->finding->found_at = fl_read_clock(CLOCK_REALTIME);
    past->finding->kind = (char *)finding_name(found->kind);
    past->finding->message = (char *)message;
    keep(recorder, past, &arena);
}

static void on_found(void *context, const struct audited_lock *lock, const struct finding *found)
{
    struct recorder *recorder = context;
    uint64_t now = fl_read_clock(CLOCK_MONOTONIC_COARSE);
    if (recorder->findings_paid_until_ns >= now + BURST)
        return;
    recorder->findings_paid_until_ns =
        fl_max(recorder->findings_paid_until_ns, now) + COST_OF_A_FINDING;
    struct sentence message = explain_finding(found, fl_now());
    for (size_t i = 0; i < found->party_count; i++) {
        if (!has_same_access(&found->parties[i].lock->file, &lock->file))
            message = sentence("a cycle with locks that other users may see");
    }
    keep_finding(recorder, lock, found, message.text);
    for (size_t i = 0; i < found->party_count; i++) {
        if (brings_in_lock(found, lock, i))
            keep_finding(recorder, found->parties[i].lock, found, message.text);
    }
}

struct listener recorder_listener(struct recorder *recorder)
{
    return (struct listener){.checked = on_checked,
                             .ended = on_ended,
                             .running = on_running,
                             .gave_up = on_gave_up,
                             .found = on_found,
                             .context = recorder};
}

void recorder_stop(struct recorder *recorder, bool keep_spool)
{
    if (recorder->dropped)
        warnx("%s entries of the history were lost", count_text(recorder->dropped).text);
    if (!keep_spool)
        spool_remove_if_empty(recorder->spool, recorder->spool_path.text);
    close(recorder->spool);
}

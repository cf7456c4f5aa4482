/* What has been measured of one lock: totals, each process's part, and the recent past. */
#ifndef FAIRLOCK_DAEMON_RECORD_FIGURES_H
#define FAIRLOCK_DAEMON_RECORD_FIGURES_H

#include "daemon/audit/tally.h"
#include "daemon/results/results.h"
#include "proto/messages/arena.h"

enum {
    HISTORY_SECONDS = 120,
    WINDOW_INTERVALS = 400,
    REMEMBERED_PROCESSES = 64, /* beyond the latest owner of each process-ID */
};

struct second {
    uint64_t rate;
    uint64_t wait_p50_ns;
    uint64_t wait_p99_ns;
};

/* Starts as zero. The three rings count every item that was ever put in them. */
struct figures {
    struct tally tally;

    struct process_tally **processes; /* by process-ID */
    size_t process_capacity;
    struct past_process *past[REMEMBERED_PROCESSES];
    size_t past_count;

    struct histogram waits_this_second;
    uint64_t second_began_ns;
    uint64_t total_before_second;
    struct second history[HISTORY_SECONDS];
    size_t history_count;

    struct intervals window;
    size_t window_count;
};

void figures_add(struct figures *figures, const struct audited_lock *lock,
                 const struct interval *checked, size_t count);

/* `unaudited` is the lock's count so far. */
void figures_close_second(struct figures *figures, uint64_t unaudited, uint64_t now);

struct second figures_last_second(const struct figures *figures);

/* Each of these fills in its part of the message. */
void figures_describe(const struct figures *figures, struct arena *arena, Fairlock__Audit *audit);
void figures_describe_processes(const struct figures *figures, struct arena *arena,
                                Fairlock__Audit *audit);
void figures_describe_timeline(const struct figures *figures, struct arena *arena,
                               Fairlock__Audit *audit);

void figures_free(struct figures *figures);

#endif

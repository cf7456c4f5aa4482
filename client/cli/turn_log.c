#include "client/cli/turn_log.h"

#include <errno.h>
#include <sys/wait.h>

#include "client/lib/internal.h"
#include "proto/messages/past.h"
#include "proto/spool/spool.h"
#include "shm/os/clock.h"

struct turn_log turn_log_begin(bool shared)
{
    turn_logs_outlast_removal();
    return (struct turn_log){.began_ns = fl_local_now(),
                             .requested_at = fl_read_clock(CLOCK_REALTIME),
                             .flags = shared ? FL_ENDING_SHARED : 0};
}

void turn_log_enter(struct turn_log *turn_log)
{
    turn_log->entered_ns = fl_local_now();
    turn_log->entered_at = fl_read_clock(CLOCK_REALTIME);
}

struct fl_ending turn_log_ending(const struct turn_log *turn_log, enum fl_outcome outcome,
                                 int status, int signal_number)
{
    uint64_t now = fl_local_now();
    return (struct fl_ending){.request_ns = turn_log->began_ns,
                              .ended_ns = fl_now(),
                              .requested_at = turn_log->requested_at,
                              .entered_at = turn_log->entered_at,
                              .ended_at = fl_read_clock(CLOCK_REALTIME),
                              .wait_ns = (turn_log->entered_at ? turn_log->entered_ns : now) -
                                         turn_log->began_ns,
                              .hold_ns = turn_log->entered_at ? now - turn_log->entered_ns : 0,
                              .status = (int16_t)status,
                              .outcome = (uint8_t)outcome,
                              .signal = (uint8_t)signal_number,
                              .flags = turn_log->flags};
}

void turn_log_end(const struct turn_log *turn_log, const fairlock *lock, enum fl_outcome outcome,
                  int status, int signal_number)
{
    struct fl_ending ending = turn_log_ending(turn_log, outcome, status, signal_number);
    if (lock)
        fl_handle_journal(lock, &ending);
}

void turn_log_end_by_status(const struct turn_log *turn_log, const fairlock *lock, int wait_status)
{
    if (WIFSIGNALED(wait_status))
        turn_log_end(turn_log, lock, FL_KILLED, FL_NO_STATUS, WTERMSIG(wait_status));
    else
        turn_log_end(turn_log, lock, wait_status ? FL_FAILED : FL_OK, WEXITSTATUS(wait_status), 0);
}

void turn_log_give_up(const struct turn_log *turn_log, const fairlock *lock, int result,
                      bool was_try)
{
    enum fl_outcome outcome = result == ETIMEDOUT && !was_try ? FL_TIMED_OUT : FL_BUSY;
    turn_log_end(turn_log, lock, result == ECANCELED ? FL_CANCELLED : outcome, FL_NO_STATUS, 0);
}

struct rescue {
    const struct fl_namespace *space;
    bool is_unheard;
};

static void spool_turn(const Fairlock__Past *past, void *context)
{
    const struct rescue *rescue = context;
    spool_for_command(rescue->space, past, rescue->is_unheard);
}

/* The disk is touched only once the lock is gone, so a disk that hangs wedges nothing. */
static void rescue(const struct fl_namespace *space, const struct fl_segment *segment,
                   uint64_t first, uint64_t end, bool is_unheard)
{
    each_journal_turn(segment, first, end, spool_turn, &(struct rescue){space, is_unheard});
}

void turn_logs_outlast_removal(void)
{
    fl_set_rescuer(rescue);
}

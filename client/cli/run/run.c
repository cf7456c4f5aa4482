#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <sysexits.h>

#include "client/cli/commands.h"
#include "client/cli/run/signals.h"
#include "client/cli/run/supervise.h"
#include "proto/text.h"

enum {
    STATUS_OVERSTAYED = 124 /* as timeout(1) */
};

static void end_turn(fairlock *lock, const struct job *job)
{
    bool ran = !job->start_error;
    if (ran && !job->overstayed && job->wait_status == 0)
        fairlock_mark_consistent(lock);
    if (ran && WIFSIGNALED(job->wait_status))
        fl_handle_abandon(lock);
    else
        fairlock_release(lock);
    /* Only now: were we killed in between, a background child would keep the lock. */
    keepers_dismiss(job->keepers);
    fairlock_close(lock);
    keepers_await(job->keepers);
}

int command_run(int count, char **words)
{
    struct run_request request;
    run_request_parse(&request, count, words);
    struct turn turn = queue_for_turn(&request);
    if (turn.owner_died)
        setenv("FAIRLOCK_OWNER_DIED", "1", true);
    else
        unsetenv("FAIRLOCK_OWNER_DIED"); /* an outer run's would be about another lock */
    struct job job = supervise(&request, &turn);
    end_turn(turn.lock, &job);

    if (job.start_error)
        errx(EX_UNAVAILABLE, "cannot run %s: %s%s", printable(request.command[0]).text,
             strerror(job.start_error),
             request.command[0][0] == '-' ? " (options go before the lock's name)" : "");
    if (job.overstayed)
        errx(STATUS_OVERSTAYED, "%s: ended the command, which had reached its --max-hold of %s",
             printable(request.name).text, duration_text(request.max_hold_ns).text);
    if (WIFSIGNALED(job.wait_status))
        return end_by_signal(WTERMSIG(job.wait_status), job.keyboard_interrupt);
    return WEXITSTATUS(job.wait_status);
}

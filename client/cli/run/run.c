#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <sysexits.h>
#include <unistd.h>

#include "client/cli/commands.h"
#include "client/cli/run/leasing.h"
#include "client/cli/run/queueing.h"
#include "client/cli/run/wrapper.h"
#include "client/cli/signals.h"
#include "proto/messages/lock_message.h"
#include "shm/queue/damage.h"

static struct safe_text who_remains(const fairlock *lock)
{
    struct safe_text names =
        lock ? remaining_text(fl_handle_segment(lock), fairlock_id(lock)) : (struct safe_text){""};
    return *names.text ? names : (struct safe_text){"what the command started"};
}

static const char *permits_of(const fairlock *lock)
{
    static uint32_t numbers[FL_MAX_CAPACITY];
    static char text[sizeof "4095," * FL_MAX_CAPACITY];
    char *next = text;
    for (uint32_t i = 0, count = fairlock_permits(lock, numbers, FL_MAX_CAPACITY); i < count; i++)
        next += sprintf(next, "%s%u", i ? "," : "", numbers[i]);
    return text;
}

static const char *damaged_keys(const struct run_request *request, const struct turn *turn)
{
    static char text[FAIRLOCK_MAX_KEYS * (FL_MAX_KEY_SIZE + 1) + 1];
    char *next = text;
    for (uint32_t i = 0; i < request->key_count && turn->owner_died; i++) {
        if (fl_key_is_damaged(fl_handle_segment(turn->lock), fl_handle_keys(turn->lock)->hashes[i]))
            next +=
                sprintf(next, "%s%s", next > text ? "\n" : "", (const char *)request->keys[i].data);
    }
    return text;
}

/* What an outer `run` left there would be about another lock. */
static void export(const char *variable, const char *value)
{
    if (*value)
        setenv(variable, value, true);
    else
        unsetenv(variable);
}

int command_run(int count, char **words)
{
    struct run_request request;
    run_request_parse(&request, count, words);
    if (!request.etcd && strchr(request.name, '/') && isatty(STDERR_FILENO))
        warnx("note: %s is only a name here; to lock the file as flock(1) does, use fairlock flock",
              printable(request.name).text);
    struct turn turn = request.etcd ? queue_in_etcd(&request) : queue_for_turn(&request);
    export("FAIRLOCK_OWNER_DIED", turn.owner_died ? "1" : "");
    export("FAIRLOCK_DAMAGED_KEYS", damaged_keys(&request, &turn));
    export("FAIRLOCK_PERMIT",
           request.etcd ? turn.agent.lease->permit_numbers : permits_of(turn.lock));
    const struct job *job = wrap_job(&request, &turn);
    bool lingers = job->stage == STAGE_LINGERING;

    if (job->lost)
        errx(STATUS_LOST, "%s: lost the lock, and %s: %.*s", printable(request.name).text,
             lingers ? "COULD NOT END all of the command" : "ended the command",
             (int)sizeof turn.agent.lease->cause,
             *turn.agent.lease->cause ? turn.agent.lease->cause
                                      : "its lease was not renewed in time");
    if (job->start_error)
        errx(EX_UNAVAILABLE, "cannot run %s: %s%s", printable(request.command.words[0]).text,
             strerror(job->start_error),
             request.command.words[0][0] == '-' ? " (options go before the lock's name)" : "");
    if (job->overstayed && lingers)
        errx(STATUS_OVERSTAYED,
             "%s: the command reached its --max-hold of %s, but cannot all be ended from here; "
             "the lock is kept until the end of %s",
             printable(request.name).text, duration_text(request.max_hold_ns).text,
             who_remains(turn.lock).text);
    if (job->overstayed)
        errx(STATUS_OVERSTAYED, "%s: ended the command, which had reached its --max-hold of %s",
             printable(request.name).text, duration_text(request.max_hold_ns).text);
    if (lingers && (request.verbose || isatty(STDERR_FILENO)))
        warnx("%s: the lock is kept until the end of %s", printable(request.name).text,
              who_remains(turn.lock).text);
    if (WIFSIGNALED(job->wait_status))
        return end_by_signal(WTERMSIG(job->wait_status), job->keyboard_interrupt);
    return WEXITSTATUS(job->wait_status);
}

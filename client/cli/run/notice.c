#include "client/cli/run/notice.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "proto/memory/memory.h"
#include "proto/messages/lock_message.h"
#include "proto/text/terminal.h"
#include "shm/os/clock.h"
#include "shm/queue/selection.h"
#include "shm/turn/snapshot.h"

#define QUIET_SPELL FL_SECOND
#define PLAIN_REPEAT (10 * FL_SECOND)
/* A look costs in proportion to the queue, so those far back look less often. */
#define DELAY_PER_PLACE (20 * FL_MILLISECOND)

struct situation {
    uint32_t place; /* 0 if we are not in the queue */
    uint32_t waiters;
    uint32_t holder_pid;
    char holders[8 * FL_LABEL_SIZE + 128];
};

static void describe_holders(const struct fl_segment *segment, const struct fl_queue *queue,
                             struct situation *situation)
{
    const struct fl_observation *first = &queue->members[0];
    char label[FL_LABEL_SIZE];
    char *next = situation->holders;
    fl_slot_read_label(segment, first->id, first->pid, label);
    situation->holder_pid = first->pid;
    next += sprintf(next, "held by pid %u", first->pid);
    if (fl_slot_is_stopped(segment, first->id))
        next += sprintf(next, ", which is stopped,");
    if (queue->holder_count > 1)
        next += sprintf(next, " and %u more", queue->holder_count - 1);
    if (first->enter_ns)
        next += sprintf(next, " for %s", duration_text(fl_elapsed(first->enter_ns, fl_now())).text);
    next += sprintf(next, " (%.*s)", 4 * FL_LABEL_SIZE, printable(label).text);
    struct safe_text remaining = remaining_text(segment, first->id);
    if (*remaining.text)
        sprintf(next, ", until the end of %.900s", remaining.text);
}

static void drop_those_of_other_keys(const fairlock *lock, struct fl_queue *queue)
{
    struct fl_queue all = *queue;
    queue->count = queue->holder_count = 0;
    for (uint32_t i = 0; i < all.count; i++) {
        if (!fl_selections_meet(fl_handle_segment(lock), fairlock_id(lock), all.members[i].id))
            continue;
        queue->members[queue->count++] = all.members[i];
        queue->holder_count += i < all.holder_count;
    }
}

static struct situation look(const fairlock *lock)
{
    const struct fl_segment *segment = fl_handle_segment(lock);
    struct fl_queue queue = fl_queue_read(segment, false);
    must(queue.members);
    drop_those_of_other_keys(lock, &queue);
    struct situation situation = {.waiters = queue.count - queue.holder_count,
                                  .holders = "nobody holds it just now"};
    for (uint32_t i = queue.holder_count; i < queue.count; i++) {
        if (queue.members[i].id == fairlock_id(lock))
            situation.place = i - queue.holder_count + 1;
    }
    if (queue.holder_count)
        describe_holders(segment, &queue, &situation);
    free(queue.members);
    return situation;
}

static bool is_news(struct notice *notice, const struct situation *situation, uint64_t now)
{
    if (situation->place == notice->place && situation->holder_pid == notice->holder_pid &&
        now - notice->said_ns < PLAIN_REPEAT)
        return false;
    notice->place = situation->place;
    notice->holder_pid = situation->holder_pid;
    notice->said_ns = now;
    return true;
}

uint64_t notice_tick(struct notice *notice)
{
    uint64_t now = fl_local_now();
    bool verbose = notice->request->verbose;
    if (!verbose && now - notice->began_ns < QUIET_SPELL)
        return notice->began_ns + QUIET_SPELL - now;
    if (!verbose && !live_line_is_possible())
        return 2 * FL_SECOND;
    struct situation situation = look(notice->lock);
    char line[sizeof(struct safe_text) + sizeof situation.holders + 96];
    snprintf(line, sizeof line, "fairlock: %s: waiting, place %u of %u; %s",
             printable(notice->request->name).text, situation.place, situation.waiters,
             situation.holders);
    if (!verbose)
        live_line_show(line);
    else if (is_news(notice, &situation, now))
        say_if_possible("%s\n", line);
    return FL_SECOND / 2 + situation.place * DELAY_PER_PLACE;
}

void notice_outcome(const struct notice *notice, int result)
{
    live_line_clear();
    if (!notice->request->verbose)
        return;
    struct safe_text name = printable(notice->request->name);
    struct short_text waited = duration_text(fl_local_now() - notice->began_ns);
    if (result == 0 || result == EOWNERDEAD)
        say_if_possible("fairlock: %s: acquired after %s%s\n", name.text, waited.text,
                        result ? "; an earlier holder died" : "");
    if (result != ETIMEDOUT)
        return;
    struct situation situation = look(notice->lock);
    if (notice->request->timeout_ns == 0)
        say_if_possible("fairlock: %s: busy, with %u waiting; %s\n", name.text, situation.waiters,
                        situation.holders);
    else
        say_if_possible("fairlock: %s: timed out after %s, with %u waiting; %s\n", name.text,
                        waited.text, situation.waiters, situation.holders);
}

/* From the words of a record to an interval in a checker. Inlined, since they come by the million.
 */
#ifndef FAIRLOCK_DAEMON_WATCH_RECORDS_H
#define FAIRLOCK_DAEMON_WATCH_RECORDS_H

#include <stdlib.h>

#include "daemon/watch/watchdog.h"
#include "proto/messages/key_list.h"
#include "shm/queue/runs.h"

/* Raises `owner_died` if the record tells of a death. False if that is all that it tells.
 * The interval only borrows `keys`. */
static inline bool read_record(struct watched *lock, const uint64_t *words, uint32_t id,
                               const struct fl_keys *keys, struct interval *interval)
{
    *interval = (struct interval){
        .request_ns = words[0],
        .doorway_ns = words[1] & FL_OPENS_RUN ? words[2] : words[1],
        .enter_ns = words[2],
        .exit_ns = words[3],
        .id = id,
        .keys = (struct fl_keys *)keys,
        .pid = (uint32_t)words[4],
        .fatal_signal = (uint8_t)((words[4] >> (32 + FL_RECORD_SIGNAL_SHIFT)) % FL_RECORD_SIGNALS),
        .of_command = words[4] >> 32 & FL_RECORD_COMMAND,
        .opens_run = words[1] & FL_OPENS_RUN && !lock->facts.has_keys,
        .extra_permits =
            lock->facts.has_keys ? 0 : (uint32_t)(words[4] >> (32 + FL_RECORD_EXTRA_SHIFT)),
        .shared = words[4] >> 32 & FL_RECORD_SHARED,
        .died = words[4] >> 32 & FL_RECORD_DIED};
    if (interval->died)
        raise_finding(lock, FINDING_OWNER_DIED, &(struct party){&lock->facts, *interval}, 1, NULL);
    return !interval->died || interval->enter_ns;
}

/* False if the interval makes no sense, or came too late to be checked. */
static inline bool submit_interval(struct watched *lock, struct checker *checker,
                                   const struct interval *interval, uint64_t now)
{
    if (interval->request_ns > interval->doorway_ns || interval->doorway_ns > interval->enter_ns ||
        interval->enter_ns > interval->exit_ns || interval->exit_ns > now ||
        (lock->facts.has_keys && !interval->keys))
        return false;
    struct interval owned = *interval;
    owned.keys = interval->keys ? copy_keys(interval->keys) : NULL;
    if (!checker_add(checker, &owned)) {
        free(owned.keys);
        return false;
    }
    if (long_hold_of(lock) && interval->exit_ns - interval->enter_ns > long_hold_of(lock))
        watchdog_finished(lock, interval);
    return true;
}

static inline void lose(struct watched *lock, uint64_t turns)
{
    checker_note_gap(lock->checker, fl_now());
    EMIT(lock->listeners, lost, &lock->facts, turns);
}

static inline void submit_from_feed(struct watched *lock, const struct interval *interval,
                                    uint64_t now)
{
    struct feed *feed = &lock->feeds[interval->id];
    feed->unchecked++;
    feed->untimed_unchecked += interval->untimed;
    if (submit_interval(lock, lock->checker, interval, now)) {
        feed->last_exit_ns = fl_max(feed->last_exit_ns, interval->exit_ns);
        return;
    }
    feed->unchecked--;
    feed->untimed_unchecked -= interval->untimed;
    lose(lock, turns_of(interval));
}

#endif

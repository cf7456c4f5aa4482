/* Sends a handle's outbox to the daemon in batches, if there is a daemon, without ever blocking. */
#ifndef FAIRLOCK_CLIENT_LIB_REPORTER_H
#define FAIRLOCK_CLIENT_LIB_REPORTER_H

#include "shm/os/descriptor.h"
#include "shm/turn/member.h"

struct fl_reporter {
    /* fl_reporter_flush is due at this sequence number, or this time, whichever is first. */
    uint64_t due_sequence;
    uint64_t due_ns;
    uint64_t due_ring_at; /* or once its keys have come this far */
    /* From this sequence number on, a strict handle must look for room. */
    uint64_t room_until;
    uint64_t patience_ns; /* for fl_send_remains */
    bool found_no_daemon; /* at the last try, which counts as recent until `due_ns` */
    bool is_strict;
    bool is_unheard;       /* the same, or what it found was dead or not to be trusted */
    uint64_t last_watcher; /* the segment's, just before that try */
    int socket; /* another handle may take it away, so use it only under the global mutex */
    struct fl_file_id socket_file;
    uint64_t sent; /* records below this have been handed to the socket */
    struct fl_batch *batch;
    struct fl_namespace space;
};

/* Call these four under the global mutex. */
void fl_reporter_start(struct fl_reporter *reporter, const struct fl_member *member,
                       const struct fl_namespace *space, bool strict);
void fl_reporter_send_tail(struct fl_reporter *reporter, const struct fl_member *member);
void fl_reporter_finish(struct fl_reporter *reporter);
void fl_reporters_disown(void); /* in a forked child */

void fl_reporter_flush(struct fl_reporter *reporter, const struct fl_member *member);

/* For when the sequence has reached `room_until`, which it brings up to date. */
bool fl_reporter_has_room(struct fl_reporter *reporter, const struct fl_member *member);

/* Waits until the next record would overwrite none that the daemon has yet to take, or until
 * there is no daemon. Returns as fl_park does. */
int fl_reporter_await_room(struct fl_reporter *reporter, struct fl_member *member,
                           uint64_t deadline);

/* Before a strict handle leaves a transient lock: waits until the daemon has taken all but as many
 * records as the Remains are sure to have room for, or until there is no daemon. */
void fl_reporter_await_collection(struct fl_reporter *reporter, const struct fl_member *member);

static inline bool fl_has_many_keys_to_send(const struct fl_reporter *reporter,
                                            const struct fl_member *member)
{
    return member->segment.selections &&
           member->segment.selections[member->contender.id].ring_at >= reporter->due_ring_at;
}

/* In a slice, sending would keep the next one waiting. So it is put off to the end, unless the
 * outbox is about to overwrite what is due. */
static inline bool fl_reporter_is_due(const struct fl_reporter *reporter,
                                      const struct fl_member *member)
{
    if (member->contender.slice.entries_left)
        return fl_elapsed(reporter->due_sequence, member->sequence) >= FL_OUTBOX_RECORDS / 2 - 8;
    return member->sequence >= reporter->due_sequence ||
           member->record.exit_ns >= reporter->due_ns || fl_has_many_keys_to_send(reporter, member);
}

/* A daemon must say so, since it may be tracing, or be of a release that cannot count them. */
static inline bool fl_reporter_allows_runs(const struct fl_reporter *reporter,
                                           const struct fl_member *member)
{
    const struct fl_common *common = member->contender.common;
    return !member->recorded ||
           (!reporter->is_strict &&
            (member->record.enter_ns < common->runs_allowed_until_ns ||
             (reporter->is_unheard && common->watcher == reporter->last_watcher)));
}

#endif

#include "client/etcd/session.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "proto/frame.h"
#include "proto/text/json.h"
#include "proto/text/text.h"

#define PAUSE_BETWEEN_WATCHES (200 * FL_MILLISECOND)

enum {
    MOST_EXPIRED_AT_ONCE = MOST_OPERATIONS - 8
};

static struct keys own_key(const struct session *session, struct arena *arena, const char *folder)
{
    return (struct keys){key_in(arena, session->wish->name, folder, session->id), false};
}

static struct keys folder_of(const struct session *session, struct arena *arena, const char *folder)
{
    return (struct keys){key_in(arena, session->wish->name, folder, ""), true};
}

static const char *death_key(const struct session *session, struct arena *arena)
{
    return key_in(arena, session->wish->name, MARK_FOLDER, DEATH_MARK);
}

static void note_renewal(struct session *session, const Etcd__Lease *answer, uint64_t sent_at)
{
    session->is_lost |= answer->ttl <= 0;
    /* A proxy may answer with what remains of an earlier renewal. */
    uint64_t spent = fl_elapsed((uint32_t)answer->ttl * FL_SECOND, session->ttl_ns);
    session->asked_at = fl_elapsed(spent, sent_at);
    session->asked_in_term = answer->header ? answer->header->raft_term : 0;
}

static const Etcd__Lease *grant(const struct session *session, uint64_t ttl_ns, struct arena *arena)
{
    Etcd__Grant request = ETCD__GRANT__INIT;
    request.ttl = (int64_t)((ttl_ns + FL_SECOND - 1) / FL_SECOND);
    return cluster_call(session->cluster, "Lease/LeaseGrant", &request.base,
                        &etcd__lease__descriptor, arena);
}

void session_grant(struct session *session)
{
    struct arena arena = {0};
    uint64_t sent_at = lease_now();
    const Etcd__Lease *answer = grant(session, session->wish->ttl_ns, &arena);
    if (answer) {
        session->lease = answer->id;
        snprintf(session->id, sizeof session->id, "%" PRIx64, (uint64_t)answer->id);
        session->ttl_ns = fl_min((uint64_t)answer->ttl, UINT32_MAX) * FL_SECOND;
        note_renewal(session, answer, sent_at);
    }
    arena_free(&arena);
}

static const Etcd__Lease *call_on_lease(const struct session *session, const char *method,
                                        struct arena *arena)
{
    Etcd__LeaseId request = ETCD__LEASE_ID__INIT;
    request.id = session->lease;
    return cluster_call(session->cluster, method, &request.base, &etcd__lease__descriptor, arena);
}

void session_renew(struct session *session)
{
    struct arena arena = {0};
    uint64_t sent_at = lease_now();
    const Etcd__Lease *answer = call_on_lease(session, "Lease/LeaseKeepAlive", &arena);
    if (answer)
        note_renewal(session, answer, sent_at);
    arena_free(&arena);
}

const struct entry *session_request(const struct session *session)
{
    return entry_with_id(session->queue.requests, session->id);
}

/* Frees the arena. Returns whether the conditions held. */
static bool take_verdict(struct session *session, const Etcd__Verdict *verdict, struct arena *arena)
{
    bool is_read = verdict && queue_take(&session->queue, verdict, session->wish->name);
    bool succeeded = is_read && verdict->succeeded;
    session->is_lost |=
        is_read ? !session_request(session) : session->cluster->code == GRPC_NOT_FOUND;
    if (is_read && !session->is_lost) {
        session->created = session_request(session)->created;
        session->read_at = lease_now();
        session->must_read = false;
        /* A leader renews on its own authority, even one that has been deposed. This answer needed
         * a quorum, so if the term is still the same, that was the true leader. */
        if (verdict->header->raft_term == session->asked_in_term)
            session->renewed_at = session->asked_at;
        else if (session->renewed_at != session->asked_at)
            session->asked_at = 0;
    }
    arena_free(arena);
    return succeeded && !session->is_lost;
}

/* Also reads the lock. Otherwise as take_verdict. */
static bool transact(struct session *session, Etcd__Transaction *transaction, struct arena *arena)
{
    queue_ask(arena, transaction, session->wish->name);
    return take_verdict(session,
                        cluster_call(session->cluster, TRANSACT, &transaction->base,
                                     &etcd__verdict__descriptor, arena),
                        arena);
}

void session_read(struct session *session)
{
    struct arena arena = {0};
    take_verdict(session, queue_read(session->cluster, session->wish->name, &arena), &arena);
}

/* Consumes `value`, which may be NULL. */
static const char *text_of(struct arena *arena, json_t *value)
{
    char *line = value ? json_line(value) : NULL;
    const char *text = arena_text(arena, line ? line : "");
    free(line);
    return text;
}

/* Consumes `numbers`, which is NULL for a request. */
static const char *value_of(const struct session *session, struct arena *arena, json_t *numbers)
{
    const struct lease *wish = session->wish;
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, HOST_NAME_MAX);
    return text_of(arena,
                   json_pack("{s:i,s:s,s:i,s:i,s:o,s:i,s:o,s:I,s:I,s:o*}", "fairlock", 1, "mode",
                             mode_text(wish->shared), "permits", wish->permits, "take", wish->take,
                             "host", bytes_to_json(fl_bytes_of(host)), "pid", wish->ending.pid,
                             "label", bytes_to_json(fl_bytes_of(wish->ending.label)), "ttl",
                             (json_int_t)(session->ttl_ns / FL_SECOND), "since_ms",
                             (json_int_t)(fl_read_clock(CLOCK_REALTIME) / FL_MILLISECOND),
                             "numbers", numbers));
}

/* Those of an orphan count as free, since we outwait it before we use them. */
static json_t *lowest_free_numbers(const struct session *session)
{
    const struct queue *queue = &session->queue;
    bool is_taken[FL_MAX_CAPACITY] = {0};
    for (const struct entry *mark = queue->marks.items;
         mark < queue->marks.items + queue->marks.count; mark++) {
        const struct entry *request = entry_with_id(queue->requests, mark->id);
        const json_t *numbers = json_object_get(mark->value, "numbers");
        for (size_t i = 0;
             request && request != session_request(session) && i < json_array_size(numbers); i++)
            is_taken[(uint64_t)json_integer_value(json_array_get(numbers, i)) % FL_MAX_CAPACITY] =
                true;
    }
    json_t *numbers = json_array();
    size_t wanted = session->wish->shared ? 0 : session->wish->take;
    for (int number = 0; number < FL_MAX_CAPACITY && json_array_size(numbers) < wanted; number++) {
        if (!is_taken[number])
            json_array_append_new(numbers, json_integer(number));
    }
    return numbers;
}

static void transact_with_mark(struct session *session, Etcd__Transaction *transaction,
                               struct arena *arena)
{
    const char *value = value_of(session, arena, lowest_free_numbers(session));
    then_do(transaction, putting(arena, own_key(session, arena, MARK_FOLDER).key, value, 0));
    if (transact(session, transaction, arena))
        session->token = session->queue.revision;
}

void session_join(struct session *session)
{
    struct arena arena = {0};
    Etcd__Transaction *transaction = transaction_new(&arena);
    only_if_created(&arena, transaction, folder_of(session, &arena, QUEUE_FOLDER), IS_EQUAL, 0);
    always_do(transaction, putting(&arena, own_key(session, &arena, QUEUE_FOLDER).key,
                                   value_of(session, &arena, NULL), session->lease));
    transact_with_mark(session, transaction, &arena);
}

static Etcd__Transaction *while_we_have_our_key(const struct session *session, struct arena *arena)
{
    Etcd__Transaction *transaction = transaction_new(arena);
    only_if_created(arena, transaction, own_key(session, arena, QUEUE_FOLDER), IS_EQUAL,
                    session->created);
    return transaction;
}

void session_enter(struct session *session)
{
    struct arena arena = {0};
    Etcd__Transaction *transaction = while_we_have_our_key(session, &arena);
    /* Nobody has taken a number since we chose ours. */
    if (session->wish->permits > 1)
        only_if_modified(&arena, transaction, folder_of(session, &arena, MARK_FOLDER), IS_LESS,
                         session->queue.revision + 1);
    transact_with_mark(session, transaction, &arena);
}

void session_expire_orphans(struct session *session, uint64_t ttl_ns)
{
    struct arena arena = {0};
    const Etcd__Lease *timer = grant(session, ttl_ns, &arena);
    if (!timer) {
        arena_free(&arena);
        return;
    }
    Etcd__Transaction *transaction = transaction_new(&arena);
    struct entries orphans = session->queue.orphans;
    bool were_readers = true;
    for (size_t i = 0; i < orphans.count && transaction->n_then < MOST_EXPIRED_AT_ONCE; i++) {
        const struct entry *orphan = &orphans.items[i];
        if (orphan->lease)
            continue;
        const char *key = key_in(&arena, session->wish->name, MARK_FOLDER, orphan->id);
        only_if_modified(&arena, transaction, (struct keys){key, false}, IS_EQUAL,
                         orphan->modified);
        then_do(transaction,
                putting(&arena, key, text_of(&arena, json_incref(orphan->value)), timer->id));
        were_readers &= orphan->shared;
    }
    if (!were_readers)
        then_do(transaction, putting(&arena, death_key(session, &arena), "", 0));
    transact(session, transaction, &arena);
}

/* One that has entered, and has yet to start its job, waits for the marks of orphans to go. */
static bool awaits_marks(const struct session *session)
{
    return session->token && session->queue.orphans.count && session->wish->state != LEASE_TAKEN;
}

/* From now on, not from our last reading: etcd serves a watch of the past only ten times a second,
 * and may have compacted it. So we read again if anything has happened in between. */
static void start_watch(struct session *session)
{
    struct arena arena = {0};
    session->watches_marks = awaits_marks(session);
    const Etcd__Range *range = range_of(
        &arena, folder_of(session, &arena, session->watches_marks ? MARK_FOLDER : QUEUE_FOLDER));
    Etcd__Watched watched = ETCD__WATCHED__INIT;
    watched.key = range->key;
    watched.end = range->end;
    watched.filters = &(int32_t){0};
    watched.n_filters = 1;
    Etcd__Watch watch = ETCD__WATCH__INIT;
    watch.create = &watched;
    cluster_watch(session->cluster, &watch);
    session->watch_at = lease_now() + PAUSE_BETWEEN_WATCHES;
    arena_free(&arena);
}

/* Returns whether there was any. */
static bool take_news(struct session *session)
{
    struct call *watch = session->cluster->watch;
    struct arena arena = {0};
    bool had_news = false;
    for (const Etcd__News *news;
         watch && (news = call_take(watch, &etcd__news__descriptor, &arena));) {
        had_news = true;
        watch->has_ended |= news->cancelled != 0;
        session->must_read |=
            news->created && news->header && news->header->revision > session->queue.revision;
        session->must_read |= session->watches_marks && news->n_events;
        for (size_t i = 0; !session->watches_marks && i < news->n_events && news->events[i]->pair;
             i++)
            queue_note_deletion(&session->queue, session->wish->name, news->events[i]->pair->key);
    }
    arena_free(&arena);
    session->is_lost |= !session_request(session);
    if (!watch || !watch->has_ended)
        return had_news;
    cluster_end_watch(session->cluster);
    return session->must_read = true;
}

void session_watch(struct session *session, uint64_t until)
{
    if (take_news(session))
        return;
    if (session->watches_marks != awaits_marks(session))
        cluster_end_watch(session->cluster);
    if (!session->cluster->watch && lease_now() >= session->watch_at)
        start_watch(session);
    if (session->cluster->watch)
        cluster_get_ready(session->cluster);
    cluster_await(session->cluster,
                  session->cluster->watch ? until : fl_min(until, session->watch_at));
    take_news(session);
}

static void tell_how_it_ended(const struct session *session, Etcd__Transaction *transaction,
                              enum parting parting, int64_t death, struct arena *arena)
{
    if (parting == PARTING_DIED && !session->wish->shared)
        always_do(transaction, putting(arena, death_key(session, arena), "", 0));
    if (parting == PARTING_REPAIRED && death) {
        Etcd__Transaction *repair = transaction_new(arena);
        only_if_modified(arena, repair, (struct keys){death_key(session, arena), false}, IS_EQUAL,
                         death);
        then_do(repair, erasing(arena, death_key(session, arena)));
        then_do(transaction, nesting(arena, repair));
    }
}

/* A full etcd still deletes. A mark that stays tells of a death, as that of a vanished holder. */
static bool leave_full_cluster(const struct session *session, enum parting parting,
                               struct arena *arena)
{
    const char *folders[] = {MARK_FOLDER, QUEUE_FOLDER};
    for (size_t i = parting == PARTING_DIED; i < 2; i++) {
        const Etcd__Range *key = range_of(arena, own_key(session, arena, folders[i]));
        if (!cluster_call(session->cluster, "KV/DeleteRange", &key->base, &etcd__erased__descriptor,
                          arena))
            return false;
    }
    return true;
}

bool session_leave(struct session *session, enum parting parting, int64_t death)
{
    if (!session->lease)
        return true;
    struct arena arena = {0};
    Etcd__Transaction *transaction = transaction_new(&arena);
    struct keys mark = own_key(session, &arena, MARK_FOLDER);
    /* If our mark has gone, another may have had a turn since, or this is a repeat. */
    only_if_created(&arena, transaction, mark, IS_GREATER, 0);
    always_do(transaction, erasing(&arena, own_key(session, &arena, QUEUE_FOLDER).key));
    then_do(transaction, erasing(&arena, mark.key));
    tell_how_it_ended(session, transaction, parting, death, &arena);
    queue_ask(&arena, transaction, session->wish->name);
    const Etcd__Verdict *verdict = cluster_call(session->cluster, TRANSACT, &transaction->base,
                                                &etcd__verdict__descriptor, &arena);
    if (verdict)
        queue_take(&session->queue, verdict, session->wish->name);
    bool is_done =
        verdict || (session->cluster->lacks_space && leave_full_cluster(session, parting, &arena));
    arena_free(&arena);
    return is_done;
}

bool session_keep_for(struct session *session, uint64_t ns, enum parting parting, int64_t death)
{
    struct arena arena = {0};
    const Etcd__Lease *timer = session->timer ? NULL : grant(session, ns, &arena);
    session->timer = timer ? timer->id : session->timer;
    const struct entry *entries[] = {session_request(session),
                                     entry_with_id(session->queue.marks, session->id)};
    const char *folders[] = {QUEUE_FOLDER, MARK_FOLDER};
    if (!session->timer || !entries[0] || !entries[1]) {
        session->is_lost |= session->timer != 0;
        arena_free(&arena);
        return false;
    }
    Etcd__Transaction *transaction = while_we_have_our_key(session, &arena);
    uint64_t until_ms = (fl_read_clock(CLOCK_REALTIME) + ns) / FL_MILLISECOND;
    for (size_t i = 0; i < 2; i++) {
        json_object_set_new(entries[i]->value, "min_hold_until_ms",
                            json_integer((json_int_t)until_ms));
        then_do(transaction,
                putting(&arena, own_key(session, &arena, folders[i]).key,
                        text_of(&arena, json_incref(entries[i]->value)), session->timer));
    }
    tell_how_it_ended(session, transaction, parting, death, &arena);
    return transact(session, transaction, &arena);
}

void session_end(struct session *session)
{
    struct arena arena = {0};
    cluster_end_watch(session->cluster);
    if (session->lease && !session->cluster->failing_since)
        call_on_lease(session, "Lease/LeaseRevoke", &arena);
    arena_free(&arena);
    queue_free(&session->queue);
    *session = (struct session){.cluster = session->cluster, .wish = session->wish};
}

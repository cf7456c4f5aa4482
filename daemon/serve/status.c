#include "daemon/serve/status.h"

#include <stdlib.h>
#include <unistd.h>

#include "daemon/watch/outcomes.h"
#include "proto/frame.h"
#include "proto/memory/memory.h"
#include "proto/messages/lock_message.h"
#include "shm/os/clock.h"

enum {
    PART_SIZE = 256 << 10 /* bytes */
};

struct answer {
    const struct sources *sources;
    struct connection *connection;
    struct view view;
    struct arena arena;
    struct selection selection;
    size_t sent;
};

static Fairlock__Lock *describe_unmapped(struct arena *arena, const struct watched *lock)
{
    Fairlock__Lock *message = describe_broken_lock(arena, lock->facts.name, "");
    if (lock->facts.key)
        message->key = fl_bytes_of(lock->facts.key);
    message->idle = true;
    message->removed = is_removed(lock);
    if (lock->problem || !lock->algorithm)
        return message;
    message->capacity = lock->capacity;
    message->permits = lock->facts.permits;
    message->transient = lock->transient;
    message->long_hold_ns = lock->own_long_hold_ns;
    message->consistent = lock->consistent;
    describe_algorithm(message, lock->algorithm);
    return message;
}

static void describe_present(struct arena *arena, const struct watched *lock,
                             Fairlock__Audit *audit)
{
    audit->pending = lock->checker ? checker_pending(lock->checker) : 0;
    audit->turned_away = turned_away_from(lock);
    audit->used_ns = lock->used_ns;
    audit->active = arena_array(arena, FINDING_KINDS, sizeof(char *));
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++) {
        if (lock->lasting[kind])
            audit->active[audit->n_active++] = (char *)finding_name(kind);
    }
}

static bool may_see_all_of(const struct registry *registry, const struct connection *connection,
                           const Fairlock__Finding *finding)
{
    for (size_t i = 0; i < finding->n_processes; i++) {
        if (fl_bytes_compare(finding->processes[i]->lock, finding->lock) == 0)
            continue;
        char path[FL_PATH_SIZE];
        /* Our own message, so the name is a C string. */
        fl_segment_path(&registry->watcher.space, (char *)finding->processes[i]->lock.data, path);
        const struct watched *lock = registry_find(registry, path);
        if (lock ? !fl_peer_may_open(&connection->peer, &lock->facts.file)
                 : !registry->watcher.space.is_private)
            return false;
    }
    return true;
}

/* A deadlock names other locks, which this peer may have no right to know of. */
static void withhold_findings(const struct registry *registry, const struct connection *connection,
                              Fairlock__Audit *audit)
{
    size_t kept = 0;
    for (size_t i = 0; i < audit->n_recent_findings; i++) {
        if (may_see_all_of(registry, connection, audit->recent_findings[i]))
            audit->recent_findings[kept++] = audit->recent_findings[i];
    }
    audit->n_recent_findings = kept;
}

static void send_lock(const struct sources *sources, struct connection *connection,
                      const struct view *view, const struct watched *lock)
{
    struct arena arena = {0};
    bool in_focus = strcmp(view->focus, identity_of(&lock->facts)) == 0;
    Fairlock__Reply reply = FAIRLOCK__REPLY__INIT;
    reply.body_case = FAIRLOCK__REPLY__BODY_LOCK;
    reply.lock = lock->segment
                     ? describe_lock(&arena, lock->segment, in_focus ? 0 : view->queue_limit)
                     : describe_unmapped(&arena, lock);
    if (lock->problem)
        reply.lock->problem = lock->problem;
    reply.lock->audit =
        ledger_describe(sources->ledger, &lock->facts, &arena, in_focus, view->timeline);
    describe_present(&arena, lock, reply.lock->audit);
    if (sources->store_thread)
        store_thread_recall(sources->store_thread, &lock->facts, reply.lock->audit);
    withhold_findings(sources->registry, connection, reply.lock->audit);
    connection_send(connection, &reply);
    arena_free(&arena);
}

static void send_end(const struct sources *sources, struct connection *connection,
                     const struct selection *selection)
{
    Fairlock__StatusEnd end = FAIRLOCK__STATUS_END__INIT;
    end.now_ns = fl_now();
    end.started_ns = sources->started_ns;
    end.totals = selection->totals;
    end.matching = selection->matching;
    end.daemon_pid = (uint32_t)getpid();
    Fairlock__Reply reply = FAIRLOCK__REPLY__INIT;
    reply.body_case = FAIRLOCK__REPLY__BODY_END;
    reply.end = &end;
    connection_send(connection, &reply);
}

void status_send_end(const struct sources *sources, struct connection *connection)
{
    send_end(sources, connection, &(struct selection){0});
}

struct answer *answer_new(const struct sources *sources, struct connection *connection,
                          const struct view *view)
{
    struct answer *answer = must(malloc(sizeof *answer));
    *answer = (struct answer){.sources = sources, .connection = connection, .view = *view};
    answer->selection = select_locks(sources, connection, view, &answer->arena);
    return answer;
}

bool answer_continue(struct answer *answer)
{
    struct connection *connection = answer->connection;
    while (answer->sent < answer->selection.count) {
        if (connection_backlog(connection) >= PART_SIZE)
            return false;
        const struct watched *lock =
            registry_find(answer->sources->registry, answer->selection.paths[answer->sent++]);
        /* It may have gone since, or passed to another user. */
        if (view_may_show(connection, &answer->view, lock))
            send_lock(answer->sources, connection, &answer->view, lock);
    }
    send_end(answer->sources, connection, &answer->selection);
    return true;
}

void answer_free(struct answer *answer)
{
    if (answer)
        arena_free(&answer->arena);
    free(answer);
}

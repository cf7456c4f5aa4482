#include "daemon/serve/status.h"

#include <unistd.h>

#include "proto/frame.h"
#include "proto/messages/lock_message.h"
#include "shm/os/clock.h"

bool view_read(struct connection *connection, const Fairlock__View *asked, struct view *view)
{
    *view = (struct view){0};
    if (!asked)
        return true;
    view->timeline = asked->timeline;
    view->queue_limit = asked->queue_limit;
    if (fl_bytes_copy(asked->only, view->only, sizeof view->only) &&
        fl_bytes_copy(asked->focus, view->focus, sizeof view->focus))
        return true;
    connection_refuse(connection, "a lock's name is at most 1024 bytes, none of them NUL");
    return false;
}

bool view_includes(const struct connection *connection, const struct view *view,
                   const struct audited_lock *lock)
{
    return (!*view->only || strcmp(view->only, lock->name) == 0) &&
           fl_peer_may_open(&connection->peer, &lock->file);
}

static void describe_present(struct arena *arena, const struct watched *lock,
                             Fairlock__Audit *audit)
{
    audit->pending = lock->checker ? checker_pending(lock->checker) : 0;
    audit->unrecorded = lock->unrecorded;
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
        char path[FL_PATH_SIZE];
        /* Our own message, so the name is a C string. */
        fl_segment_path(&registry->space, (char *)finding->processes[i]->lock.data, path);
        const struct watched *lock = registry_find(registry, path);
        if (lock ? !fl_peer_may_open(&connection->peer, &lock->facts.file)
                 : !registry->space.is_private)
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
    bool in_focus = strcmp(view->focus, lock->facts.name) == 0;
    Fairlock__Reply reply = FAIRLOCK__REPLY__INIT;
    reply.body_case = FAIRLOCK__REPLY__BODY_LOCK;
    reply.lock = lock->checker
                     ? describe_lock(&arena, &lock->segment, in_focus ? 0 : view->queue_limit)
                     : describe_broken_lock(&arena, lock->facts.name, lock->problem);
    reply.lock->problem = arena_text(&arena, lock->problem);
    reply.lock->audit =
        ledger_describe(sources->ledger, &lock->facts, &arena, in_focus, view->timeline);
    describe_present(&arena, lock, reply.lock->audit);
    withhold_findings(sources->registry, connection, reply.lock->audit);
    connection_send(connection, &reply);
    arena_free(&arena);
}

void status_send_end(const struct sources *sources, struct connection *connection)
{
    Fairlock__StatusEnd end = FAIRLOCK__STATUS_END__INIT;
    end.now_ns = fl_now();
    end.started_ns = sources->started_ns;
    end.daemon_pid = (uint32_t)getpid();
    Fairlock__Reply reply = FAIRLOCK__REPLY__INIT;
    reply.body_case = FAIRLOCK__REPLY__BODY_END;
    reply.end = &end;
    connection_send(connection, &reply);
}

void status_send(const struct sources *sources, struct connection *connection,
                 const struct view *view)
{
    for (const struct watched *lock = sources->registry->locks; lock; lock = lock->hh.next) {
        if (view_includes(connection, view, &lock->facts))
            send_lock(sources, connection, view, lock);
    }
    status_send_end(sources, connection);
}

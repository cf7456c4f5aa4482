#include "daemon/status.h"

#include <unistd.h>

#include "daemon/registry.h"
#include "proto/frame.h"
#include "proto/lock_message.h"
#include "shm/clock.h"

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
                   const struct watched *lock)
{
    return (!*view->only || strcmp(view->only, lock->name) == 0) &&
           fl_peer_may_open(&connection->peer, &lock->file);
}

static Fairlock__Audit *describe_audit(struct arena *arena, const struct watched *lock,
                                       bool in_focus, bool timeline)
{
    Fairlock__Audit *audit = ARENA_NEW(arena, audit);
    figures_describe(&lock->figures, arena, audit);
    findings_describe(&lock->findings, arena, in_focus, audit);
    audit->pending = lock->checker ? checker_pending(lock->checker) : 0;
    if (in_focus)
        figures_describe_processes(&lock->figures, arena, audit);
    if (in_focus && timeline)
        figures_describe_timeline(&lock->figures, arena, audit);
    return audit;
}

static bool may_see_all_of(const struct connection *connection, const Fairlock__Finding *finding)
{
    for (size_t i = 0; i < finding->n_processes; i++) {
        char path[FL_PATH_SIZE];
        /* Our own message, so the name is a C string. */
        fl_segment_path(&connection->daemon->space, (char *)finding->processes[i]->lock.data, path);
        const struct watched *lock = registry_find(connection->daemon, path);
        if (lock ? !fl_peer_may_open(&connection->peer, &lock->file)
                 : !connection->daemon->space.is_private)
            return false;
    }
    return true;
}

/* A deadlock names other locks, which this peer may have no right to know of. */
static void withhold_findings(const struct connection *connection, Fairlock__Audit *audit)
{
    size_t kept = 0;
    for (size_t i = 0; i < audit->n_recent_findings; i++) {
        if (may_see_all_of(connection, audit->recent_findings[i]))
            audit->recent_findings[kept++] = audit->recent_findings[i];
    }
    audit->n_recent_findings = kept;
}

static void send_lock(struct connection *connection, const struct view *view,
                      const struct watched *lock)
{
    struct arena arena = {0};
    bool in_focus = strcmp(view->focus, lock->name) == 0;
    Fairlock__Reply reply = FAIRLOCK__REPLY__INIT;
    reply.body_case = FAIRLOCK__REPLY__BODY_LOCK;
    reply.lock = lock->checker
                     ? describe_lock(&arena, &lock->segment, in_focus ? 0 : view->queue_limit)
                     : describe_broken_lock(&arena, lock->name, lock->problem);
    reply.lock->problem = arena_text(&arena, lock->problem);
    reply.lock->audit = describe_audit(&arena, lock, in_focus, view->timeline);
    withhold_findings(connection, reply.lock->audit);
    connection_send(connection, &reply);
    arena_free(&arena);
}

void status_send_end(struct connection *connection)
{
    Fairlock__StatusEnd end = FAIRLOCK__STATUS_END__INIT;
    end.now_ns = fl_now();
    end.started_ns = connection->daemon->started_ns;
    end.daemon_pid = (uint32_t)getpid();
    Fairlock__Reply reply = FAIRLOCK__REPLY__INIT;
    reply.body_case = FAIRLOCK__REPLY__BODY_END;
    reply.end = &end;
    connection_send(connection, &reply);
}

void status_send(struct connection *connection, const struct view *view)
{
    for (const struct watched *lock = connection->daemon->locks; lock; lock = lock->hh.next) {
        if (view_includes(connection, view, lock))
            send_lock(connection, view, lock);
    }
    status_send_end(connection);
}

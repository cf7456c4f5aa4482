#include "daemon/heartbeat.h"

#include <err.h>
#include <malloc.h>
#include <signal.h>

#include "daemon/record/output.h"
#include "proto/memory/memory.h"
#include "shm/os/clock.h"

#define TICK (100 * FL_MILLISECOND)

enum {
    FEW_LOCKS = 100,
    TICKS_A_SECOND = 10,
    TICKS_BETWEEN_DEADLOCK_LOOKS = 5,
    FINAL_SWEEPS = 150,
};

struct heartbeat {
    struct parts *parts;
    unsigned ticks;
    uint64_t busy_ns;
    size_t most_in_use; /* since memory was last given back */
    size_t last_in_use;
    bool is_ending;
    struct event *catching_up;
};

/* In spells, with the sockets served in between. */
static void catch_up(evutil_socket_t unused, short what, void *context)
{
    (void)unused, (void)what;
    struct heartbeat *heartbeat = context;
    struct timeval soon = timeval_of(FL_MILLISECOND);
    if (!registry_catch_up(&heartbeat->parts->registry))
        evtimer_add(heartbeat->catching_up, &soon);
}

/* free keeps what lies between blocks that are still in use, which after a crowd is most of it. */
static void give_back_memory(struct heartbeat *heartbeat)
{
    size_t in_use = heartbeat->parts->registry.counts[IN_USE];
    heartbeat->most_in_use = (size_t)fl_max(heartbeat->most_in_use, in_use);
    bool is_falling = in_use < heartbeat->last_in_use;
    heartbeat->last_in_use = in_use;
    if (!is_falling && heartbeat->most_in_use > 2 * in_use + FEW_LOCKS) {
        malloc_trim(0);
        heartbeat->most_in_use = in_use;
    }
}

static void on_tick(evutil_socket_t unused, short what, void *context)
{
    struct heartbeat *heartbeat = context;
    struct parts *parts = heartbeat->parts;
    bool ends_second = ++heartbeat->ticks % TICKS_A_SECOND == 0;
    if (ends_second) {
        endpoint_restore(&parts->endpoint);
        ledger_close_second(&parts->ledger);
        give_back_memory(heartbeat);
    }
    endpoint_resume(&parts->endpoint);
    registry_read_changes(&parts->registry, ends_second);
    catch_up(unused, what, heartbeat);
    uint64_t now = fl_now();
    bool was_busy = parts->registry.counts[IN_USE] || parts->server.connections.list;
    registry_sweep(&parts->registry, ends_second);
    if (heartbeat->ticks % TICKS_BETWEEN_DEADLOCK_LOOKS == 0)
        registry_look_for_deadlocks(&parts->registry, now);
    viewers_tick(&parts->server.viewers);
    output_flush(0);
    if (was_busy)
        heartbeat->busy_ns = now;
    bool is_idle = parts->idle_ns && fl_elapsed(heartbeat->busy_ns, now) > parts->idle_ns;
    if (!heartbeat->is_ending && (is_idle || endpoint_is_wanted(&parts->endpoint)))
        event_base_loopbreak(parts->events);
}

static void on_stop(evutil_socket_t unused, short what, void *events)
{
    (void)unused, (void)what;
    event_base_loopbreak(events);
}

/* As under nohup. */
static bool is_ignored(int number)
{
    struct sigaction action;
    return sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN;
}

static void audit_what_is_left(struct parts *parts)
{
    uint64_t stopped_ns = fl_now();
    registry_read_changes(&parts->registry, true);
    while (!registry_catch_up(&parts->registry)) {
    }
    /* A peer is accepted in one round, and read in the next. */
    for (int i = 0; i < FINAL_SWEEPS; i++) {
        bool all_accepted = !endpoint_has_queue(&parts->endpoint);
        fl_nap(FL_MILLISECOND);
        event_base_loop(parts->events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
        registry_sweep(&parts->registry, false);
        if (all_accepted && registry_covers(&parts->registry, NULL, stopped_ns))
            return;
    }
}

int heartbeat_run(struct parts *parts)
{
    struct heartbeat heartbeat = {.parts = parts, .busy_ns = fl_now()};
    heartbeat.catching_up = must(evtimer_new(parts->events, catch_up, &heartbeat));
    struct timeval tick = timeval_of(TICK);
    struct event *standing[] = {
        event_new(parts->events, -1, EV_PERSIST, on_tick, &heartbeat),
        evsignal_new(parts->events, SIGTERM, on_stop, parts->events),
        evsignal_new(parts->events, SIGINT, on_stop, parts->events),
        is_ignored(SIGHUP) ? NULL : evsignal_new(parts->events, SIGHUP, on_stop, parts->events),
    };
    size_t standing_count = sizeof standing / sizeof standing[0] - is_ignored(SIGHUP);
    for (size_t i = 0; i < standing_count; i++)
        event_add(must(standing[i]), i == 0 ? &tick : NULL);
    sigset_t stoppers;
    sigemptyset(&stoppers);
    sigaddset(&stoppers, SIGTERM);
    sigaddset(&stoppers, SIGINT);
    sigaddset(&stoppers, SIGHUP);
    int status = endpoint_take(&parts->endpoint);
    if (status == 0) {
        parts->on_listening(parts);
        changes_listen(&parts->registry.changes);
        registry_read_changes(&parts->registry, true);
        catch_up(-1, 0, &heartbeat);
        sigprocmask(SIG_UNBLOCK, &stoppers, NULL);
        event_base_dispatch(parts->events);
        heartbeat.is_ending = true;
        audit_what_is_left(parts);
    }
    /* Freeing these restores the default, so a second signal must not cut the farewell short. */
    sigprocmask(SIG_BLOCK, &stoppers, NULL);
    for (size_t i = 0; i < standing_count; i++)
        event_free(standing[i]);
    event_free(heartbeat.catching_up);
    return status;
}

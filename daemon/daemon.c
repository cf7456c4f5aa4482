/* The event loop and its heartbeat. */
#include "daemon/daemon.h"

#include <err.h>
#include <signal.h>
#include <sys/resource.h>

#include "daemon/connection.h"
#include "daemon/deadlock.h"
#include "daemon/listener.h"
#include "daemon/output.h"
#include "daemon/registry.h"
#include "daemon/senders.h"
#include "daemon/viewers.h"
#include "proto/memory.h"
#include "shm/clock.h"
#include "shm/fault_guard.h"

#define TICK (100 * FL_MILLISECOND)

enum {
    TICKS_A_SECOND = 10,
    TICKS_BETWEEN_DEADLOCK_LOOKS = 5,
    FINAL_SWEEPS = 100,
    FINAL_PATIENCE_MS = 500,
};

struct service {
    struct daemon daemon;
    struct listener listener;
    unsigned ticks;
};

static void on_tick(evutil_socket_t unused, short what, void *context)
{
    (void)unused, (void)what;
    struct service *service = context;
    if (++service->ticks % TICKS_A_SECOND == 0) {
        listener_restore(&service->listener);
        registry_scan(&service->daemon);
        registry_close_second(&service->daemon);
    }
    listener_resume(&service->listener);
    uint64_t now = fl_now();
    registry_sweep(&service->daemon);
    if (service->ticks % TICKS_BETWEEN_DEADLOCK_LOOKS == 0)
        deadlock_look(&service->daemon, now);
    viewers_tick(&service->daemon);
    output_flush(0);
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

static struct event_base *new_event_base(void)
{
    struct event_config *config = must(event_config_new());
    /* A dead holder's byte lock goes microseconds after its socket; so must our second look. */
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
    struct event_base *events = must(event_base_new_with_config(config));
    event_config_free(config);
    return events;
}

static void prepare_process(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    signal(SIGPIPE, SIG_IGN);
    fl_fault_guard_install();
    fl_clock_calibrate();
}

static void audit_what_is_left(struct daemon *daemon)
{
    uint64_t stopped_ns = fl_now();
    registry_scan(daemon);
    for (int i = 0; i < FINAL_SWEEPS && (i == 0 || !registry_covers(daemon, stopped_ns)); i++) {
        fl_nap(FL_MILLISECOND);
        event_base_loop(daemon->events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
        registry_sweep(daemon);
    }
}

int daemon_serve(struct fl_namespace space, struct thresholds thresholds)
{
    prepare_process();
    struct service service = {.daemon = {.space = space,
                                         .thresholds = thresholds,
                                         .events = new_event_base(),
                                         .started_ns = fl_now()}};
    struct daemon *daemon = &service.daemon;
    struct timeval tick = timeval_of(TICK);
    struct event *standing[] = {
        event_new(daemon->events, -1, EV_PERSIST, on_tick, &service),
        evsignal_new(daemon->events, SIGTERM, on_stop, daemon->events),
        evsignal_new(daemon->events, SIGINT, on_stop, daemon->events),
        is_ignored(SIGHUP) ? NULL : evsignal_new(daemon->events, SIGHUP, on_stop, daemon->events),
    };
    size_t standing_count = sizeof standing / sizeof standing[0] - is_ignored(SIGHUP);
    for (size_t i = 0; i < standing_count; i++)
        event_add(must(standing[i]), i == 0 ? &tick : NULL);
    viewers_start(daemon);

    int status = listener_open(&service.listener, daemon);
    if (status == 0) {
        warnx("auditing namespace %s", space.name);
        registry_scan(daemon);
        event_base_dispatch(daemon->events);
        audit_what_is_left(daemon);
        connections_finish(daemon);
        senders_finish(daemon);
        registry_finish(daemon);
        listener_close(&service.listener);
        output_flush(FINAL_PATIENCE_MS);
    }
    viewers_stop(daemon);
    for (size_t i = 0; i < standing_count; i++)
        event_free(standing[i]);
    event_base_free(daemon->events);
    return status;
}

#include "client/dashboard/subscription.h"

#include <signal.h>

#include "proto/memory/memory.h"

enum {
    PERIOD_MS = 500,
    QUEUE_LIMIT = 4,
};

static const struct timeval at_once = {0};
static const struct timeval redial_delay = {.tv_usec = 500000};
static const struct timeval silence_limit = {.tv_sec = 4};

static void on_event(evutil_socket_t socket, short what, void *context);

static void await(struct subscription *subscription, const struct timeval *timeout)
{
    int socket = subscription->link.socket;
    if (subscription->event)
        event_free(subscription->event);
    subscription->event =
        must(event_new(subscription->events, socket, socket >= 0 ? EV_READ | EV_PERSIST : 0,
                       on_event, subscription));
    event_add(subscription->event, timeout);
}

static bool subscribe(struct subscription *subscription)
{
    Fairlock__View view = FAIRLOCK__VIEW__INIT;
    view.focus = fl_bytes_of(subscription->focus);
    view.timeline = subscription->timeline;
    view.queue_limit = QUEUE_LIMIT;
    view.filter = fl_bytes_of(subscription->wish.filter);
    view.order = (char *)order_names[subscription->wish.order];
    view.limit = subscription->wish.limit;
    view.with_removed = true;
    return link_subscribe(&subscription->link, &view, PERIOD_MS, false);
}

static void on_event(evutil_socket_t socket, short what, void *context)
{
    struct subscription *subscription = context;
    struct link *link = &subscription->link;
    uint64_t before = link->status_count;
    if (socket < 0 && link_open(link, subscription->space) && subscribe(subscription)) {
        await(subscription, &silence_limit);
    } else if (what & EV_READ && link_read(link)) {
        if (link->status_count != before)
            subscription->on_status(&link->status, subscription->context);
    } else {
        event_del(subscription->event);
        link_close(link);
        await(subscription, &redial_delay);
        subscription->on_status(NULL, subscription->context);
    }
}

void subscription_start(struct subscription *subscription)
{
    subscription->link = (struct link){.socket = -1};
    subscription->event = NULL;
    await(subscription, &at_once);
}

void subscription_renew(struct subscription *subscription)
{
    if (subscription->link.socket >= 0)
        subscribe(subscription);
}

const struct status *subscription_status(const struct subscription *subscription)
{
    return subscription->link.status_count ? &subscription->link.status : NULL;
}

void subscription_stop(struct subscription *subscription)
{
    event_free(subscription->event);
    link_close(&subscription->link);
}

static void on_ending(evutil_socket_t number, short what, void *events)
{
    (void)number, (void)what;
    event_base_loopbreak(events);
}

static const int ending_signals[] = {SIGINT, SIGTERM, SIGHUP};

void defer_endings(bool deferred)
{
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < sizeof ending_signals / sizeof *ending_signals; i++)
        sigaddset(&set, ending_signals[i]);
    sigprocmask(deferred ? SIG_BLOCK : SIG_UNBLOCK, &set, NULL);
}

void run_until_told(struct event_base *events)
{
    struct event *endings[sizeof ending_signals / sizeof *ending_signals];
    for (size_t i = 0; i < sizeof ending_signals / sizeof *ending_signals; i++) {
        endings[i] = must(evsignal_new(events, ending_signals[i], on_ending, events));
        event_add(endings[i], NULL);
    }
    defer_endings(false);
    event_base_dispatch(events);
    for (size_t i = 0; i < sizeof ending_signals / sizeof *ending_signals; i++)
        event_free(endings[i]);
}

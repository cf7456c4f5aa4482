#include "client/dashboard/routes.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/keyvalq_struct.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/dashboard/metrics.h"
#include "client/dashboard/subscription.h"
#include "client/dashboard/update.h"
#include "proto/memory/memory.h"
#include "shm/os/clock.h"

#define NONCE_MARK "@NONCE@"

enum {
    MOST_STREAMS = 64,
    RANKED_FOR_A_PAGE = 300, /* more than it lists, so that findings show beside many in use */
    STALLED_SECONDS = 30,
    HTTP_UNAUTHORIZED = 401,
    HTTP_FORBIDDEN_HOST = 403,
};

extern const unsigned char dashboard_page[];

/* A request that is answered from the daemon: once for a scrape, or for as long as a page is open.
 */
struct pending {
    struct site *site;
    struct evhttp_request *request;
    struct subscription subscription;
    bool is_stream;
};

static void set_header(struct evhttp_request *request, const char *name, const char *value)
{
    evhttp_add_header(evhttp_request_get_output_headers(request), name, value);
}

static void send_reply(struct evhttp_request *request, int code, const char *type)
{
    struct evbuffer *body = evhttp_request_get_output_buffer(request);
    if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD)
        evbuffer_drain(body, evbuffer_get_length(body));
    set_header(request, "Content-Type", type);
    evhttp_send_reply(request, code, NULL, NULL);
}

static void refuse(struct evhttp_request *request, int code, const char *reason)
{
    evbuffer_add_printf(evhttp_request_get_output_buffer(request), "%s\n", reason);
    send_reply(request, code, "text/plain; charset=utf-8");
}

static void send_page(struct evhttp_request *request)
{
    char nonce[SECRET_SIZE];
    char policy[256];
    make_secret(nonce);
    snprintf(policy, sizeof policy,
             "default-src 'none'; script-src 'nonce-%s'; style-src 'nonce-%s'; img-src data:; "
             "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
             nonce, nonce);
    set_header(request, "Content-Security-Policy", policy);
    struct evbuffer *body = evhttp_request_get_output_buffer(request);
    const char *rest = (const char *)dashboard_page;
    for (const char *mark; (mark = strstr(rest, NONCE_MARK)); rest = mark + strlen(NONCE_MARK))
        evbuffer_add_printf(body, "%.*s%s", (int)(mark - rest), rest, nonce);
    evbuffer_add(body, rest, strlen(rest));
    send_reply(request, HTTP_OK, "text/html; charset=utf-8");
}

static void finish(struct pending *pending)
{
    pending->site->open_streams -= pending->is_stream;
    subscription_stop(&pending->subscription);
    free(pending);
}

static void on_closed(struct evhttp_connection *connection, void *context)
{
    (void)connection;
    struct pending *pending = context;
    /* libevent leaves an unfinished request to us when its peer has gone. */
    if (!evhttp_request_get_connection(pending->request))
        evhttp_request_free(pending->request);
    finish(pending);
}

static struct bufferevent *channel_of(struct evhttp_request *request)
{
    return evhttp_connection_get_bufferevent(evhttp_request_get_connection(request));
}

static void send_metrics(const struct status *status, void *context)
{
    struct pending *pending = context;
    struct evhttp_request *request = pending->request;
    evhttp_connection_set_closecb(evhttp_request_get_connection(request), NULL, NULL);
    write_metrics(evhttp_request_get_output_buffer(request), status, &pending->subscription.wish);
    finish(pending);
    send_reply(request, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8");
}

static void send_event(const struct status *status, void *context)
{
    struct pending *pending = context;
    /* A viewer that has not taken the last update skips this one. */
    if (evbuffer_get_length(bufferevent_get_output(channel_of(pending->request))) > 0)
        return;
    char *line =
        json_line(update_for_page(status, pending->site->space.name, pending->subscription.focus,
                                  &pending->subscription.wish));
    struct evbuffer *event = must(evbuffer_new());
    evbuffer_add_printf(event, "data: %s\n\n", line);
    evhttp_send_reply_chunk(pending->request, event);
    evbuffer_free(event);
    free(line);
}

static struct pending *await_daemon(struct site *site, struct evhttp_request *request,
                                    void (*on_status)(const struct status *, void *))
{
    struct pending *pending = must(malloc(sizeof *pending));
    *pending = (struct pending){.site = site,
                                .request = request,
                                .subscription = {.events = site->events,
                                                 .space = &site->space,
                                                 .on_status = on_status,
                                                 .context = pending}};
    evhttp_connection_set_closecb(evhttp_request_get_connection(request), on_closed, pending);
    subscription_start(&pending->subscription);
    return pending;
}

static void start_stream(struct site *site, struct evhttp_request *request, struct evkeyvalq *query)
{
    const char *key = evhttp_find_header(query, "lock");
    const char *filter = evhttp_find_header(query, "filter");
    char focus[FL_MAX_NAME + 1] = "";
    if (key && !name_from_key(key, focus)) {
        refuse(request, HTTP_BADREQUEST, "lock must be a name's bytes in hexadecimal.");
    } else if (site->open_streams >= MOST_STREAMS) {
        refuse(request, HTTP_SERVUNAVAIL, "64 pages are open already.");
    } else if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD) {
        send_reply(request, HTTP_OK, "text/event-stream");
    } else {
        struct pending *pending = await_daemon(site, request, send_event);
        pending->is_stream = pending->subscription.timeline = true;
        site->open_streams++;
        memcpy(pending->subscription.focus, focus, sizeof focus);
        struct wish *wish = &pending->subscription.wish;
        snprintf(wish->filter, sizeof wish->filter, "%s", filter ? filter : "");
        wish->limit = *focus ? 1 : RANKED_FOR_A_PAGE;
        set_header(request, "Content-Type", "text/event-stream");
        evhttp_send_reply_start(request, HTTP_OK, NULL);
        /* A viewer has nothing more to say, but it must keep reading. */
        bufferevent_set_timeouts(channel_of(request), NULL, &(struct timeval){STALLED_SECONDS, 0});
        bufferevent_setwatermark(channel_of(request), EV_READ, 0, 1);
    }
}

static uint64_t milliseconds_in(struct evkeyvalq *query, const char *key)
{
    const char *text = evhttp_find_header(query, key);
    return fl_min(text ? strtoull(text, NULL, 10) : 0, INT64_MAX / FL_MILLISECOND) * FL_MILLISECOND;
}

static void send_history(struct site *site, struct evhttp_request *request, struct evkeyvalq *query)
{
    const char *key = evhttp_find_header(query, "name");
    char name[FL_MAX_NAME + 1];
    if (!key || !*key || !name_from_key(key, name)) {
        refuse(request, HTTP_BADREQUEST, "name must be a name's bytes in hexadecimal.");
        return;
    }
    Fairlock__Question question = FAIRLOCK__QUESTION__INIT;
    question.lock = fl_bytes_of(name);
    question.since_at = milliseconds_in(query, "since");
    question.until_at = milliseconds_in(query, "until");
    question.failed = evhttp_find_header(query, "failed") != NULL;
    char *line = json_line(history_for_page(&site->space, question));
    evbuffer_add(evhttp_request_get_output_buffer(request), line, strlen(line));
    free(line);
    send_reply(request, HTTP_OK, "application/json");
}

static void route_admitted(struct site *site, struct evhttp_request *request, const char *path,
                           struct evkeyvalq *query)
{
    if (!(evhttp_request_get_command(request) & (EVHTTP_REQ_GET | EVHTTP_REQ_HEAD))) {
        set_header(request, "Allow", "GET, HEAD");
        refuse(request, HTTP_BADMETHOD, "The dashboard is read-only.");
    } else if (strcmp(path, "/") == 0) {
        send_page(request);
    } else if (strcmp(path, "/events") == 0) {
        start_stream(site, request, query);
    } else if (strcmp(path, "/history") == 0) {
        send_history(site, request, query);
    } else if (strcmp(path, "/metrics") == 0) {
        await_daemon(site, request, send_metrics)->subscription.wish.limit = site->metrics_locks;
    } else {
        refuse(request, HTTP_NOTFOUND, "There are /, /events, /history and /metrics.");
    }
}

void route_request(struct evhttp_request *request, void *context)
{
    struct site *site = context;
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(request);
    const char *path = evhttp_uri_get_path(uri);
    const char *query_text = evhttp_uri_get_query(uri);
    struct evkeyvalq *headers = evhttp_request_get_input_headers(request);
    struct evkeyvalq query;
    evhttp_parse_query_str(query_text ? query_text : "", &query);
    set_header(request, "Cache-Control", "no-store");
    set_header(request, "Referrer-Policy", "no-referrer");
    set_header(request, "X-Content-Type-Options", "nosniff");
    if (!gate_knows_host(&site->gate, evhttp_find_header(headers, "Host"))) {
        refuse(request, HTTP_FORBIDDEN_HOST, "Unknown Host. Add it with --allow-host.");
    } else if (!gate_accepts_token(&site->gate, evhttp_find_header(headers, "Authorization"),
                                   evhttp_find_header(&query, "token"))) {
        set_header(request, "WWW-Authenticate", "Bearer");
        refuse(request, HTTP_UNAUTHORIZED,
               "Open the URL that `fairlock dashboard` printed, or send its token as a Bearer.");
    } else {
        route_admitted(site, request, path ? path : "", &query);
    }
    evhttp_clear_headers(&query);
}

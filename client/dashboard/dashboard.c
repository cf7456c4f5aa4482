/* `fairlock dashboard`: its options and its listening socket. */
#include <err.h>
#include <event2/listener.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "client/dashboard/commands.h"
#include "client/dashboard/routes.h"
#include "client/dashboard/subscription.h"
#include "proto/memory/memory.h"
#include "proto/text/arguments.h"
#include "proto/text/text.h"
#include "shm/os/clock.h"

#define DEFAULT_ADDRESS "127.0.0.1:9747"

static const char help[] =
    "Usage: fairlock dashboard [OPTIONS]\n"
    "\n"
    "Serve a live, read-only page of every lock, and /metrics for Prometheus, from a running\n"
    "fairlockd. Prints the URL to open, which holds the token.\n"
    "\n"
    "  --listen ADDRESS:PORT  where to listen (" DEFAULT_ADDRESS "); port 0 picks a free one\n"
    "  --token-file F         take the token from F, or create F with a new one\n"
    "  --allow-host NAME      also answer to this host name; may be repeated\n"
    "  --metrics-locks N      how many locks get series of their own in /metrics (500)\n"
    "  --namespace NAME       instead of $FAIRLOCK_NAMESPACE or your private namespace\n"
    "\n"
    "Example:\n"
    "  fairlock dashboard --token-file ~/.fairlock-token\n";

enum {
    OPTION_LISTEN = OPTION_FIRST_LONG,
    OPTION_TOKEN_FILE,
    OPTION_ALLOW_HOST,
    OPTION_METRICS_LOCKS,
    LONGEST_HEADERS = 16384,
    IDLE_SECONDS = 30,
};

static struct addrinfo *parse_address(const char *text)
{
    const char *colon = strrchr(text, ':');
    const char *port = colon ? colon + 1 : "";
    bool bracketed = colon && *text == '[' && colon[-1] == ']';
    char host[64];
    snprintf(host, sizeof host, "%.*s", colon ? (int)(colon - text) - 2 * bracketed : 0,
             text + bracketed);
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
                             .ai_socktype = SOCK_STREAM};
    struct addrinfo *address;
    if (!*port || strtoul(port, NULL, 10) > UINT16_MAX ||
        getaddrinfo(strcmp(host, "localhost") == 0 ? "127.0.0.1" : host, port, &hints, &address))
        usage_error("--listen takes a numeric address and a port, such as " DEFAULT_ADDRESS
                    " or [::1]:9747, not '%s'",
                    text);
    return address;
}

/* Out of descriptors, most likely. The socket stays readable, so without this we would spin. */
static void on_accept_error(struct evconnlistener *listener, void *context)
{
    (void)listener, (void)context;
    fl_nap(100 * FL_MILLISECOND);
}

static struct evconnlistener *listen_on(struct event_base *events, const char *text)
{
    struct addrinfo *address = parse_address(text);
    struct evconnlistener *listener = evconnlistener_new_bind(
        events, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE, -1,
        address->ai_addr, (int)address->ai_addrlen);
    if (!listener)
        err(EX_UNAVAILABLE, "cannot listen on %s", printable(text).text);
    freeaddrinfo(address);
    evconnlistener_set_error_cb(listener, on_accept_error);
    return listener;
}

static void announce(struct site *site, struct evconnlistener *listener)
{
    struct sockaddr_storage address;
    socklen_t size = sizeof address;
    char host[NI_MAXHOST];
    char port[NI_MAXSERV];
    if (getsockname(evconnlistener_get_fd(listener), (struct sockaddr *)&address, &size) != 0 ||
        getnameinfo((struct sockaddr *)&address, size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV) != 0)
        err(EX_OSERR, "cannot tell where we are listening");
    site->gate.loopback_only = is_loopback(host);
    if (!site->gate.loopback_only)
        warnx("other machines can connect, and plain HTTP shows the token to the network");
    char *token = must(evhttp_uriencode(site->gate.token, -1, false));
    bool six = strchr(host, ':');
    printf("http://%s%s%s:%s/?token=%s\n", six ? "[" : "", host, six ? "]" : "", port, token);
    fflush(stdout);
    free(token);
}

static void serve(struct site *site, struct evconnlistener *listener)
{
    struct evhttp *http = must(evhttp_new(site->events));
    must(evhttp_bind_listener(http, listener));
    evhttp_set_allowed_methods(http, UINT16_MAX); /* so that we do the refusing */
    evhttp_set_max_headers_size(http, LONGEST_HEADERS);
    evhttp_set_max_body_size(http, LONGEST_HEADERS);
    evhttp_set_timeout(http, IDLE_SECONDS);
    evhttp_set_gencb(http, route_request, site);
    /* Whoever has read the URL may end us at once. */
    defer_endings(true);
    announce(site, listener);
    run_until_told(site->events);
    evhttp_free(http);
}

int command_dashboard(int count, char **words)
{
    static const struct option options[] = {
        {"listen", required_argument, NULL, OPTION_LISTEN},
        {"token-file", required_argument, NULL, OPTION_TOKEN_FILE},
        {"allow-host", required_argument, NULL, OPTION_ALLOW_HOST},
        {"metrics-locks", required_argument, NULL, OPTION_METRICS_LOCKS},
        {0},
    };
    struct command_line line = {
        .count = count, .words = words, .help = help, .long_options = options};
    static struct site site = {.metrics_locks = 500};
    const char *address = DEFAULT_ADDRESS;
    const char *token_file = NULL;
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == OPTION_LISTEN)
            address = optarg;
        else if (option == OPTION_TOKEN_FILE)
            token_file = optarg;
        else if (option == OPTION_METRICS_LOCKS)
            site.metrics_locks = (uint32_t)number_option(&line, 1, 1000000);
        else if (site.gate.host_count < MOST_HOSTS)
            site.gate.hosts[site.gate.host_count++] = optarg;
        else
            usage_error("--allow-host can be given at most %d times", MOST_HOSTS);
    }
    expect_no_operands(&line);
    site.space = chosen_namespace();
    gate_load_token(&site.gate, token_file);
    site.events = must(event_base_new());
    serve(&site, listen_on(site.events, address));
    event_base_free(site.events);
    return 0;
}

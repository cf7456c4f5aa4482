#include "client/etcd/addresses.h"

#include <netdb.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "client/etcd/lease.h"

/* Static, since a look-up cannot be ended, and may outlast whoever wanted it. */
static struct look_up {
    const char *port;
    uint64_t ended_at; /* or 0 */
    struct addresses known;
    bool is_running;
    char host[sizeof *(struct access){0}.endpoints];
} look_ups[MOST_ENDPOINTS];

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static struct addresses describe(const struct look_up *each, const struct addrinfo *found)
{
    struct addresses all = {0};
    size_t length = (size_t)sprintf(all.text, "%s:%s", each->host, each->port);
    char number[64];
    for (char before = ':'; found && length + sizeof number + 4 < sizeof all.text;
         found = found->ai_next) {
        if (getnameinfo(found->ai_addr, found->ai_addrlen, number, sizeof number, NULL, 0,
                        NI_NUMERICHOST) != 0 ||
            strchr(number, '%')) /* libcurl would refuse them all for one with a zone */
            continue;
        length += (size_t)sprintf(all.text + length, strchr(number, ':') ? "%c[%s]" : "%c%s",
                                  before, number);
        before = ',';
    }
    return all;
}

static void *look(void *context)
{
    struct look_up *each = context;
    struct addrinfo *found = NULL;
    int error =
        getaddrinfo(each->host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    pthread_mutex_lock(&mutex);
    if (!error)
        each->known = describe(each, found);
    each->known.problem = error ? gai_strerror(error) : NULL;
    each->known.is_awaited = each->is_running = false;
    each->ended_at = lease_now();
    pthread_mutex_unlock(&mutex);
    if (found)
        freeaddrinfo(found);
    return NULL;
}

static void begin(struct look_up *each, const char *endpoint)
{
    if (!each->port) {
        snprintf(each->host, sizeof each->host, "%s", strstr(endpoint, "://") + strlen("://"));
        char *colon = strrchr(each->host, ':');
        *colon = '\0';
        each->port = colon + 1;
    }
    bool is_number = *each->host == '[' || !each->host[strspn(each->host, "0123456789.")];
    pthread_t thread;
    each->is_running = !is_number && pthread_create(&thread, NULL, look, each) == 0;
    each->known.is_awaited = each->is_running && !each->ended_at;
    if (each->is_running)
        pthread_detach(thread);
}

void addresses_refresh(const struct access *access, uint64_t age_ns)
{
    pthread_mutex_lock(&mutex);
    for (size_t i = 0; i < access->count; i++) {
        struct look_up *each = &look_ups[i];
        if (!each->is_running && (!each->ended_at || lease_now() - each->ended_at > age_ns))
            begin(each, access->endpoints[i]);
    }
    pthread_mutex_unlock(&mutex);
}

struct addresses addresses_of(size_t endpoint)
{
    pthread_mutex_lock(&mutex);
    struct addresses known = look_ups[endpoint].known;
    pthread_mutex_unlock(&mutex);
    return known;
}

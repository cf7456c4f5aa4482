#include "client/etcd/standing.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "proto/text/text.h"

void describe_standing(const struct session *session, char text[LONGEST_NOTICE])
{
    struct entries requests = session->queue.requests;
    size_t holders = 0;
    while (holders < requests.count && has_room(requests, &requests.items[holders]))
        holders++;
    const struct entry *first = requests.items;
    int length =
        sprintf(text, "place %zu of %zu; held by ",
                (size_t)(session_request(session) - first) + 1 - holders, requests.count - holders);
    if (first->value)
        length += sprintf(text + length, "pid %" PRId64 " on %.256s (%.1024s)",
                          entry_number(first, "pid"), printable(entry_text(first, "host")).text,
                          printable(entry_text(first, "label")).text);
    else
        length += sprintf(text + length, "another program, as %.256s", printable(first->id).text);
    if (holders > 1)
        sprintf(text + length, " and %zu more", holders - 1);
}

const struct entry *find_disagreement(const struct session *session)
{
    uint32_t permits = session->wish->permits;
    for (const struct entry *each = session->queue.requests.items; each < session_request(session);
         each++) {
        if (permits > 1 && each->permits > 1 && each->permits != permits)
            return each;
    }
    return NULL;
}

static bool is_of_own_job(const struct entry *request)
{
    const char *leases = getenv(LEASES_VARIABLE);
    return leases && request->value && *request->id && strstr(leases, request->id);
}

bool waits_for_own_job(const struct session *session)
{
    /* Our job's requests stay for as long as we wait, and so do those that they keep out. */
    const struct entry *own = session_request(session);
    struct arena arena = {0};
    struct entries stuck = {arena_array(&arena, session->queue.requests.count, sizeof *own), 0};
    for (const struct entry *each = session->queue.requests.items; each < own; each++) {
        if (is_of_own_job(each) || !has_room(stuck, each))
            stuck.items[stuck.count++] = *each;
    }
    bool is_stuck = !has_room(stuck, own);
    arena_free(&arena);
    return is_stuck;
}

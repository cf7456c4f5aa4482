/* `fairlock status --etcd`. */
#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "client/etcd/cluster.h"
#include "client/etcd/commands.h"
#include "client/etcd/lease.h"
#include "client/etcd/queue.h"
#include "proto/frame.h"
#include "proto/text/arguments.h"
#include "proto/text/json.h"
#include "proto/text/table.h"
#include "proto/text/text.h"

enum {
    KEYS_AT_A_TIME = 5000
};

static void exit_if_hopeless(const struct cluster *cluster)
{
    if (cluster_verdict(cluster))
        errx(cluster_verdict(cluster), "%s", cluster->cause);
}

/* Adds the lock that the key belongs to, if it looks like a lock's. */
static void add_name(json_t *names, const Etcd__Pair *pair)
{
    char key[FL_MAX_NAME + 32];
    char ending[32];
    if (!fl_bytes_copy(pair->key, key, sizeof key))
        return;
    snprintf(ending, sizeof ending, QUEUE_FOLDER "%" PRIx64, (uint64_t)pair->lease);
    char *slash = strrchr(key, '/');
    char *end =
        pair->lease && slash && strcmp(slash, ending) == 0 ? slash : strstr(key, MARK_FOLDER);
    if (end && end > key)
        json_object_setn_new_nocheck(names, key, (size_t)(end - key), json_true());
}

static void find_names(struct cluster *cluster, json_t *names)
{
    struct arena cursors = {0};
    Etcd__Range all = ETCD__RANGE__INIT;
    all.key = all.end = (ProtobufCBinaryData){1, (uint8_t *)""};
    all.keys_only = true;
    all.limit = KEYS_AT_A_TIME;
    for (bool more = true; more;) {
        struct arena arena = {0};
        const Etcd__Found *found;
        while (!(
            found = cluster_call(cluster, "KV/Range", &all.base, &etcd__found__descriptor, &arena)))
            exit_if_hopeless(cluster);
        for (size_t i = 0; i < found->n_pairs; i++)
            add_name(names, found->pairs[i]);
        more = found->more && found->n_pairs;
        if (more) {
            ProtobufCBinaryData last = found->pairs[found->n_pairs - 1]->key;
            all.key = (ProtobufCBinaryData){
                last.len + 1, memcpy(arena_array(&cursors, last.len + 1, 1), last.data, last.len)};
        }
        arena_free(&arena);
    }
    arena_free(&cursors);
}

/* By the clocks of two hosts. */
static json_int_t nanoseconds_between(const struct entry *first, const struct entry *second)
{
    uint64_t until_ms = second ? (uint64_t)entry_number(second, "since_ms")
                               : fl_read_clock(CLOCK_REALTIME) / FL_MILLISECOND;
    if (!first || !first->value)
        return 0;
    return (json_int_t)(fl_elapsed((uint64_t)entry_number(first, "since_ms"), until_ms) *
                            FL_MILLISECOND &
                        INT64_MAX);
}

/* `request` may be the mark of an orphan. */
static json_t *member_of(const struct queue *queue, const struct entry *request)
{
    const struct entry *mark = entry_with_id(queue->marks, request->id);
    json_t *numbers = mark ? json_object_get(mark->value, "numbers") : NULL;
    uint64_t until_ms =
        (uint64_t)entry_number(request, "min_hold_until_ms") % (INT64_MAX / FL_MILLISECOND);
    uint64_t left_ns = fl_elapsed(fl_read_clock(CLOCK_REALTIME), until_ms * FL_MILLISECOND);
    char own_lease[17];
    snprintf(own_lease, sizeof own_lease, "%" PRIx64, (uint64_t)request->lease);
    return json_pack("{s:s,s:I,s:s,s:s,s:i,s:o,s:I,s:I,s:o,s:I}", "host",
                     entry_text(request, "host"), "pid", (json_int_t)entry_number(request, "pid"),
                     "label", entry_text(request, "label"), "mode", mode_text(request->shared),
                     "take", request->take, "permit_numbers",
                     numbers ? json_incref(numbers) : json_array(), "waited_ns",
                     nanoseconds_between(request, mark), "held_ns", nanoseconds_between(mark, NULL),
                     "lease", bytes_to_json(fl_bytes_of(until_ms ? own_lease : request->id)),
                     "min_hold_left_ns", (json_int_t)(until_ms ? fl_max(left_ns, 1) : 0));
}

/* NULL if it has no keys. */
static json_t *read_lock(struct cluster *cluster, const char *name)
{
    struct arena arena = {0};
    struct queue queue = {0};
    const Etcd__Verdict *verdict;
    while (!(verdict = queue_read(cluster, name, &arena)))
        exit_if_hopeless(cluster);
    queue_take(&queue, verdict, name);
    bool is_consistent = !queue.death;
    for (size_t i = 0; i < queue.orphans.count; i++)
        is_consistent &= queue.orphans.items[i].shared;
    json_t *lock = NULL;
    if (queue.requests.count || queue.orphans.count || !is_consistent)
        lock = json_pack("{s:o,s:i,s:b,s:[],s:[],s:[]}", "name", bytes_to_json(fl_bytes_of(name)),
                         "permits", queue.requests.count ? queue.requests.items->permits : 1,
                         "consistent", is_consistent, "holders", "waiters", "vanished");
    for (size_t i = 0; i < queue.orphans.count; i++)
        json_array_append_new(json_object_get(lock, "vanished"),
                              member_of(&queue, &queue.orphans.items[i]));
    for (size_t i = 0; i < queue.requests.count; i++) {
        const struct entry *request = &queue.requests.items[i];
        json_array_append_new(
            json_object_get(lock, has_room(queue.requests, request) ? "holders" : "waiters"),
            member_of(&queue, request));
    }
    queue_free(&queue);
    arena_free(&arena);
    return lock;
}

static struct safe_text text_in(const json_t *object, const char *key, const char *otherwise)
{
    const char *text = json_string_value(json_object_get(object, key));
    return printable(text && *text ? text : otherwise);
}

static void add_rows(struct table *table, const json_t *lock, const char *role, const char *state)
{
    const json_t *members = json_object_get(lock, role);
    bool holding = strcmp(role, "waiters") != 0;
    for (size_t i = 0; i < json_array_size(members); i++) {
        const json_t *member = json_array_get(members, i);
        json_int_t pid = json_integer_value(json_object_get(member, "pid"));
        json_int_t ns =
            json_integer_value(json_object_get(member, holding ? "held_ns" : "waited_ns"));
        table_add(table, "%s", text_in(lock, "name", "").text);
        json_int_t left_ns = json_integer_value(json_object_get(member, "min_hold_left_ns"));
        if (left_ns)
            table_add(table, "--min-hold, %s left", duration_text((uint64_t)left_ns).text);
        else
            table_add(table, holding ? "%s" : "%s %zu", state, i + 1);
        table_add(table, "%s", text_in(member, "host", "-").text);
        table_add(table, pid ? "%lld" : "-", pid);
        table_add(table, "%s", text_in(member, "mode", "").text);
        table_add(table, "%s", pid ? duration_text((uint64_t)ns).text : "-");
        table_add(table, "%s",
                  text_in(member, "label", pid ? "" : "(another program, such as etcdctl)").text);
    }
}

static void print_locks(const json_t *locks, bool only_names)
{
    struct table table = table_new("LOCK", "STATE", "HOST", "PID", "MODE", "FOR", "LABEL", NULL);
    for (size_t i = 0; i < json_array_size(locks); i++) {
        const json_t *lock = json_array_get(locks, i);
        add_rows(&table, lock, "vanished", "vanished");
        add_rows(&table, lock, "holders", "holding");
        add_rows(&table, lock, "waiters", "waiting");
        if (only_names)
            puts(text_in(lock, "name", "").text);
        else if (json_is_false(json_object_get(lock, "consistent")))
            printf("%s: a holder did not finish, and no command has succeeded since.\n",
                   text_in(lock, "name", "").text);
    }
    if (!only_names && table.count == table.columns)
        puts("Nobody holds or waits in etcd.");
    if (only_names || table.count == table.columns)
        table_free(&table);
    else
        table_print(&table, "");
}

int show_status(const char *endpoints, const char *form, const char *name)
{
    static struct cluster cluster = {.first_patience_ns = FL_SECOND};
    const char *fault = access_read(&cluster.access, endpoints);
    if (fault)
        usage_error("%s", fault);
    json_t *names = json_object();
    json_t *locks = json_array();
    if (name)
        json_object_set_new_nocheck(names, name, json_true());
    else
        find_names(&cluster, names);
    for (void *each = json_object_iter(names); each; each = json_object_iter_next(names, each))
        json_array_append_new(locks, read_lock(&cluster, json_object_iter_key(each)));
    if (strcmp(form, "json") == 0)
        print_json(json_pack("{s:b,s:O}", "etcd", true, "locks", locks));
    else
        print_locks(locks, strcmp(form, "names") == 0);
    json_decref(locks);
    json_decref(names);
    cluster_close(&cluster);
    return finish_output(0);
}

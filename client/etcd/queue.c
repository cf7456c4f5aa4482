#include "client/etcd/queue.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/etcd/lease.h"

const char *key_in(struct arena *arena, const char *name, const char *folder, const char *id)
{
    char *key = arena_array(arena, strlen(name) + strlen(folder) + strlen(id) + 1, 1);
    sprintf(key, "%s%s%s", name, folder, id);
    return key;
}

void queue_ask(struct arena *arena, Etcd__Transaction *transaction, const char *name)
{
    struct keys requests = {key_in(arena, name, QUEUE_FOLDER, ""), true};
    struct keys marks = {key_in(arena, name, MARK_FOLDER, ""), true};
    always_do(transaction, reading(arena, range_of(arena, requests)));
    always_do(transaction, reading(arena, range_of(arena, marks)));
}

const Etcd__Verdict *queue_read(struct cluster *cluster, const char *name, struct arena *arena)
{
    Etcd__Transaction *transaction = transaction_new(arena);
    queue_ask(arena, transaction, name);
    Etcd__Verdict *verdict =
        cluster_call(cluster, TRANSACT, &transaction->base, &etcd__verdict__descriptor, arena);
    if (verdict || !cluster->lacks_space)
        return verdict;
    verdict = arena_message(arena, &etcd__verdict__descriptor);
    verdict->results = arena_array(arena, transaction->n_then, sizeof(Etcd__Result *));
    for (; verdict->n_results < transaction->n_then; verdict->n_results++) {
        Etcd__Range *range = transaction->then[verdict->n_results]->read;
        range->revision = verdict->header ? verdict->header->revision : 0;
        Etcd__Result *result = arena_message(arena, &etcd__result__descriptor);
        result->found =
            cluster_call(cluster, "KV/Range", &range->base, &etcd__found__descriptor, arena);
        if (!result->found)
            return NULL;
        verdict->results[verdict->n_results] = result;
        verdict->header = verdict->header ? verdict->header : result->found->header;
    }
    return verdict;
}

int64_t entry_number(const struct entry *entry, const char *key)
{
    return json_integer_value(json_object_get(entry->value, key));
}

const char *entry_text(const struct entry *entry, const char *key)
{
    const char *text = json_string_value(json_object_get(entry->value, key));
    return text ? text : "";
}

/* NULL for the key of another lock, such as NAME/sub. */
static const char *id_in(struct arena *arena, ProtobufCBinaryData key, size_t folder_length)
{
    if (key.len < folder_length || memchr(key.data + folder_length, '/', key.len - folder_length))
        return NULL;
    return memcpy(arena_array(arena, key.len - folder_length + 1, 1), key.data + folder_length,
                  key.len - folder_length);
}

static struct entry entry_of(const Etcd__Pair *pair, const char *id)
{
    struct entry entry = {.id = id,
                          .created = pair->create_revision,
                          .modified = pair->mod_revision,
                          .lease = pair->lease,
                          .permits = 1,
                          .take = 1};
    if (pair->value.len)
        entry.value = json_loadb((const char *)pair->value.data, pair->value.len, 0, NULL);
    int64_t permits = entry_number(&entry, "permits");
    int64_t take = entry_number(&entry, "take");
    if (entry_number(&entry, "fairlock") != 1 || take < 1 || take > permits ||
        permits > FL_MAX_CAPACITY) {
        json_decref(entry.value);
        entry.value = NULL;
        return entry;
    }
    entry.shared = strcmp(entry_text(&entry, "mode"), "shared") == 0;
    entry.permits = (uint32_t)permits;
    entry.take = (uint32_t)take;
    return entry;
}

static int by_arrival(const void *left, const void *right)
{
    const struct entry *a = left;
    const struct entry *b = right;
    return (a->created > b->created) - (a->created < b->created);
}

static struct entries entries_of(struct queue *queue, const Etcd__Found *found,
                                 size_t folder_length, bool are_marks)
{
    struct entries entries = {arena_array(&queue->arena, found->n_pairs + 1, sizeof(struct entry)),
                              0};
    for (size_t i = 0; i < found->n_pairs; i++) {
        const char *id = id_in(&queue->arena, found->pairs[i]->key, folder_length);
        if (id && are_marks && strcmp(id, DEATH_MARK) == 0)
            queue->death = found->pairs[i]->mod_revision;
        else if (id && (are_marks || found->pairs[i]->lease)) /* or else it is somebody's data */
            entries.items[entries.count++] = entry_of(found->pairs[i], id);
    }
    qsort(entries.items, entries.count, sizeof *entries.items, by_arrival);
    return entries;
}

bool queue_take(struct queue *queue, const Etcd__Verdict *verdict, const char *name)
{
    size_t count = verdict->n_results;
    if (!verdict->header || count < 2 || !verdict->results[count - 2]->found ||
        !verdict->results[count - 1]->found)
        return false;
    queue_free(queue);
    queue->revision = verdict->header->revision;
    queue->requests = entries_of(queue, verdict->results[count - 2]->found,
                                 strlen(name) + strlen(QUEUE_FOLDER), false);
    queue->marks = entries_of(queue, verdict->results[count - 1]->found,
                              strlen(name) + strlen(MARK_FOLDER), true);
    queue->orphans.items = arena_array(&queue->arena, queue->marks.count + 1, sizeof(struct entry));
    for (size_t i = 0; i < queue->marks.count; i++) {
        if (!entry_with_id(queue->requests, queue->marks.items[i].id))
            queue->orphans.items[queue->orphans.count++] = queue->marks.items[i];
    }
    return true;
}

void queue_note_deletion(struct queue *queue, const char *name, ProtobufCBinaryData key)
{
    struct entries *requests = &queue->requests;
    const char *id = id_in(&queue->arena, key, strlen(name) + strlen(QUEUE_FOLDER));
    struct entry *gone = id ? (struct entry *)entry_with_id(*requests, id) : NULL;
    if (!gone)
        return;
    json_decref(gone->value);
    memmove(gone, gone + 1, (size_t)(requests->items + --requests->count - gone) * sizeof *gone);
}

void queue_free(struct queue *queue)
{
    for (size_t i = 0; i < queue->requests.count; i++)
        json_decref(queue->requests.items[i].value);
    for (size_t i = 0; i < queue->marks.count; i++)
        json_decref(queue->marks.items[i].value);
    arena_free(&queue->arena);
    *queue = (struct queue){0};
}

const struct entry *entry_with_id(struct entries entries, const char *id)
{
    for (size_t i = 0; i < entries.count; i++) {
        if (strcmp(entries.items[i].id, id) == 0)
            return &entries.items[i];
    }
    return NULL;
}

bool has_room(struct entries requests, const struct entry *request)
{
    uint64_t taken = request->take;
    for (size_t i = 0; i < requests.count && requests.items[i].created < request->created; i++) {
        const struct entry *earlier = &requests.items[i];
        if (earlier->shared && request->shared)
            continue;
        taken += earlier->take;
        if (earlier->shared || request->shared || earlier->permits != request->permits ||
            taken > request->permits)
            return false;
    }
    return true;
}

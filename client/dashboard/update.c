#include "client/dashboard/update.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/dashboard/health.h"
#include "client/dashboard/past_json.h"
#include "shm/os/clock.h"

enum {
    MOST_ROWS = 100,
    MOST_MEMBERS = 50,
    MOST_PROCESSES = 100,
    MOST_TURNS = 2000,
    MOST_FINDINGS = 200,
    MOST_STEPS = 200,
};

bool name_from_key(const char *key, char name[FL_MAX_NAME + 1])
{
    size_t length = strlen(key);
    if (length % 2 || length / 2 > FL_MAX_NAME || strspn(key, "0123456789abcdef") != length)
        return false;
    for (size_t i = 0; i < length / 2; i++)
        name[i] = (char)strtoul((char[]){key[2 * i], key[2 * i + 1], '\0'}, NULL, 16);
    name[length / 2] = '\0';
    return true;
}

static json_t *key_of(ProtobufCBinaryData name)
{
    char key[2 * FL_MAX_NAME + 1] = "";
    for (size_t i = 0; i < name.len && i < FL_MAX_NAME; i++)
        sprintf(key + 2 * i, "%02x", name.data[i]);
    return json_string(key);
}

static json_t *row_of(const Fairlock__Lock *lock)
{
    const Fairlock__Audit *audit = lock->audit;
    struct health health = health_of(lock);
    json_t *row = json_pack(
        "{s:o,s:o,s:s,s:i,s:s,s:o,s:i,s:i,s:I,s:I,s:s,s:I,s:I,s:b}", "key",
        key_of(identity_of(lock)), "name", bytes_to_json(lock->name), "algorithm",
        printable(lock->algorithm).text, "severity", health.severity, "state",
        printable(health.word).text, "holder",
        message_to_json(lock->n_holders ? &lock->holders[0]->base : NULL), "holders",
        lock->holder_count, "waiters", lock->waiter_count, "rate", (json_int_t)audit->recent->rate,
        "wait_p99_ns", (json_int_t)summary_of(lock).wait_p99_ns, "findings",
        findings_with_coverage(audit).text, "checked", (json_int_t)audit->intervals, "unchecked",
        (json_int_t)unaudited_turns(audit), "removed", lock->removed);
    json_object_update_new(row, json_pack("{s:o,s:I,s:I,s:I,s:o}", "name_key", key_of(lock->name),
                                          "longest_wait_ns", (json_int_t)lock->longest_wait_ns,
                                          "longest_hold_ns", (json_int_t)lock->longest_hold_ns,
                                          "turned_away", (json_int_t)audit->turned_away, "last_run",
                                          turn_to_json(audit->last_run)));
    return row;
}

static json_t *rows_of(const struct listing *listing)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < listing->count && i < MOST_ROWS; i++)
        json_array_append_new(rows, row_of(listing->locks[i]));
    return rows;
}

static json_t *totals_of(const Fairlock__Totals *totals)
{
    json_t *object = message_to_json(&totals->base);
    uint64_t unchecked = totals->unaudited + totals->unrecorded;
    json_object_set_new(object, "checked", json_integer((json_int_t)totals->intervals));
    json_object_set_new(object, "unchecked", json_integer((json_int_t)unchecked));
    return object;
}

static int busiest_first(const void *left, const void *right)
{
    const Fairlock__Process *a = *(Fairlock__Process *const *)left;
    const Fairlock__Process *b = *(Fairlock__Process *const *)right;
    if (a->acquisitions != b->acquisitions)
        return a->acquisitions < b->acquisitions ? 1 : -1;
    return (a->pid < b->pid) - (a->pid > b->pid);
}

static json_t *detail_of(const Fairlock__Lock *whole)
{
    Fairlock__Lock lock = *whole;
    Fairlock__Audit audit = *whole->audit;
    if (audit.n_processes)
        qsort(audit.processes, audit.n_processes, sizeof(Fairlock__Process *), busiest_first);
    audit.n_processes = (size_t)fl_min(audit.n_processes, MOST_PROCESSES);
    lock.n_holders = (size_t)fl_min(lock.n_holders, MOST_MEMBERS);
    lock.n_waiters = (size_t)fl_min(lock.n_waiters, MOST_MEMBERS);
    lock.audit = &audit;
    return json_pack("{s:o,s:o}", "row", row_of(whole), "lock", message_to_json(&lock.base));
}

json_t *update_for_page(const struct status *status, const char *space, const char *focus,
                        const struct wish *wish)
{
    if (!status)
        return json_pack("{s:b,s:s}", "daemon", false, "namespace", space);
    struct listing listing = listing_of(status, wish);
    const Fairlock__Lock *focused = status_find(status, fl_bytes_of(focus));
    json_t *update =
        json_pack("{s:b,s:s,s:I,s:o,s:o,s:I,s:o}", "daemon", true, "namespace", space, "now_ns",
                  (json_int_t)status->end->now_ns, "totals", totals_of(listing.totals), "rows",
                  *focus ? json_array() : rows_of(&listing), "matching",
                  (json_int_t)(*focus ? 0 : listing.matching), "detail",
                  focused ? detail_of(focused) : json_null());
    listing_free(&listing);
    return update;
}

static json_t *array_of(struct pasts pasts)
{
    json_t *array = json_array();
    for (size_t i = 0; i < pasts.count; i++)
        json_array_append_new(array, past_to_json(pasts.items[i]));
    return array;
}

json_t *history_for_page(const struct fl_namespace *space, Fairlock__Question question)
{
    struct archive archive;
    archive_open(&archive, space, NULL);
    uint64_t minutes = fl_elapsed(question.since_at, question.until_at) / (60 * FL_SECOND);
    question.minutes = (uint32_t)(minutes / MOST_STEPS + 1);
    struct pasts turns = archive_fetch(&archive, question, "turns", MOST_TURNS);
    json_t *findings = array_of(archive_fetch(&archive, question, "findings", MOST_FINDINGS));
    json_t *steps = array_of(archive_fetch(&archive, question, "minutes", MOST_TURNS));
    json_t *history = json_pack("{s:o,s:b,s:o,s:o,s:i,s:s}", "turns", array_of(turns), "cut",
                                turns.is_cut, "findings", findings, "minutes", steps, "step",
                                question.minutes, "problem", printable(archive.problem).text);
    archive_close(&archive);
    return history;
}

#include "daemon/watch/watched.h"

#include <stdlib.h>
#include <string.h>

#include "proto/memory/memory.h"
#include "shm/queue/runs.h"

static void read_leftover_label(const Fairlock__Remains *remains, const struct interval *interval,
                                char label[FL_LABEL_SIZE])
{
    *label = '\0';
    for (size_t i = 0; i < remains->n_leftovers; i++) {
        if (remains->leftovers[i]->id == interval->id &&
            remains->leftovers[i]->pid == interval->pid)
            fl_bytes_copy(remains->leftovers[i]->label, label, FL_LABEL_SIZE);
    }
}

static void read_label(const struct audited_lock *facts, const struct interval *interval,
                       char label[FL_LABEL_SIZE])
{
    const struct watched *lock = (const struct watched *)facts;
    if (lock->remains) {
        read_leftover_label(lock->remains, interval, label);
        return;
    }
    const struct feed *feed = &lock->feeds[interval->id];
    fl_slot_read_label(lock->segment, (uint32_t)interval->id, interval->pid, label);
    if (!*label && feed->label_pid == interval->pid)
        memcpy(label, feed->label, FL_LABEL_SIZE);
}

struct watched *watched_new(const char *path, struct thresholds thresholds,
                            struct listeners listeners)
{
    struct watched *lock = must(calloc(1, sizeof *lock));
    char name[FL_PATH_SIZE];
    fl_name_from_path(path, name);
    watched_set_name(lock, name, name);
    lock->facts.path = must(strdup(path));
    lock->consistent = true;
    lock->facts.read_label = read_label;
    lock->thresholds = thresholds;
    lock->listeners = listeners;
    return lock;
}

void watched_free(struct watched *lock)
{
    free(lock->facts.path);
    free(lock->facts.name);
    free(lock->facts.key);
    free(lock->problem);
    free(lock);
}

void watched_set_name(struct watched *lock, const char *name, const char *title)
{
    free(lock->facts.name);
    free(lock->facts.key);
    lock->facts.key = fl_name_is_file_key(name) ? must(strdup(name)) : NULL;
    lock->facts.name = must(strdup(lock->facts.key ? title : name));
}

void watched_set_rules(struct watched *lock, const struct fl_algorithm *algorithm, uint32_t permits)
{
    lock->algorithm = algorithm;
    lock->facts.permits = permits;
    lock->facts.first_come_first_served = algorithm->first_come_first_served;
    lock->facts.has_keys = algorithm->has_keys;
    lock->facts.slice_entries = algorithm->slice_entries;
    lock->facts.slice_ns = algorithm->slice_ns;
}

static void on_violation(void *context, enum violation kind, const struct interval *subject,
                         const struct interval *other)
{
    struct watched *lock = context;
    /* Readers of a file may pass a writer; see shm/algorithms/file.c. */
    if (kind == VIOLATION_OVERTAKE && subject->shared && lock->algorithm->is_for_files)
        return;
    struct party parties[] = {{&lock->facts, *subject}, {&lock->facts, *other}};
    /* Each turn of a run did the same, if the other stayed where it was. Slices count their own. */
    uint64_t stayed_until = kind == VIOLATION_OVERLAP ? other->exit_ns : other->enter_ns;
    bool covers_run = kind != VIOLATION_STARVATION && stayed_until > subject->exit_ns + FL_RUN_NS &&
                      !(kind == VIOLATION_OVERTAKE && subject->unfair);
    for (uint64_t turns = covers_run ? turns_of(subject) : 1; turns > 0; turns--)
        raise_finding(lock, kind_of_violation(kind), parties, 2, NULL);
}

struct checker *watched_new_checker(struct watched *lock,
                                    void (*checked)(void *, const struct interval *, size_t))
{
    struct checker_rules rules = {.permits = lock->facts.permits,
                                  .first_come_first_served = lock->facts.first_come_first_served ||
                                                             lock->algorithm->is_for_files,
                                  .slice_entries = lock->facts.slice_entries,
                                  .slice_ns = lock->facts.slice_ns,
                                  .by_key = lock->facts.has_keys,
                                  .entries_race = lock->facts.permits > 1,
                                  .starvation_ns = lock->thresholds.starvation_ns};
    struct checker *checker =
        checker_new(rules, (struct checker_listener){on_violation, checked, lock});
    checker_note_gap(checker, fl_now()); /* some may have been checked before */
    return checker;
}

struct party party_of(const struct watched *lock, const struct fl_observation *seen)
{
    return (struct party){.lock = &lock->facts,
                          .interval = {.request_ns = seen->request_ns,
                                       .doorway_ns = seen->doorway_ns,
                                       .enter_ns = seen->enter_ns ? seen->enter_ns : NOT_YET,
                                       .exit_ns = NOT_YET,
                                       .id = seen->id,
                                       .keys = lock->feeds[seen->id].keys,
                                       .pid = seen->pid,
                                       .extra_permits = seen->extra_permits,
                                       .shared = seen->shared}};
}

void raise_finding(struct watched *lock, enum finding_kind kind, const struct party *parties,
                   size_t party_count, const char *message)
{
    struct finding finding = {kind, parties, party_count, message};
    lock->has_findings = true;
    EMIT(lock->listeners, found, &lock->facts, &finding);
}

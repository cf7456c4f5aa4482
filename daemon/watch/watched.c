#include "daemon/watch/watched.h"

#include <stdio.h>

#include "proto/memory/memory.h"

static void read_label(const struct audited_lock *facts, const struct interval *interval,
                       char label[FL_LABEL_SIZE])
{
    const struct watched *lock = (const struct watched *)facts;
    const struct feed *feed = &lock->feeds[interval->id];
    fl_slot_read_label(&lock->segment, (uint32_t)interval->id, interval->pid, label);
    if (!*label && feed->label_pid == interval->pid)
        memcpy(label, feed->label, FL_LABEL_SIZE);
}

struct watched *watched_new(const char *path, struct thresholds thresholds,
                            struct listeners listeners)
{
    struct watched *lock = must(calloc(1, sizeof *lock));
    snprintf(lock->facts.path, sizeof lock->facts.path, "%s", path);
    fl_name_from_path(path, lock->facts.name);
    lock->facts.read_label = read_label;
    lock->thresholds = thresholds;
    lock->listeners = listeners;
    return lock;
}

struct party party_of(const struct watched *lock, const struct fl_observation *seen)
{
    return (struct party){.lock = &lock->facts,
                          .interval = {.request_ns = seen->request_ns,
                                       .doorway_ns = seen->doorway_ns,
                                       .enter_ns = seen->enter_ns ? seen->enter_ns : NOT_YET,
                                       .exit_ns = NOT_YET,
                                       .id = seen->id,
                                       .pid = seen->pid,
                                       .shared = seen->shared}};
}

void raise_finding(const struct watched *lock, enum finding_kind kind, const struct party *parties,
                   size_t party_count, const char *message)
{
    struct finding finding = {kind, parties, party_count, message};
    EMIT(lock->listeners, found, &lock->facts, &finding);
}

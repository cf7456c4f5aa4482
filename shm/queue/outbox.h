/* A slot's ring of finished intervals. The writer never waits: it overwrites the oldest record,
 * and readers tell from sequence numbers what they missed. */
#ifndef FAIRLOCK_SHM_QUEUE_OUTBOX_H
#define FAIRLOCK_SHM_QUEUE_OUTBOX_H

#include "shm/segment/segment.h"

/* One place may be half overwritten at any moment. */
enum {
    FL_OUTBOX_DEPTH = FL_OUTBOX_RECORDS - 1
};

static inline uint64_t fl_progress_sequence(uint64_t progress)
{
    return progress >> FL_PROGRESS_SEQUENCE_SHIFT;
}

static inline uint64_t fl_progress_idle(uint64_t sequence)
{
    return sequence << FL_PROGRESS_SEQUENCE_SHIFT;
}

/* The sequence number that the slot's next record will have. */
static inline uint64_t fl_outbox_head(const struct fl_segment *segment, uint32_t id)
{
    return fl_progress_sequence(segment->slots[id].progress);
}

static inline uint64_t fl_outbox_oldest(uint64_t head)
{
    return head > FL_OUTBOX_DEPTH ? head - FL_OUTBOX_DEPTH : 0;
}

/* The first record that no daemon has checked, overwritten or not. */
static inline uint64_t fl_outbox_unaudited(const struct fl_segment *segment, uint32_t id)
{
    uint64_t audited = segment->slots[id].audited;
    uint64_t head = fl_outbox_head(segment, id);
    return audited < head ? audited : head;
}

static inline uint64_t fl_record_owner(uint32_t pid, uint32_t record_flags)
{
    return (uint64_t)record_flags << 32 | pid;
}

/* Fills the place of record `sequence`. Advancing the slot's progress then publishes it. */
static inline void fl_outbox_write(struct fl_outbox *outbox, uint64_t sequence,
                                   const struct fl_record *record)
{
    _Atomic uint64_t *place = outbox->records[sequence % FL_OUTBOX_RECORDS];
    /* A reader that sees any of these words must also see the head that warns of them.
     * Partner: the fence in fl_outbox_read. */
    atomic_thread_fence(memory_order_release);
    atomic_store_explicit(&place[0], record->request_ns, memory_order_relaxed);
    atomic_store_explicit(&place[1], record->doorway_ns, memory_order_relaxed);
    atomic_store_explicit(&place[2], record->enter_ns, memory_order_relaxed);
    atomic_store_explicit(&place[3], record->exit_ns, memory_order_relaxed);
    atomic_store_explicit(&place[4], record->owner, memory_order_relaxed);
}

/* Copies `count` published records, starting at `first`, as FL_RECORD_WORDS words each. Returns
 * how many of the leading ones were overwritten and must be ignored. */
size_t fl_outbox_read(const struct fl_outbox *outbox, const struct fl_slot *slot, uint64_t first,
                      size_t count, uint64_t *words);

/* Gives back the pages that hold no unaudited record. Nobody may be writing to the outbox. */
void fl_outbox_trim(const struct fl_segment *segment, uint32_t id);

/* As fl_outbox_write, for a reaper, which need not have that outbox mapped. False if it failed. */
bool fl_outbox_write_for(const struct fl_segment *segment, uint32_t id, uint64_t sequence,
                         const struct fl_record *record);

#endif

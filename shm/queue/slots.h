/* Process-IDs and their liveness.
 *
 * A process owns slot i while it holds a write lock on byte i of the segment; the kernel drops
 * that at death. A reaper takes a read lock on the byte instead. That proves the owner gone and
 * keeps a new one out, but not another reaper, so a reaper that is stopped holds up nobody. */
#ifndef FAIRLOCK_SHM_QUEUE_SLOTS_H
#define FAIRLOCK_SHM_QUEUE_SLOTS_H

#include "shm/segment/segment.h"

enum {
    FL_NOTE_LIMIT = 2 * FL_MAX_CAPACITY
};

/* A note is a small number stamped with a slot's generation. Release 1.0 does not know of notes, so
 * it cannot clear them; but it does begin a generation, and they then read as 0. */
static inline uint32_t fl_note(const struct fl_slot *slot, uint32_t value)
{
    return (uint32_t)slot->generation * FL_NOTE_LIMIT + value;
}

static inline uint32_t fl_note_value(const struct fl_slot *slot, uint32_t note)
{
    return note == fl_note(slot, note % FL_NOTE_LIMIT) ? note % FL_NOTE_LIMIT : 0;
}

static inline uint32_t fl_slot_extra_permits(const struct fl_slot *slot)
{
    return fl_note_value(slot, slot->escort_count);
}

static inline uint32_t fl_slot_record_flags(const struct fl_slot *slot)
{
    return fl_note_value(slot, slot->record_flags);
}

static inline bool fl_slot_is_escort(const struct fl_slot *slot)
{
    return fl_note_value(slot, slot->leader) != 0;
}

/* Values of the note `lends_file`. A *lender* shares its descriptor with a command, as `flock`
 * does. One of release 1.1 answers no call while it waits in flock(2). */
enum {
    FL_SILENT_LENDER = 1,
    FL_ANSWERING_LENDER,
};

/* Its death then ends nobody's work, and so leaves nothing to repair. */
static inline bool fl_slot_lends_file(const struct fl_slot *slot)
{
    return fl_note_value(slot, slot->lends_file) != 0;
}

/* Takes a process-ID, from `lowest` up, and cleans its slot. EUSERS if all have live owners; EAGAIN
 * if a reaper was in the way, and EINPROGRESS if a remover was. */
int fl_slot_claim(const struct fl_segment *segment, uint32_t lowest, uint32_t *id);

/* Gives up the caller's process-ID and loans, even if other processes share the descriptor. */
void fl_slot_surrender(struct fl_segment *segment, uint32_t id);

/* Cleans the slot if it has no live owner, and says whether it did. Never pass your own ID. */
bool fl_slot_reap(const struct fl_segment *segment, uint32_t id);

/* These two are for a caller that has no ID, and stop at the first live owner. The first reaps, and
 * says whether it met none. The second gives back the memory that the outboxes can spare. */
bool fl_slots_reap_all(const struct fl_segment *segment);
void fl_slots_trim(const struct fl_segment *segment);

/* Ends the caller's own hold as its death would have. */
void fl_slot_feign_death(const struct fl_segment *segment, uint32_t id);

/* These two cannot see an ID that the caller took through this same `segment`. */
bool fl_slot_is_owned(const struct fl_segment *segment, uint32_t id);
bool fl_segment_is_used(const struct fl_segment *segment);

/* Whether the slot's PIDs mean anything in the caller's PID namespace. */
bool fl_slot_is_local(const struct fl_segment *segment, uint32_t id);

#endif

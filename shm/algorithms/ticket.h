/* A Bakery ticket: the textbook's label[i] and its mode in one word, the ID's claim.
 *
 *   bit 0        shared mode
 *   bits 1-48    the label
 *   bits 49-63   while choosing, a count of doorways; while waiting, the processor plus one */
#ifndef FAIRLOCK_SHM_ALGORITHMS_TICKET_H
#define FAIRLOCK_SHM_ALGORITHMS_TICKET_H

#include "shm/queue/parking.h"

enum {
    FL_LABEL_CHOOSING = 0, /* sorts before everybody, which does the work of choosing[i] */
    FL_LABEL_ALONE = 1,    /* for a process that saw nobody else */
    FL_TICKET_NOTE_SHIFT = 49,
};

static inline uint64_t fl_ticket(uint64_t label, bool shared)
{
    return label << 1 | shared;
}

static inline uint64_t fl_ticket_with_note(uint64_t ticket, uint64_t note)
{
    return note << FL_TICKET_NOTE_SHIFT | ticket % (UINT64_C(1) << FL_TICKET_NOTE_SHIFT);
}

static inline uint64_t fl_label_of(uint64_t ticket)
{
    return fl_ticket_with_note(ticket, 0) >> 1;
}

static inline bool fl_both_shared(uint64_t ticket, uint64_t other)
{
    return ticket & other & 1;
}

/* The textbook's pair (label[i], i), as one number. */
static inline uint64_t fl_place_of(uint64_t ticket, uint32_t id)
{
    return fl_label_of(ticket) * FL_MAX_CAPACITY + id;
}

#endif

/* A Bakery ticket: the textbook's label[i] and its mode in one word, the ID's claim.
 *
 *   bit 0        shared mode
 *   bits 1-48    the label
 *   bits 49-63   with label 0, a count of doorways. Otherwise the processor plus one, and from
 *                the top, the three marks below, which release 1.0 ignores */
#ifndef FAIRLOCK_SHM_ALGORITHMS_TICKET_H
#define FAIRLOCK_SHM_ALGORITHMS_TICKET_H

#include "shm/queue/parking.h"

enum {
    FL_LABEL_CHOOSING = 0, /* sorts before everybody, which does the work of choosing[i] */
    FL_LABEL_ALONE = 1,    /* for a process that saw nobody else */
    FL_LABEL_FIRST = 2,
    FL_TICKET_NOTE_SHIFT = 49,
};

#define FL_TICKET_PASSABLE (UINT64_C(1) << 63)
#define FL_TICKET_PROVISIONAL (UINT64_C(1) << 62) /* still choosing; the label will not fall */
#define FL_TICKET_ENTERED (UINT64_C(1) << 61)
#define FL_TICKET_MARKS (UINT64_C(7) << 61)

/* No real queue gets this far. Such a label is behind everybody, and choosers ignore it. */
#define FL_LABEL_VOID (UINT64_C(1) << 47)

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

static inline bool fl_is_choosing(uint64_t ticket)
{
    return fl_label_of(ticket) == FL_LABEL_CHOOSING ||
           (ticket & FL_TICKET_MARKS) == (FL_TICKET_PASSABLE | FL_TICKET_PROVISIONAL);
}

static inline enum fl_standing fl_ticket_standing(uint64_t ticket)
{
    uint64_t label = fl_label_of(ticket);
    if (label == FL_LABEL_CHOOSING || label >= FL_LABEL_VOID)
        return label ? FL_PASSED : FL_FIRM;
    if (ticket & FL_TICKET_PASSABLE)
        return FL_PASSABLE;
    return label == FL_LABEL_ALONE || ticket & FL_TICKET_ENTERED ? FL_ENTERED : FL_FIRM;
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

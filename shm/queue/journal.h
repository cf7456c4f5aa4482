/* How a lock's latest commands ended, and who died inside, kept until a daemon comes to look.
 *
 * It is a ring that lies beyond the size in the header, where release 1.0 does not look. Nobody
 * maps it. A writer takes a number from `journal_head`, and a checksum shows when it is done. */
#ifndef FAIRLOCK_SHM_QUEUE_JOURNAL_H
#define FAIRLOCK_SHM_QUEUE_JOURNAL_H

#include "shm/segment/segment.h"

/* In the order of `Outcomes` in fairlock.proto. The last three are the ways to give up. */
enum fl_outcome {
    FL_OK,
    FL_FAILED,
    FL_KILLED,
    FL_OVERSTAYED,
    FL_DIED,
    FL_BUSY,
    FL_TIMED_OUT,
    FL_CANCELLED,
    FL_OUTCOMES,
};

enum {
    FL_JOURNAL_ENDINGS = 110,
    FL_NO_STATUS = -1,
    FL_ENDING_SHARED = 1,
    FL_ENDING_HOLD_UNSEEN = 2, /* the descriptor form of `flock` */
    FL_ENDING_OF_LIBRARY = 4,
};

/* Part of the segment's layout. */
struct fl_ending {
    uint64_t checksum;   /* of the rest, and of its number */
    uint64_t request_ns; /* as in its record, if it has one */
    uint64_t ended_ns;
    uint64_t requested_at, entered_at, ended_at; /* on CLOCK_REALTIME; 0 if it never entered */
    uint64_t wait_ns, hold_ns;
    uint32_t pid;
    uint16_t extra_permits;
    int16_t status;
    uint8_t outcome, signal, flags;
    uint8_t spare[21];
    char label[FL_LABEL_SIZE];
};

static inline uint64_t fl_journal_next(const struct fl_segment *segment)
{
    return segment->common->journal_head++;
}

/* Does nothing if there is no room. `keys` may be NULL. */
void fl_journal_write(const struct fl_segment *segment, uint64_t number, struct fl_ending *ending,
                      const struct fl_keys *keys);

/* False if it has been overwritten, or is not yet whole. */
bool fl_journal_read(const struct fl_segment *segment, uint64_t number, struct fl_ending *ending);

/* For an entry that has been read. Returns `keys`, or NULL if it has none. */
const struct fl_keys *fl_journal_keys(const struct fl_segment *segment, uint64_t number,
                                      struct fl_keys *keys);

/* The first that no daemon has taken, and that may still be there. */
uint64_t fl_journal_first_untaken(const struct fl_segment *segment, uint64_t head);

/* Gives back the pages of those lately taken. */
void fl_journal_trim(const struct fl_segment *segment);

#endif

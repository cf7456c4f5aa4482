/* Taking several permits of a Bakery at once. Modelled in tests/models/permits.pml.
 *
 * Release 1.0 counts one permit for each ticket, so a request for K takes K process-IDs and K
 * tickets: first those of its K - 1 escorts, and then its own, as their leader. The usual rule then
 * lets the leader in when there is room for all, and keeps later ones behind it.
 *
 * Two such runs of tickets must not interleave, or each could wait for the other. So one process at
 * a time gathers them, and names itself in the word `gatherer`. If it stops there, the next takes
 * the word over, and it starts again when it finds out. */
#ifndef FAIRLOCK_SHM_ALGORITHMS_ESCORTS_H
#define FAIRLOCK_SHM_ALGORITHMS_ESCORTS_H

#include "shm/queue/contender.h"

/* Takes `count` more process-IDs, and makes the segment follow the rule above. Fails as
 * fl_slot_claim does; then dismiss those that it got. */
int fl_escorts_recruit(struct fl_segment *segment, uint32_t leader, uint32_t count);
void fl_escorts_dismiss(struct fl_segment *segment);

#endif

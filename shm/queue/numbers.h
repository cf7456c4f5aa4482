/* Permit numbers. The queue lets in no more than there are permits, and each who has entered then
 * writes its name beside that many free numbers. Modelled in tests/models/permits.pml.
 *
 * The name is a note (slots.h), so a number is free again once its holder's slot has a new owner,
 * even if the one who reaped it was of release 1.0. A lock with one permit keeps no table. */
#ifndef FAIRLOCK_SHM_QUEUE_NUMBERS_H
#define FAIRLOCK_SHM_QUEUE_NUMBERS_H

#include "shm/segment/segment.h"

/* For one that has just entered. It takes the lowest. */
void fl_numbers_claim(const struct fl_segment *segment, uint32_t id, uint32_t count);

/* Before the ID's flag is lowered, by its owner or by a reaper. */
void fl_numbers_free(const struct fl_segment *segment, uint32_t id);

/* Lists up to `room` of an exclusive holder's numbers, rising, and returns how many it has. */
uint32_t fl_numbers_read(const struct fl_segment *segment, uint32_t id, uint32_t *numbers,
                         size_t room);

#endif

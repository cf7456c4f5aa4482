#include "shm/queue/numbers.h"

#include "shm/os/clock.h"
#include "shm/queue/slots.h"

static uint32_t name_of(const struct fl_segment *segment, uint32_t id)
{
    return fl_note(&segment->slots[id], id + 1);
}

static uint32_t id_in(uint32_t name)
{
    return name % FL_NOTE_LIMIT - 1;
}

static bool has_lapsed(const struct fl_segment *segment, uint32_t name)
{
    uint32_t id = id_in(name);
    return id >= fl_used_ids(segment) ||
           (fl_segment_reach(segment, id + 1) == 0 && name != name_of(segment, id));
}

void fl_numbers_claim(const struct fl_segment *segment, uint32_t id, uint32_t count)
{
    for (uint32_t round = 0;; round++) {
        for (uint32_t number = 0; number < segment->permits; number++) {
            uint32_t name = segment->victims[number];
            if (has_lapsed(segment, name))
                count -= atomic_compare_exchange_strong(&segment->victims[number], &name,
                                                        name_of(segment, id));
            else if (round > 0 && id_in(name) != id)
                fl_slot_reap(segment, id_in(name)); /* whoever let us in may have left these */
            if (count == 0)
                return;
        }
        if (round > 1)
            fl_nap(100 * FL_MICROSECOND);
    }
}

void fl_numbers_free(const struct fl_segment *segment, uint32_t id)
{
    uint32_t name = name_of(segment, id);
    for (uint32_t number = 0; number < segment->permits; number++) {
        /* An exchange, since another reaper may have freed it, and a new holder taken it. */
        if (segment->victims[number] == name)
            atomic_compare_exchange_strong(&segment->victims[number], &(uint32_t){name}, 0);
    }
}

uint32_t fl_numbers_read(const struct fl_segment *segment, uint32_t id, uint32_t *numbers,
                         size_t room)
{
    uint32_t name = name_of(segment, id);
    uint32_t count = 0;
    for (uint32_t number = 0; number < segment->permits; number++) {
        if ((segment->permits == 1 || segment->victims[number] == name) && count++ < room)
            numbers[count - 1] = number;
    }
    return count;
}

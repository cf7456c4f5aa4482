#include "shm/outbox.h"

size_t fl_outbox_read(const struct fl_segment *segment, uint32_t id, uint64_t first, size_t count,
                      uint64_t *words)
{
    struct fl_outbox *outbox = &segment->outboxes[id];
    for (size_t i = 0; i < count; i++) {
        _Atomic uint64_t *place = outbox->records[(first + i) % FL_OUTBOX_RECORDS];
        for (size_t word = 0; word < FL_RECORD_WORDS; word++)
            *words++ = atomic_load_explicit(&place[word], memory_order_relaxed);
    }
    /* The head must be read after the copy, or a torn record could pass as whole.
     * Partner: the fence in fl_outbox_write. */
    atomic_thread_fence(memory_order_acquire);
    uint64_t oldest = fl_outbox_oldest(fl_outbox_head(segment, id));
    if (oldest <= first)
        return 0;
    return oldest - first < count ? (size_t)(oldest - first) : count;
}

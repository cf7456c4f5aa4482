#include "shm/queue/outbox.h"

#include <pthread.h>
#include <unistd.h>

size_t fl_outbox_read(const struct fl_outbox *outbox, const struct fl_slot *slot, uint64_t first,
                      size_t count, uint64_t *words)
{
    for (size_t i = 0; i < count; i++) {
        const _Atomic uint64_t *place = outbox->records[(first + i) % FL_OUTBOX_RECORDS];
        for (size_t word = 0; word < FL_RECORD_WORDS; word++)
            *words++ = atomic_load_explicit(&place[word], memory_order_relaxed);
    }
    /* The head must be read after the copy, or a torn record could pass as whole.
     * Partner: the fence in fl_outbox_write. */
    atomic_thread_fence(memory_order_acquire);
    uint64_t oldest = fl_outbox_oldest(fl_progress_sequence(slot->progress));
    if (oldest <= first)
        return 0;
    return oldest - first < count ? (size_t)(oldest - first) : count;
}

bool fl_outbox_write_for(const struct fl_segment *segment, uint32_t id, uint64_t sequence,
                         const struct fl_record *record)
{
    size_t offset = fl_record_offset(segment->capacity, id, sequence);
    /* pwrite is a cancellation point, and the caller may have a place in the queue. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    bool written = fl_may_write_up_to(offset + sizeof *record) &&
                   pwrite(segment->fd, record, sizeof *record, (off_t)offset) == sizeof *record;
    pthread_setcancelstate(cancel_state, NULL);
    return written;
}

#include "shm/queue/outbox.h"

#include <fcntl.h>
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

static void free_pages(int fd, size_t start, size_t end)
{
    size_t page = (size_t)getpagesize();
    start = fl_round_up(start, page);
    end -= end % page;
    if (start < end)
        fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)start,
                  (off_t)(end - start));
}

void fl_outbox_trim(const struct fl_segment *segment, uint32_t id)
{
    uint64_t head = fl_outbox_head(segment, id);
    uint64_t first = fl_outbox_unaudited(segment, id);
    size_t start = fl_record_offset(segment->capacity, id, 0);
    size_t end = start + sizeof(struct fl_outbox);
    int fd = fl_segment_fd(segment);
    size_t kept_from = fl_record_offset(segment->capacity, id, first);
    size_t kept_until = fl_record_offset(segment->capacity, id, head);
    if (first == head) {
        free_pages(fd, start, end);
        if (segment->selections)
            free_pages(fd, fl_key_ring_offset(segment->capacity, id),
                       fl_key_ring_offset(segment->capacity, id + 1));
    } else if (head - first < FL_OUTBOX_DEPTH && kept_from < kept_until) {
        free_pages(fd, start, kept_from);
        free_pages(fd, kept_until, end);
    } else if (head - first < FL_OUTBOX_DEPTH) {
        free_pages(fd, kept_until, kept_from);
    }
}

bool fl_outbox_write_for(const struct fl_segment *segment, uint32_t id, uint64_t sequence,
                         const struct fl_record *record)
{
    size_t offset = fl_record_offset(segment->capacity, id, sequence);
    /* pwrite is a cancellation point, and the caller may have a place in the queue. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    bool written =
        fl_may_write_up_to(offset + sizeof *record) &&
        pwrite(fl_segment_fd(segment), record, sizeof *record, (off_t)offset) == sizeof *record;
    pthread_setcancelstate(cancel_state, NULL);
    return written;
}

#include "shm/queue/journal.h"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include "shm/os/clock.h"

enum {
    PAGE = 4096,
    ENDINGS_A_PAGE = PAGE / sizeof(struct fl_ending),
};

static_assert(sizeof(struct fl_ending) == 352 && FL_JOURNAL_ENDINGS % ENDINGS_A_PAGE == 0,
              "live segments outlast upgrades");

static size_t offset_of(const struct fl_segment *segment, uint64_t number)
{
    size_t place = (size_t)(number % FL_JOURNAL_ENDINGS);
    return fl_geometry_for(segment->capacity).size + place / ENDINGS_A_PAGE * PAGE +
           place % ENDINGS_A_PAGE * sizeof(struct fl_ending);
}

static uint64_t checksum_of(const struct fl_ending *ending, uint64_t number)
{
    return fl_hash(&ending->request_ns, sizeof *ending - sizeof ending->checksum) + number;
}

static size_t offset_of_keys(const struct fl_segment *segment, uint64_t number)
{
    return fl_key_geometry_for(segment->capacity).of_journal +
           (size_t)(number % FL_JOURNAL_ENDINGS) * sizeof(struct fl_keys);
}

static void write_keys(const struct fl_segment *segment, uint64_t number,
                       const struct fl_keys *keys)
{
    struct fl_keys numbered;
    memcpy(&numbered, keys, keys->size);
    numbered.number = (uint32_t)number;
    if (!fl_may_write_up_to(offset_of_keys(segment, number) + keys->size))
        return;
    ssize_t ignored = pwrite(fl_segment_fd(segment), &numbered, keys->size,
                             (off_t)offset_of_keys(segment, number));
    (void)ignored;
}

const struct fl_keys *fl_journal_keys(const struct fl_segment *segment, uint64_t number,
                                      struct fl_keys *keys)
{
    ssize_t size = segment->selections ? pread(fl_segment_fd(segment), keys, sizeof *keys,
                                               (off_t)offset_of_keys(segment, number))
                                       : 0;
    return size > 0 && fl_keys_are_sound(keys, (size_t)size) && keys->number == (uint32_t)number
               ? keys
               : NULL;
}

void fl_journal_write(const struct fl_segment *segment, uint64_t number, struct fl_ending *ending,
                      const struct fl_keys *keys)
{
    if (!fl_may_write_up_to(offset_of(segment, FL_JOURNAL_ENDINGS - 1) + sizeof *ending))
        return;
    ending->checksum = checksum_of(ending, number);
    /* pwrite is a cancellation point, and a reaper may have a place in the queue. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    if (keys && segment->selections)
        write_keys(segment, number, keys);
    ssize_t ignored =
        pwrite(fl_segment_fd(segment), ending, sizeof *ending, (off_t)offset_of(segment, number));
    (void)ignored;
    pthread_setcancelstate(cancel_state, NULL);
}

bool fl_journal_read(const struct fl_segment *segment, uint64_t number, struct fl_ending *ending)
{
    return pread(fl_segment_fd(segment), ending, sizeof *ending,
                 (off_t)offset_of(segment, number)) == sizeof *ending &&
           ending->checksum == checksum_of(ending, number);
}

uint64_t fl_journal_first_untaken(const struct fl_segment *segment, uint64_t head)
{
    return fl_min(fl_max(segment->common->journal_taken, fl_elapsed(FL_JOURNAL_ENDINGS, head)),
                  head);
}

/* Writers are not kept out, so we stay half a ring away from where they will write next. */
void fl_journal_trim(const struct fl_segment *segment)
{
    uint64_t head = segment->common->journal_head;
    uint64_t taken = fl_journal_first_untaken(segment, head);
    for (uint64_t end = taken - taken % ENDINGS_A_PAGE;
         end > 0 && head - end < FL_JOURNAL_ENDINGS / 2; end -= ENDINGS_A_PAGE)
        fallocate(fl_segment_fd(segment), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  (off_t)offset_of(segment, end - ENDINGS_A_PAGE), PAGE);
}

#include "client/lib/remains.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "client/lib/global_mutex.h"
#include "proto/dial.h"
#include "proto/frame.h"
#include "shm/os/clock.h"
#include "shm/queue/journal.h"
#include "shm/queue/outbox.h"
#include "shm/queue/selection.h"
#include "shm/turn/snapshot.h"

/* Together these fit in one request. */
enum {
    MOST_LEFTOVERS = 64,
    MOST_RECORDS = FL_OUTBOX_RECORDS,
    /* A lock with keys sends half as many, and these. */
    MOST_KEY_WORDS = MOST_RECORDS / 2 * FL_RECORD_WORDS - FL_MOST_KEY_WORDS,
    RECORDS_AN_ENDING = sizeof(struct fl_ending) / sizeof(struct fl_record) + 1,
};

struct parcel {
    Fairlock__Remains remains;
    size_t record_count;
    size_t record_room;
    Fairlock__Leftover *pointers[MOST_LEFTOVERS];
    Fairlock__Leftover leftovers[MOST_LEFTOVERS];
    char labels[MOST_LEFTOVERS][FL_LABEL_SIZE];
    struct fl_record records[MOST_RECORDS];
    struct fl_ending endings[FL_JOURNAL_ENDINGS];
    uint64_t keys[MOST_KEY_WORDS + FL_MOST_KEY_WORDS];
    size_t key_words;
    uint64_t gave_up[FL_WAYS_TO_GIVE_UP];
    uint8_t frame[FL_FRAME_PREFIX + FL_MAX_REQUEST];
};

/* Intervals of Remains that a daemon had no room for. */
static struct {
    uint64_t count;
    pid_t pid; /* they are not a forked child's */
    struct fl_namespace space;
} unsent;

static uint64_t unsent_in(const struct fl_namespace *space)
{
    return unsent.count && unsent.pid == getpid() && strcmp(unsent.space.name, space->name) == 0
               ? unsent.count
               : 0;
}

static bool read_records(const struct fl_segment *segment, uint32_t id, uint64_t first,
                         size_t count, struct fl_record *records)
{
    size_t before_wrap = (size_t)fl_min(count, FL_OUTBOX_RECORDS - first % FL_OUTBOX_RECORDS);
    size_t size = before_wrap * sizeof *records;
    return pread(fl_segment_fd(segment), records, size,
                 (off_t)fl_record_offset(segment->capacity, id, first)) == (ssize_t)size &&
           (before_wrap == count || read_records(segment, id, first + before_wrap,
                                                 count - before_wrap, records + before_wrap));
}

/* Returns how many of the slot's records were unaudited. */
static uint64_t pack_slot(struct parcel *parcel, const struct fl_segment *segment, uint32_t id)
{
    uint64_t head = fl_outbox_head(segment, id);
    uint64_t unaudited = fl_elapsed(fl_outbox_unaudited(segment, id), head);
    size_t place = parcel->remains.n_leftovers;
    size_t count = (size_t)fl_min(fl_min(unaudited, FL_OUTBOX_DEPTH),
                                  parcel->record_room - parcel->record_count);
    struct fl_record *records = parcel->records + parcel->record_count;
    if (count == 0 || place == MOST_LEFTOVERS ||
        !read_records(segment, id, head - count, count, records))
        return unaudited;
    uint64_t *keys = parcel->keys + parcel->key_words;
    struct fl_packed_keys packed = {.count = count};
    if (segment->selections && parcel->key_words > MOST_KEY_WORDS)
        return unaudited;
    if (segment->selections)
        packed = fl_keys_pack(segment, id, head - count, (const void *)records, count, keys,
                              MOST_KEY_WORDS - parcel->key_words);
    memmove(records, records + packed.skipped, packed.count * sizeof *records);
    count = packed.count;
    parcel->key_words += packed.words;
    Fairlock__Leftover *leftover = parcel->pointers[place] = &parcel->leftovers[place];
    fairlock__leftover__init(leftover);
    leftover->id = id;
    leftover->pid = segment->slots[id].label_pid;
    fl_slot_read_label(segment, id, leftover->pid, parcel->labels[place]);
    leftover->label = fl_bytes_of(parcel->labels[place]);
    leftover->records = (ProtobufCBinaryData){count * sizeof *records, (uint8_t *)records};
    leftover->keys = (ProtobufCBinaryData){packed.words * sizeof *keys, (uint8_t *)keys};
    parcel->record_count += count;
    parcel->remains.n_leftovers++;
    return unaudited;
}

/* Returns whether there was anything to tell. */
static bool pack_outcomes(struct parcel *parcel, const struct fl_segment *segment)
{
    const struct fl_common *common = segment->common;
    size_t count = 0;
    uint64_t head = common->journal_head;
    size_t room = segment->selections ? MOST_RECORDS / 2 : MOST_RECORDS;
    for (uint64_t number = fl_journal_first_untaken(segment, head);
         number < head && (count + 1) * RECORDS_AN_ENDING <= room &&
         parcel->key_words <= MOST_KEY_WORDS;
         number++) {
        if (!fl_journal_read(segment, number, &parcel->endings[count]))
            continue;
        count++;
        struct fl_keys *keys = (void *)(parcel->keys + parcel->key_words);
        if (!fl_journal_keys(segment, number, keys))
            fl_keys_make(keys, NULL, 0);
        parcel->key_words += segment->selections ? keys->size / 8U : 0;
    }
    parcel->remains.ending_keys =
        (ProtobufCBinaryData){parcel->key_words * sizeof *parcel->keys, (uint8_t *)parcel->keys};
    parcel->remains.endings =
        (ProtobufCBinaryData){count * sizeof *parcel->endings, (uint8_t *)parcel->endings};
    parcel->record_room = room - count * RECORDS_AN_ENDING;
    parcel->remains.gave_up = parcel->gave_up;
    for (size_t way = 0; way < FL_WAYS_TO_GIVE_UP; way++) {
        parcel->gave_up[way] = fl_elapsed(common->gave_up_counted[way], common->gave_up[way]);
        if (parcel->gave_up[way])
            parcel->remains.n_gave_up = FL_WAYS_TO_GIVE_UP;
    }
    parcel->remains.long_hold_ns = common->long_hold_ns;
    return count || parcel->remains.n_gave_up;
}

static size_t frame_parcel(struct parcel *parcel, const struct fl_segment *segment,
                           const struct stat *file)
{
    Fairlock__Remains *remains = &parcel->remains;
    remains->lock = fl_bytes_of(segment->name);
    if (segment->algorithm->is_for_files)
        remains->title = fl_bytes_of(segment->title);
    remains->inode = segment->inode;
    remains->algorithm = (char *)segment->algorithm->name;
    remains->capacity = segment->capacity;
    remains->permits = segment->permits;
    remains->transient = segment->transient;
    remains->uid = file->st_uid;
    remains->gid = file->st_gid;
    remains->mode = file->st_mode & 0777;
    remains->leftovers = parcel->pointers;
    Fairlock__Request request = FAIRLOCK__REQUEST__INIT;
    request.version = FL_WIRE_VERSION;
    request.body_case = FAIRLOCK__REQUEST__BODY_REMAINS;
    request.remains = remains;
    return fl_frame_pack(&request.base, parcel->frame);
}

static bool send_whole(int socket, const uint8_t *frame, size_t size)
{
    return socket >= 0 && send(socket, frame, size, MSG_NOSIGNAL | MSG_DONTWAIT) == (ssize_t)size;
}

/* Returns 0, EAGAIN if the daemon has too many connections waiting, or why there is none. */
static int dial_and_send(const struct fl_namespace *space, const struct stat *file,
                         const uint8_t *frame, size_t size)
{
    int socket = fl_dial(space, file);
    if (socket < 0)
        return errno;
    bool sent = send_whole(socket, frame, size);
    close(socket);
    return sent ? 0 : EAGAIN;
}

static int deliver(const struct fl_namespace *space, const struct stat *file, const uint8_t *frame,
                   size_t size, uint64_t patience_ns)
{
    for (uint64_t deadline = fl_deadline_after(patience_ns);; fl_global_mutex_nap(FL_MILLISECOND)) {
        int error = dial_and_send(space, file, frame, size);
        if (error != EAGAIN)
            return error;
        if (fl_local_now() >= deadline) {
            sched_yield(); /* the daemon may only be waiting for our processor */
            return error;
        }
    }
}

bool fl_send_remains(const struct fl_namespace *space, const struct fl_segment *segment, int socket,
                     uint64_t patience_ns)
{
    struct stat file;
    struct parcel *parcel =
        fstat(fl_segment_fd(segment), &file) == 0 ? malloc(sizeof *parcel) : NULL;
    if (!parcel)
        return false;
    fairlock__remains__init(&parcel->remains);
    parcel->record_count = parcel->key_words = 0;
    /* Before we read how far the audit got. A daemon that has the segment mapped will finish it,
     * and no other will begin. Partner: the exchanges in daemon/watch/attachment.c. */
    uint64_t watcher = atomic_exchange(&segment->common->watcher, FL_HANDED_OVER);
    bool has_outcomes = pack_outcomes(parcel, segment);
    int error = 0;
    uint64_t unaudited = 0;
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        const struct fl_slot *slot = &segment->slots[id];
        unaudited +=
            pack_slot(parcel, segment, id) + fl_elapsed(slot->untimed_audited, slot->untimed);
    }
    parcel->remains.watcher = watcher;
    parcel->remains.lost = unaudited - parcel->record_count;
    if ((unaudited || has_outcomes) && watcher != FL_HANDED_OVER) {
        uint64_t earlier = parcel->remains.lost_earlier = unsent_in(space);
        size_t size = frame_parcel(parcel, segment, &file);
        unsent.count -= earlier;
        if (!send_whole(socket, parcel->frame, size))
            error = deliver(space, &file, parcel->frame, size, patience_ns);
        if (error == EAGAIN)
            unsent = (__typeof__(unsent)){unsent_in(space) + earlier + (watcher ? 0 : unaudited),
                                          getpid(), *space};
    }
    free(parcel);
    return error == 0;
}

/* Opening and mapping a lock's shared segment. */
#ifndef FAIRLOCK_SHM_SEGMENT_SEGMENT_H
#define FAIRLOCK_SHM_SEGMENT_SEGMENT_H

#include <sys/stat.h>

#include "shm/os/file_lock.h"
#include "shm/segment/algorithm.h"
#include "shm/segment/key_layout.h"
#include "shm/segment/names.h"

/* The further process-IDs of a user that takes several permits; see shm/algorithms/escorts.h. */
struct fl_escorts {
    uint32_t count;
    uint32_t leader;
    struct fl_kept
        locks; /* their byte locks, apart so that to the leader they are others, and alive */
    struct fl_escort {
        uint32_t id;
        uint64_t claim;
    } * each;
    struct fl_algorithm rule;
};

/* The file whose queue a segment is; see shm/algorithms/file.c. */
struct fl_queued_file {
    struct fl_file_lock lock;
    bool is_lent; /* others share the description, so a release does not unlock it */
    /* Optional, and for `flock` alone. */
    int (*await)(void *context);      /* takes the lock, or gives ETIMEDOUT or ECANCELED */
    bool (*is_nested)(void *context); /* whether a reader that holds it may be waiting for us */
    /* Optional: whether its path still leads to the file. If not, a request gives ESTALE. */
    bool (*is_current)(void *context);
    void *context;
};

/* A mapping, with private copies of every bound: other processes can write the originals. */
struct fl_segment {
    const struct fl_header *header;
    struct fl_common *common;
    _Atomic uint64_t *claims;
    fl_bell *bells;
    _Atomic uint32_t *victims;
    struct fl_slot *slots;      /* a user may touch only those below `reached_ids` */
    struct fl_outbox *outboxes; /* NULL for a user, which maps only its own */
    /* These are NULL unless the lock has keys. */
    struct fl_damage *damage;
    _Atomic uint64_t *shards;
    struct fl_selection *selections;
    struct fl_key_ring *key_rings; /* a user maps only that of `own_id` */
    size_t words_a_shard;
    uint32_t own_id;
    uint32_t reached_ids;
    const struct fl_algorithm *algorithm;
    uint32_t capacity;
    uint32_t permits;
    bool transient;
    /* A mapping keeps its file description alive, in forked children too. So byte locks are
     * taken on this second description, which only an anchor maps. Use it by fl_segment_fd. */
    struct fl_kept locks;
    int probe_error; /* why a probe could not be made; fl_park clears it and reports it */
    int mapped_fd;   /* the first description, until all that is needed has been mapped */
    size_t size;     /* of the mapping that starts at the header */
    void *outbox_pages;
    size_t outbox_pages_size;
    ino_t inode;
    uint64_t checksum;
    struct fl_escorts escorts;
    struct fl_queued_file file;
    char name[FL_MAX_NAME + 1];
    char title[FL_MAX_NAME + 1]; /* see fl_header_title */
    char path[FL_PATH_SIZE];
};

/* A process that has called mlockall pins all that it maps, and /dev/shm keeps that memory. So a
 * lock's users map only what they touch. */
enum fl_role {
    FL_WATCHER,
    FL_USER,
};

/* Opens the file, refusing one that is not regular or that a stranger to the namespace owns. */
int fl_segment_open_file(const struct fl_namespace *space, const char *path, int *fd,
                         struct stat *file);

/* ENOENT if there is no such segment, or if it was replaced during the call. EPROTO if it is
 * damaged, or its algorithm is not among the `known`, a list that ends with NULL. */
int fl_segment_attach(const struct fl_namespace *space, const char *path, enum fl_role role,
                      const struct fl_algorithm *const *known, struct fl_segment *segment);

/* Makes a segment of one process-ID in private memory. */
int fl_segment_improvise(const struct fl_algorithm *algorithm, struct fl_segment *segment);

/* A user's last step of mapping, once it has a process-ID. */
int fl_segment_map_outbox(struct fl_segment *segment, uint32_t id, struct fl_outbox **outbox);

/* Makes the slots below `count` accessible. */
int fl_segment_reach(const struct fl_segment *segment, uint32_t count);

/* As fl_used_ids, for a caller that goes on to read those slots. */
uint32_t fl_reach_used_ids(const struct fl_segment *segment);

void fl_segment_detach(struct fl_segment *segment);

/* Its descriptor. If the program has closed that, it opens another, which does not have the
 * caller's own byte locks. -1 with errno set if it cannot. */
int fl_segment_fd(const struct fl_segment *segment);

/* Whether the segment's path still leads to it. */
bool fl_segment_is_linked(const struct fl_segment *segment);

/* Puts memory behind a part of the file, so that touching it cannot raise SIGBUS. */
int fl_reserve(int fd, size_t offset, size_t size);

/* The same for all that the first `count` process-IDs touch, but for their outboxes. */
int fl_reserve_slots(int fd, uint32_t capacity, uint32_t count);

/* Whether we may write the file up to there. Past `ulimit -f`, a write raises SIGXFSZ. */
bool fl_may_write_up_to(size_t offset);

static inline bool fl_segment_has_magic(const struct fl_segment *segment)
{
    return *(const volatile uint64_t *)&segment->header->magic == FL_MAGIC;
}

/* False from when a holder that died inside is reaped, until somebody has repaired after it. */
static inline bool fl_is_consistent(const struct fl_common *common)
{
    return common->last_death == common->repaired_death;
}

/* Every process-ID that was ever taken is below this. */
static inline uint32_t fl_used_ids(const struct fl_segment *segment)
{
    uint32_t used = segment->common->used_ids;
    return used < segment->capacity ? used : segment->capacity;
}

#endif

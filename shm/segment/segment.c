#include "shm/segment/segment.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/segment/header.h"

int fl_reserve(int fd, size_t offset, size_t size)
{
    while (fallocate(fd, 0, (off_t)offset, (off_t)size) != 0) {
        if (errno != EINTR)
            return fl_fail_errno("cannot reserve memory in " FL_DIRECTORY);
    }
    return 0;
}

int fl_reserve_slots(int fd, uint32_t capacity, uint32_t count)
{
    /* The claims of IDs that nobody has used are worth skipping: a page, by default. */
    struct fl_geometry at = fl_geometry_for(capacity);
    int error = fl_reserve(fd, 0, at.claims + count * sizeof(uint64_t));
    return error ? error : fl_reserve(fd, at.bells, fl_slot_offset(capacity, count) - at.bells);
}

bool fl_may_write_up_to(size_t offset)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur >= offset;
}

static int refuse_access(const char *path)
{
    struct stat file;
    if (lstat(path, &file) != 0)
        return fl_fail(EACCES, "cannot open %s: permission denied", path);
    return fl_fail(EACCES,
                   "no permission: %s belongs to user %u and group %u, with mode %04o; its owner "
                   "can share it with chgrp and chmod, or create it anew with --group or --mode",
                   path, file.st_uid, file.st_gid, file.st_mode & 0777);
}

int fl_segment_open_file(const struct fl_namespace *space, const char *path, int *fd,
                         struct stat *file)
{
    *fd = fl_above_stdio(open(path, O_RDWR | FL_OPEN_FLAGS));
    int error = *fd < 0 || fstat(*fd, file) != 0 ? fl_fail_errno("cannot open %s", path) : 0;
    if (error == EACCES)
        error = refuse_access(path);
    else if (error == ELOOP || error == EISDIR || error == ENXIO ||
             (!error && !S_ISREG(file->st_mode)))
        error = fl_fail(EACCES, "%s is not a regular file", path);
    else if (!error && !fl_namespace_admits(space, file->st_uid))
        error = fl_fail(EACCES, "%s belongs to user %u, who has no place in namespace %s", path,
                        file->st_uid, space->name);
    if (error)
        fl_close(fd);
    return error;
}

static int map_part(const struct fl_segment *segment, size_t offset, size_t size, int protection,
                    void **start)
{
    int sharing = segment->mapped_fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED;
    void *mapped = mmap(NULL, size, protection, sharing, segment->mapped_fd, (off_t)offset);
    if (mapped != MAP_FAILED) {
        *start = mapped;
        return 0;
    }
    if (errno == EAGAIN)
        return fl_fail(ENOMEM, "mapping the segment would pass the limit on locked memory "
                               "(ulimit -l), which applies after mlockall");
    return fl_fail_errno("cannot map the segment");
}

static size_t page_size(void)
{
    return (size_t)getpagesize();
}

static size_t size_through(const struct fl_segment *segment, uint32_t slot_count)
{
    return fl_round_up(fl_slot_offset(segment->capacity, slot_count), page_size());
}

int fl_segment_reach(const struct fl_segment *segment, uint32_t count)
{
    if (count <= segment->reached_ids)
        return 0;
    size_t size = size_through(segment, count);
    if (mprotect((void *)segment->header, size, PROT_READ | PROT_WRITE) != 0)
        return fl_fail_errno("cannot map more of the segment");
    /* Only a note of what the kernel has been told, so to callers the segment is as it was. */
    ((struct fl_segment *)segment)->reached_ids =
        (uint32_t)((size - fl_slot_offset(segment->capacity, 0)) / sizeof(struct fl_slot));
    return 0;
}

uint32_t fl_reach_used_ids(const struct fl_segment *segment)
{
    uint32_t used = fl_used_ids(segment);
    return fl_segment_reach(segment, used) == 0 ? used : segment->reached_ids;
}

int fl_segment_map_outbox(struct fl_segment *segment, uint32_t id, struct fl_outbox **outbox)
{
    /* After mlockall, the slots that nobody has used would count against the limit. */
    size_t reached = size_through(segment, segment->reached_ids);
    if (reached < segment->size)
        munlock((char *)segment->header + reached, segment->size - reached);
    size_t offset = fl_record_offset(segment->capacity, id, 0);
    size_t lead = offset % page_size();
    segment->outbox_pages_size = lead + sizeof **outbox;
    int error = map_part(segment, offset - lead, segment->outbox_pages_size, PROT_READ | PROT_WRITE,
                         &segment->outbox_pages);
    if (!error)
        *outbox = (void *)((char *)segment->outbox_pages + lead);
    segment->own_id = id;
    if (!error && segment->selections)
        error =
            map_part(segment, fl_key_ring_offset(segment->capacity, id), sizeof *segment->key_rings,
                     PROT_READ | PROT_WRITE, (void **)&segment->key_rings);
    fl_close(&segment->mapped_fd);
    return error;
}

static int map(const struct fl_header *header, enum fl_role role, struct fl_segment *segment)
{
    struct fl_geometry at = fl_geometry_for(header->capacity);
    bool whole = role == FL_WATCHER;
    void *start = NULL;
    segment->size = whole ? at.size : at.outboxes;
    int error =
        map_part(segment, 0, segment->size, whole ? PROT_READ | PROT_WRITE : PROT_NONE, &start);
    if (error)
        return error;
    char *base = start;
    segment->header = start;
    segment->common = (void *)(base + sizeof *header);
    segment->claims = (void *)(base + at.claims);
    segment->bells = (void *)(base + at.bells);
    segment->victims = (void *)(base + at.victims);
    segment->slots = (void *)(base + at.slots);
    segment->outboxes = whole ? (void *)(base + at.outboxes) : NULL;
    segment->reached_ids = whole ? header->capacity : 0;
    segment->capacity = header->capacity;
    segment->permits = header->permits;
    segment->transient = header->flags & FL_HEADER_TRANSIENT;
    segment->checksum = header->checksum;
    memcpy(segment->name, header->name, header->name_length);
    fl_header_title(header, segment->title);
    return fl_segment_reach(segment, 1);
}

static size_t size_of_key_mapping(const struct fl_segment *segment)
{
    struct fl_key_geometry at = fl_key_geometry_for(segment->capacity);
    return (segment->outboxes ? at.of_journal : at.rings) - at.damage;
}

static int map_keys(struct fl_segment *segment, const struct stat *file)
{
    struct fl_key_geometry at = fl_key_geometry_for(segment->capacity);
    if ((uint64_t)file->st_size < at.of_journal)
        return fl_fail(EPROTO, "the segment is damaged: it was cut short");
    int error = map_part(segment, at.damage, size_of_key_mapping(segment), PROT_READ | PROT_WRITE,
                         (void **)&segment->damage);
    if (error)
        return error;
    char *start = (char *)segment->damage;
    segment->shards = (void *)(start + (at.shards - at.damage));
    segment->selections = (void *)(start + (at.selections - at.damage));
    segment->key_rings = segment->outboxes ? (void *)(start + (at.rings - at.damage)) : NULL;
    segment->words_a_shard = at.words_a_shard;
    return 0;
}

static void begin_unattached(struct fl_segment *segment)
{
    *segment = (struct fl_segment){
        .locks.fd = -1, .mapped_fd = -1, .escorts.locks.fd = -1, .file.lock.fd = -1};
}

int fl_segment_improvise(const struct fl_algorithm *algorithm, struct fl_segment *segment)
{
    struct fl_header header = {.magic = FL_MAGIC, .capacity = 1, .permits = 1};
    begin_unattached(segment);
    segment->algorithm = algorithm;
    int error = map(&header, FL_WATCHER, segment);
    if (!error)
        *(struct fl_header *)segment->header = header;
    return error;
}

static int map_if_sound(const struct fl_namespace *space, const char *path, enum fl_role role,
                        const struct fl_algorithm *const *known, struct fl_segment *segment)
{
    struct stat file = {0};
    int error = fl_segment_open_file(space, path, &segment->mapped_fd, &file);
    if (error)
        return error;
    segment->inode = file.st_ino;
    struct fl_header header = {0};
    if (pread(segment->mapped_fd, &header, sizeof header, 0) < 0)
        return fl_fail_errno("cannot read %s", path);
    error = fl_header_check(&header, (uint64_t)file.st_size);
    if (!error)
        error = fl_header_algorithm(&header, known, &segment->algorithm);
    error = error ? error : map(&header, role, segment);
    return error || !segment->algorithm->has_keys ? error : map_keys(segment, &file);
}

static int open_for_locking(const struct fl_namespace *space, const char *path,
                            struct fl_segment *segment)
{
    struct stat file = {0};
    fl_segment_path(space, segment->name, segment->path);
    if (strcmp(segment->path, path) != 0)
        return fl_fail(EPROTO, "the segment is damaged: it belongs to a lock of another name");
    int error = fl_segment_open_file(space, path, &segment->locks.fd, &file);
    if (!error && file.st_ino != segment->inode)
        return fl_fail(ENOENT, "the segment was replaced while it was being opened");
    return error;
}

int fl_segment_attach(const struct fl_namespace *space, const char *path, enum fl_role role,
                      const struct fl_algorithm *const *known, struct fl_segment *segment)
{
    begin_unattached(segment);
    int error = map_if_sound(space, path, role, known, segment);
    if (role == FL_WATCHER)
        fl_close(&segment->mapped_fd);
    if (!error)
        error = open_for_locking(space, path, segment);
    if (error)
        fl_segment_detach(segment);
    return error;
}

void fl_segment_detach(struct fl_segment *segment)
{
    if (segment->header)
        munmap((void *)segment->header, segment->size);
    if (segment->outbox_pages)
        munmap(segment->outbox_pages, segment->outbox_pages_size);
    if (segment->damage)
        munmap(segment->damage, size_of_key_mapping(segment));
    if (segment->key_rings && !segment->outboxes)
        munmap(segment->key_rings, sizeof *segment->key_rings);
    segment->header = segment->outbox_pages = NULL;
    segment->damage = NULL;
    segment->key_rings = NULL;
    free(segment->escorts.each);
    segment->escorts.each = NULL;
    fl_kept_close(&segment->escorts.locks);
    fl_close(&segment->mapped_fd);
    fl_kept_close(&segment->locks);
}

int fl_segment_fd(const struct fl_segment *segment)
{
    /* To callers the segment is as it was. */
    struct fl_kept *locks = (struct fl_kept *)&segment->locks;
    if (!locks->stamp || fl_kept_is_ours(locks))
        return locks->fd;
    /* Opening is a cancellation point, and the caller may have a place in the queue. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    locks->fd = fl_above_stdio(open(segment->path, O_RDWR | FL_OPEN_FLAGS));
    if (fl_file_id_of(locks->fd).inode == segment->inode)
        fl_kept_stamp(locks, true);
    else
        fl_close(&locks->fd);
    pthread_setcancelstate(cancel_state, NULL);
    errno = EBADF;
    return locks->fd;
}

bool fl_segment_is_linked(const struct fl_segment *segment)
{
    return fl_path_leads_to(segment->path, segment->inode);
}

#include "shm/segment/create.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/os/procfs.h"
#include "shm/segment/header.h"
#include "shm/segment/segment.h"

static struct fl_header new_header(const char *name, const struct fl_settings *settings)
{
    const struct fl_algorithm *algorithm = settings->algorithm;
    struct fl_header header = {.magic = FL_MAGIC,
                               .version = FL_LAYOUT_VERSION,
                               .algorithm = algorithm->number,
                               .capacity = settings->capacity,
                               .permits = settings->permits ? settings->permits : 1,
                               .flags = settings->transient ? FL_HEADER_TRANSIENT : 0,
                               .name_length = (uint32_t)strlen(name)};
    if (!header.capacity && algorithm->two_processes)
        header.capacity = 2;
    else if (!header.capacity)
        header.capacity =
            header.permits > FL_DEFAULT_CAPACITY ? FL_MAX_CAPACITY : FL_DEFAULT_CAPACITY;
    header.size = fl_geometry_for(header.capacity).size;
    memcpy(header.name, name, header.name_length);
    if (settings->title) {
        size_t room = FL_MAX_NAME - header.name_length - 1;
        size_t length = strlen(settings->title);
        /* The end of a long path tells the most. */
        strncpy(header.name + header.name_length + 1,
                settings->title + (length > room ? length - room : 0), room);
    }
    header.checksum = fl_header_checksum(&header);
    return header;
}

static int fill(int fd, const struct fl_header *header, bool has_keys)
{
    struct fl_key_geometry keys = fl_key_geometry_for(header->capacity);
    size_t size = has_keys ? keys.of_journal : (size_t)header->size;
    if (!fl_may_write_up_to(size))
        return fl_fail(ENOSPC,
                       "the segment, a sparse file of %zu bytes, exceeds the limit "
                       "on file size (ulimit -f); a smaller capacity makes it smaller",
                       size);
    if (ftruncate(fd, (off_t)size) != 0)
        return fl_fail_errno("cannot size the segment");
    /* Through the first slot: a lock that nobody could join is not worth publishing. */
    int error = fl_reserve_slots(fd, header->capacity, 1);
    if (!error && has_keys)
        error = fl_reserve(fd, keys.damage, keys.rings - keys.damage);
    if (!error && pwrite(fd, header, sizeof *header, 0) < 0)
        return fl_fail_errno("cannot write the segment");
    return error;
}

static int set_access(int fd, const struct fl_namespace *space, const struct fl_settings *settings)
{
    bool has_group = settings->group != FL_KEEP_GROUP;
    /* Root must not lock a user out of that user's own namespace. */
    bool for_owner = space->is_private && space->owner != geteuid();
    if ((has_group || for_owner) &&
        fchown(fd, for_owner ? space->owner : (uid_t)-1, settings->group) != 0)
        return fl_fail(EACCES, "cannot give the lock to a group that you are not in");
    mode_t usual = has_group ? 0660 : 0600;
    if (fchmod(fd, settings->mode ? settings->mode : usual) != 0)
        return fl_fail_errno("cannot set the lock's mode");
    return 0;
}

static int publish(int fd, const char *path)
{
    char source[48];
    snprintf(source, sizeof source, FL_PROC_SELF "/fd/%d", fd);
    if (linkat(AT_FDCWD, source, AT_FDCWD, path, AT_SYMLINK_FOLLOW) == 0 || errno == EEXIST)
        return 0;
    /* Without /proc this second way needs privilege, or Linux 6.10. */
    if (errno == ENOENT && (linkat(fd, "", AT_FDCWD, path, AT_EMPTY_PATH) == 0 || errno == EEXIST))
        return 0;
    return errno == ENOENT ? fl_fail(EACCES, "creating a lock needs /proc to be mounted")
                           : fl_fail_errno("cannot create %s", path);
}

int fl_segment_create(const struct fl_namespace *space, const char *name,
                      const struct fl_settings *settings)
{
    char path[FL_PATH_SIZE];
    fl_segment_path(space, name, path);
    struct fl_header header = new_header(name, settings);
    if (fl_settings_check_take(settings, header.permits) != 0)
        return EINVAL;
    int fd = fl_above_stdio(open(FL_DIRECTORY, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
    /* Not ENOENT, which to an opener means a lost race. */
    if (fd < 0 && errno == ENOENT)
        return fl_fail(ENODEV, "there is no " FL_DIRECTORY);
    if (fd < 0)
        return fl_fail_errno("cannot create a segment in " FL_DIRECTORY);
    int error = fill(fd, &header, settings->algorithm->has_keys);
    if (!error)
        error = set_access(fd, space, settings);
    if (!error)
        error = publish(fd, path);
    close(fd);
    return error;
}

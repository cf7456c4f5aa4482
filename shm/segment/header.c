#include "shm/segment/header.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "shm/os/failure.h"
#include "shm/segment/names.h"

static int refuse_settings(void)
{
    return fl_fail(EPROTO, "the segment is damaged: its header has impossible settings");
}

uint64_t fl_header_checksum(const struct fl_header *header)
{
    return fl_hash(header, offsetof(struct fl_header, checksum)) ^
           fl_hash(header->name, strnlen(header->name, FL_MAX_NAME));
}

int fl_header_check(const struct fl_header *header, uint64_t file_size)
{
    if (file_size < sizeof *header)
        return fl_fail(EPROTO, "the segment is damaged: it was cut short");
    if (header->magic != FL_MAGIC)
        return fl_fail(EPROTO, "the segment is damaged: it was overwritten, or is not a lock");
    if (header->version != FL_LAYOUT_VERSION)
        return fl_fail(EPROTO, "the segment has layout version %u; this release knows version %d",
                       header->version, FL_LAYOUT_VERSION);
    if (header->checksum != fl_header_checksum(header))
        return fl_fail(EPROTO, "the segment is damaged: its header fails its checksum");
    if (header->capacity > FL_MAX_CAPACITY || !header->permits ||
        header->permits > header->capacity || !header->name_length ||
        strnlen(header->name, FL_MAX_NAME) != header->name_length ||
        header->size != fl_geometry_for(header->capacity).size)
        return refuse_settings();
    if (file_size < header->size)
        return fl_fail(EPROTO, "the segment is damaged: it was cut short");
    return 0;
}

bool fl_front_read(int fd, const struct stat *file, struct fl_front *front)
{
    return pread(fd, front, sizeof *front, 0) == sizeof *front &&
           fl_header_check(&front->header, (uint64_t)file->st_size) == 0;
}

void fl_header_title(const struct fl_header *header, char title[FL_MAX_NAME + 1])
{
    size_t start = fl_name_is_file_key(header->name) && header->name_length < FL_FILE_KEY_SIZE
                       ? header->name_length + 1
                       : 0;
    *(char *)mempcpy(title, header->name + start,
                     strnlen(header->name + start, FL_MAX_NAME - start)) = '\0';
}

int fl_header_algorithm(const struct fl_header *header, const struct fl_algorithm *const *known,
                        const struct fl_algorithm **algorithm)
{
    while (*known && (*known)->number != header->algorithm)
        known++;
    *algorithm = *known;
    if (!*known)
        return fl_fail(EPROTO, "the segment uses algorithm %u, which this release does not know",
                       header->algorithm);
    if (((*known)->two_processes && header->capacity != 2) ||
        (*known)->is_for_files != fl_name_is_file_key(header->name) ||
        (header->permits > 1 && !fl_has_permits(*known)))
        return refuse_settings();
    return 0;
}

#include "shm/segment/catalog.h"

#include <dirent.h>

#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/segment/header.h"
#include "shm/segment/segment.h"
#include "shm/segment/unlinking.h"

int fl_catalog_each(const struct fl_namespace *space, fl_catalog_visitor *visit, void *context)
{
    DIR *directory = opendir(FL_DIRECTORY);
    if (!directory)
        return fl_fail_errno("cannot list " FL_DIRECTORY);
    for (struct dirent *entry; (entry = readdir(directory));) {
        char path[FL_PATH_SIZE];
        if (fl_path_of_file(space, entry->d_name, path))
            visit(path, entry->d_ino, context);
        else
            fl_clear_if_tombstone(space, entry->d_name);
    }
    closedir(directory);
    return 0;
}

void fl_catalog_name(const struct fl_namespace *space, const char *path, char name[FL_MAX_NAME + 1])
{
    int fd;
    struct stat file;
    struct fl_front front;
    if (fl_segment_open_file(space, path, &fd, &file) == 0 && fl_front_read(fd, &file, &front))
        fl_header_title(&front.header, name);
    else
        fl_name_from_path(path, name);
    fl_close(&fd);
}

bool fl_catalog_is_transient(const struct fl_namespace *space, const char *path)
{
    int fd;
    struct stat file;
    struct fl_front front;
    bool transient = fl_segment_open_file(space, path, &fd, &file) == 0 &&
                     fl_front_read(fd, &file, &front) && front.header.flags & FL_HEADER_TRANSIENT;
    fl_close(&fd);
    return transient;
}

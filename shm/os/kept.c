#include "shm/os/kept.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "shm/os/procfs.h"

/* No program's own descriptor is this far into a file by chance, and ext4 still allows it. */
#define LOWEST_OFFSET ((off_t)1 << 40)
/* The offset marks a mapping as an anchor from its first instant. */
#define ANCHOR_OFFSET 0x666c0000
#define ANCHOR_IN_MAPS " ---p 666c0000 "

enum {
    SIGNAL_NUMBERS = 64
};

static _Atomic unsigned inheritable_anchors;

void fl_kept_stamp(struct fl_kept *kept, bool may_seek)
{
    static _Atomic uint32_t count;
    /* The address sets apart two copies of the library in one process. */
    uint64_t serial = ((uintptr_t)&count * UINT64_C(0x9e3779b97f4a7c15) >> 25) + count++;
    kept->stamp = LOWEST_OFFSET + (off_t)serial;
    if (may_seek && lseek(kept->fd, kept->stamp, SEEK_SET) == kept->stamp)
        return;
    /* The signal is never sent, since the description has no owner to send it to. */
    int number = (int)(1 + serial % SIGNAL_NUMBERS);
    kept->file = fl_file_id_of(kept->fd);
    kept->stamp = fcntl(kept->fd, F_SETSIG, number) == 0 ? number : -1;
}

bool fl_kept_is_ours(const struct fl_kept *kept)
{
    if (kept->fd < 0 || kept->stamp == 0)
        return kept->fd >= 0;
    if (kept->stamp >= LOWEST_OFFSET)
        return lseek(kept->fd, 0, SEEK_CUR) == kept->stamp;
    return (kept->stamp < 0 || fcntl(kept->fd, F_GETSIG) == kept->stamp) &&
           fl_is_still(kept->fd, kept->file);
}

bool fl_kept_anchor(struct fl_kept *kept)
{
    inheritable_anchors++;
    void *page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE, kept->fd, ANCHOR_OFFSET);
    kept->anchor = page == MAP_FAILED ? NULL : page;
    if (kept->anchor && madvise(page, 1, MADV_DONTFORK) != 0)
        fl_kept_drop_anchor(kept);
    inheritable_anchors--;
    return kept->anchor;
}

void fl_kept_drop_anchor(struct fl_kept *kept)
{
    if (kept->anchor)
        munmap(kept->anchor, 1);
    kept->anchor = NULL;
}

void fl_kept_close(struct fl_kept *kept)
{
    fl_kept_drop_anchor(kept);
    if (fl_kept_is_ours(kept))
        close(kept->fd);
    *kept = (struct fl_kept){.fd = -1};
}

void fl_kept_disown(struct fl_kept *kept)
{
    kept->anchor = NULL;
    fl_kept_close(kept);
}

void fl_anchors_disown(void)
{
    FILE *maps =
        atomic_exchange(&inheritable_anchors, 0) ? fopen(FL_PROC_SELF "/maps", "re") : NULL;
    for (char line[256]; maps && fgets(line, sizeof line, maps);) {
        char *after;
        uintptr_t start = (uintptr_t)strtoull(line, &after, 16);
        if (*after == '-' && strtoull(after + 1, &after, 16) == start + (size_t)getpagesize() &&
            strncmp(after, ANCHOR_IN_MAPS, strlen(ANCHOR_IN_MAPS)) == 0)
            munmap((void *)start, 1); /* NOLINT(performance-no-int-to-ptr) */
    }
    if (maps)
        fclose(maps);
}

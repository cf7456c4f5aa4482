/* What a caller asks of a lock. */
#ifndef FAIRLOCK_SHM_SEGMENT_SETTINGS_H
#define FAIRLOCK_SHM_SEGMENT_SETTINGS_H

#include "shm/segment/segment.h"

#define FL_TAKE_ALL UINT32_MAX
#define FL_KEEP_GROUP ((gid_t)-1)

/* A zero field means "as it exists, or else the default". */
struct fl_settings {
    const struct fl_algorithm *algorithm;
    const char *title; /* for the queue of a file: its path */
    struct fl_birth birth;
    uint32_t capacity;
    uint32_t permits;
    uint32_t take; /* how many of them a turn holds; or FL_TAKE_ALL */
    mode_t mode;
    gid_t group;      /* or FL_KEEP_GROUP */
    bool transient;   /* matters only to the creator */
    bool allow_study; /* admit the algorithms that exist only for `stress` */
};

/* EINVAL if no lock could have these settings. */
int fl_settings_check(const struct fl_settings *settings);

/* EINVAL if they take more permits than that. */
int fl_settings_check_take(const struct fl_settings *settings, uint32_t permits);

/* EEXIST if the segment differs from what was asked for. EIDRM if it is the queue of a deleted file
 * that had the same inode number. */
int fl_settings_match(const struct fl_settings *settings, const struct fl_segment *segment);

#endif

/* Points in time, as people type them and read them. All are nanoseconds since 1970. */
#ifndef FAIRLOCK_PROTO_TEXT_MOMENT_H
#define FAIRLOCK_PROTO_TEXT_MOMENT_H

#include "proto/text/text.h"

/* "03:00" means a whole minute, and "2026-12-20" a whole day. */
struct moment {
    uint64_t first_at;
    uint64_t last_at;
    bool is_time_alone;
    char fault[200]; /* empty, or why the text will not do */
};

/* A date and time, a day, a time of day, or a duration ago. A time of day alone is the latest such
 * by `now_at`. */
struct moment parse_moment(const char *text, uint64_t now_at);

/* "2026-12-20T03:00:00.012Z" */
struct short_text utc_text(uint64_t at);

/* "2026-12-20 04:00:00" */
struct short_text local_text(uint64_t at);

#endif

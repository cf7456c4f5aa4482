/* Draws `fairlock top`, at any size. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_TOP_SCREEN_H
#define FAIRLOCK_CLIENT_DASHBOARD_TOP_SCREEN_H

#include <stdbool.h>

#include "client/dashboard/listing.h"
#include "proto/fairlock.pb-c.h"

struct top_view {
    const char *space;
    const struct wish *wish;
    struct listing listing; /* its locks are NULL while there is no daemon */
    size_t selected;
    bool zoomed;
    bool typing;
};

void top_screen_prepare(void);
void top_screen_draw(const struct top_view *view);

#endif

/* Turns a caller's fairlock_options, of any release, into checked settings. */
#ifndef FAIRLOCK_CLIENT_LIB_OPTIONS_H
#define FAIRLOCK_CLIENT_LIB_OPTIONS_H

#include "client/lib/fairlock.h"
#include "shm/segment/settings.h"

struct fl_choices {
    struct fl_namespace space;
    struct fl_settings settings;
    const char *label;
    uint64_t long_hold_ns;
    uint32_t audit; /* never FAIRLOCK_AUDIT_DEFAULT */
};

int fl_options_resolve(const fairlock_options *given, bool allow_study, struct fl_choices *choices);

#endif

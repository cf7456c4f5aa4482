/* Removing locks without costing the audit their last intervals. Call these under the global mutex.
 */
#ifndef FAIRLOCK_CLIENT_LIB_REMOVAL_H
#define FAIRLOCK_CLIENT_LIB_REMOVAL_H

#include "client/lib/reporter.h"
#include "shm/segment/unlinking.h"

/* For a user of a transient lock that has just given up its process-ID. */
void fl_remove_if_last(const struct fl_reporter *reporter, const struct fl_segment *segment);

/* Returns as fl_segment_remove does. */
int fl_remove_and_report(const struct fl_namespace *space, const char *path,
                         struct fl_removal removal);

/* Before the journal's entry of that number is written. */
void fl_rescue_displaced(const struct fl_namespace *space, const struct fl_segment *segment,
                         uint64_t number);

#endif

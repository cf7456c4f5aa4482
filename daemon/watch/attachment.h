/* A segment that the daemon has mapped: taking it up, looking after it, and letting it go. */
#ifndef FAIRLOCK_DAEMON_WATCH_ATTACHMENT_H
#define FAIRLOCK_DAEMON_WATCH_ATTACHMENT_H

#include "daemon/watch/watched.h"

/* What is the same for all of a daemon's attachments. */
struct watcher {
    struct fl_namespace space;
    uint64_t token; /* neither 0 nor FL_HANDED_OVER, nor that of any other daemon */
};

/* Maps the segment, and makes its audit ours. Fails as fl_segment_attach does. */
int attachment_open(const struct watcher *watcher, const char *path, struct fl_segment **segment,
                    struct stat *file);

/* Takes over the segment. */
void attachment_begin(struct watched *lock, struct fl_segment *segment);

/* What has not been checked by now counts as lost. */
void attachment_end(const struct watcher *watcher, struct watched *lock);

/* Brings the audit up to the present; `thorough` looks at the file of a quiet lock too. Returns
 * IN_USE, or else it has ended the attachment, and returns IDLE or REMOVED. */
enum standing attachment_look(const struct watcher *watcher, struct watched *lock, bool thorough);

void raise_loss(struct watched *lock, const char *problem);

#endif

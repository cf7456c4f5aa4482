/* A spool is a file of framed `Past` messages that have yet to reach the store. Storing one twice
 * does no harm, so a spool is emptied only afterwards, and nobody's death loses any. */
#ifndef FAIRLOCK_PROTO_SPOOL_SPOOL_H
#define FAIRLOCK_PROTO_SPOOL_SPOOL_H

#include <limits.h>

#include "proto/fairlock.pb-c.h"
#include "shm/segment/names.h"

struct history_path {
    char text[PATH_MAX];
};

/* Where the store is by default. Empty if the user has no home. */
struct history_path default_store_path(const struct fl_namespace *space);

/* The spool of commands whose lock was removed while no daemon ran; and the daemon's own. */
struct history_path commands_spool_path(const char *store_path);
struct history_path daemons_spool_path(const struct fl_namespace *space);

/* -1 with errno set, also if it is not a private file of ours. */
int spool_open(const char *path, bool create);

/* False if there is no room. */
bool spool_append(int fd, const Fairlock__Past *past);

/* Appends to the spool of the user's daemon. If there is none and `is_unheard`, then to the one
 * beside the user's history, if they have one. */
void spool_for_command(const struct fl_namespace *space, const Fairlock__Past *past,
                       bool is_unheard);

/* Visits all that is whole, and returns how many bytes that took. */
size_t spool_read(int fd, void (*visit)(const Fairlock__Past *past, void *context), void *context);

/* Drops that many bytes from its start. Only one process may do so. */
void spool_consume(int fd, size_t size);

void spool_remove_if_empty(int fd, const char *path);

#endif

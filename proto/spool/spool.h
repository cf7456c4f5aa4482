/* A spool is a file of framed `Past` messages that have yet to reach the store. Storing one twice
 * does no harm, so a spool is emptied only afterwards, and nobody's death loses any. */
#ifndef FAIRLOCK_PROTO_SPOOL_SPOOL_H
#define FAIRLOCK_PROTO_SPOOL_SPOOL_H

#include "proto/fairlock.pb-c.h"
#include "proto/spool/places.h"

/* -1 with errno set, also if it is not a private file of ours. */
int spool_open(const char *path, bool create);

/* False if there is no room. */
bool spool_append(int fd, const Fairlock__Past *past);

/* As by systemd, when the user logs out. */
void spool_reopen_if_removed(int *fd, const char *path);

/* Appends to the spool of the user's daemon. If `is_unheard`, that may be one that is yet to be
 * started, by fairlockd --all-users. */
bool spool_in_memory(const struct fl_namespace *space, const Fairlock__Past *past, bool is_unheard);

/* The same; but if that fails and `is_unheard`, then to the spool beside the user's history, if
 * they have one. */
void spool_for_command(const struct fl_namespace *space, const Fairlock__Past *past,
                       bool is_unheard);

/* Visits all that is whole, and returns how many bytes that took. */
size_t spool_read(int fd, void (*visit)(const Fairlock__Past *past, void *context), void *context);

/* Drops that many bytes from its start. Only one process may do so. */
void spool_consume(int fd, size_t size);

void spool_remove_if_empty(int fd, const char *path);

#endif

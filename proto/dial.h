/* Finding a namespace's daemon. */
#ifndef FAIRLOCK_PROTO_DIAL_H
#define FAIRLOCK_PROTO_DIAL_H

#include <sys/stat.h>
#include <sys/un.h>

#include "shm/segment/names.h"

struct sockaddr_un fl_daemon_address(const struct fl_namespace *space, unsigned endpoint);

/* Returns a non-blocking socket, or -1 with errno set. EACCES means that the listener is a
 * stranger to the namespace or, if `segment` is given, could not open that file. */
int fl_dial(const struct fl_namespace *space, const struct stat *segment);

/* Whether a daemon that we would trust listens at that endpoint. */
bool fl_endpoint_answers(const struct fl_namespace *space, unsigned endpoint);

#endif

/* Those who hold the kernel's lock on a file without its queue, as far as /proc/locks tells. */
#ifndef FAIRLOCK_PROTO_MESSAGES_OUTSIDERS_H
#define FAIRLOCK_PROTO_MESSAGES_OUTSIDERS_H

#include "proto/messages/arena.h"

/* Adds them to the holders of a lock that has a key. */
void add_outsiders(struct arena *arena, Fairlock__Lock *lock);

#endif

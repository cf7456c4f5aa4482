/* Who is in a waiting member's way. Nothing here decides who enters. */
#ifndef FAIRLOCK_SHM_TURN_OBSTRUCTION_H
#define FAIRLOCK_SHM_TURN_OBSTRUCTION_H

#include "shm/turn/member.h"

/* The holders and earlier waiters with which it conflicts. */
uint32_t fl_count_ahead(const struct fl_member *member);

/* Whether live holders leave it no room, whoever else waits. */
bool fl_waits_for_holders(const struct fl_member *member);

/* Whether the holds of its own thread or task, through other members, leave it no room. */
bool fl_waits_for_own_task(const struct fl_member *member);

#endif

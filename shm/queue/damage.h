/* Which keys of a `keyed` lock need repair. Modelled in tests/models/damage.pml.
 *
 * A reaper lists the dead holder's keys, and a holder that repairs one takes it off. If the dead
 * one had every key, or the list has no room, damage is *everywhere*: the list then also has the
 * keys that have been repaired since, as far as there is room. A holder of every key ends that.
 *
 * The lock's `last_death` and `repaired_death` differ while there is any damage at all. */
#ifndef FAIRLOCK_SHM_QUEUE_DAMAGE_H
#define FAIRLOCK_SHM_QUEUE_DAMAGE_H

#include "shm/segment/segment.h"

/* For a reaper, before it counts the death. It stops if the slot no longer has that progress. */
void fl_damage_note(const struct fl_segment *segment, uint32_t id, uint64_t progress);

/* These two are for a holder of those keys. */
bool fl_key_is_damaged(const struct fl_segment *segment, uint64_t hash);
void fl_damage_repair(const struct fl_segment *segment, uint32_t id);

/* Whether any of that ID's keys needs repair; or on a lock with no keys, the lock. */
bool fl_damage_concerns(const struct fl_segment *segment, uint32_t id);

#endif

/* The shared variables that the classic algorithms are written in: a flag for each of two
 * processes, and one word. Plain use of them is sequentially consistent, as the books assume. */
#ifndef FAIRLOCK_SHM_ALGORITHMS_STUDY_TEXTBOOK_H
#define FAIRLOCK_SHM_ALGORITHMS_STUDY_TEXTBOOK_H

#include "shm/queue/parking.h"

static inline _Atomic uint64_t *my_flag(const struct fl_contender *self)
{
    return &self->segment->claims[self->id];
}

static inline _Atomic uint64_t *your_flag(const struct fl_contender *self)
{
    return &self->segment->claims[1 - self->id];
}

/* The turn, the victim, or the lock word. */
static inline _Atomic uint32_t *shared_word(const struct fl_segment *segment)
{
    return &segment->common->turn;
}

/* The books' `while (condition) {}`, except that the wait can be given up. */
#define SPIN_WHILE(self, condition)                                                                \
    while (condition) {                                                                            \
        int gave_up = fl_spin(self);                                                               \
        if (gave_up)                                                                               \
            return gave_up;                                                                        \
    }

static inline bool no_doorway(struct fl_contender *self)
{
    (void)self;
    return false;
}

static inline bool raise_my_flag(struct fl_contender *self)
{
    *my_flag(self) = true;
    return false;
}

static inline void lower_flag(const struct fl_segment *segment, uint32_t id)
{
    segment->claims[id] = false;
}

static inline void clear_word(const struct fl_segment *segment, uint32_t id)
{
    (void)id;
    *shared_word(segment) = 0;
}

static inline void do_nothing(const struct fl_segment *segment, uint32_t id)
{
    (void)segment, (void)id;
}

#endif

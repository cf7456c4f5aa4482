/* A spin lock on test-and-set of one bit. */
#include "shm/algorithms/study/textbook.h"

static int spin(struct fl_contender *self)
{
    SPIN_WHILE(self, atomic_fetch_or(shared_word(self->segment), 1) & 1)
    return 0;
}

const struct fl_algorithm fl_tas = {
    .name = "tas",
    .number = 8,
    .idea = "Spin on test-and-set",
    .promise = "exclusion",
    .caveat = "whoever is quickest wins, so a waiter can starve",
    .weakness = FL_UNFAIR,
    .doorway = no_doorway,
    .wait = spin,
    .release = clear_word,
    .withdraw = do_nothing,
};

/* A spin lock on exchange: swap in your key until what comes out is the free lock. */
#include "shm/algorithms/study/textbook.h"

static int spin(struct fl_contender *self)
{
    SPIN_WHILE(self, atomic_exchange(shared_word(self->segment), 1) != 0)
    return 0;
}

const struct fl_algorithm fl_exchange = {
    .name = "exchange",
    .number = 7,
    .idea = "Spin on exchange",
    .promise = "exclusion",
    .caveat = "whoever is quickest wins, so a waiter can starve",
    .weakness = FL_UNFAIR,
    .doorway = no_doorway,
    .wait = spin,
    .release = clear_word,
    .withdraw = do_nothing,
};

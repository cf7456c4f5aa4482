/* A spin lock on compare-and-swap. */
#include "shm/algorithms/study/textbook.h"

static bool take(struct fl_contender *self)
{
    uint32_t unlocked = 0;
    return atomic_compare_exchange_strong(shared_word(self->segment), &unlocked, 1);
}

static int spin(struct fl_contender *self)
{
    SPIN_WHILE(self, !take(self))
    return 0;
}

const struct fl_algorithm fl_cas = {
    .name = "cas",
    .number = 6,
    .idea = "Spin on compare-and-swap",
    .promise = "exclusion",
    .caveat = "whoever is quickest wins, so a waiter can starve",
    .weakness = FL_UNFAIR,
    .doorway = take,
    .wait = spin,
    .release = clear_word,
    .withdraw = do_nothing,
};

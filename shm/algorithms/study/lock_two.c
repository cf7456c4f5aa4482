/* Herlihy and Shavit's LockTwo: only the other's next request lets me in. */
#include "shm/algorithms/study/textbook.h"

static bool become_victim(struct fl_contender *self)
{
    *shared_word(self->segment) = self->id;
    return false;
}

static int wait_for_relief(struct fl_contender *self)
{
    SPIN_WHILE(self, *shared_word(self->segment) == self->id)
    return 0;
}

const struct fl_algorithm fl_lock_two = {
    .name = "lock-two",
    .number = 11,
    .idea = "Make myself the victim, then wait until I am not",
    .promise = "exclusion",
    .caveat = "a process on its own waits for ever",
    .weakness = FL_NEEDS_PARTNER,
    .two_processes = true,
    .doorway = become_victim,
    .wait = wait_for_relief,
    .release = do_nothing,
    .withdraw = do_nothing,
};

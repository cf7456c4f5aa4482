/* Disabling interrupts, as nearly as a process can: it blocks every signal. */
#include "shm/algorithms/study/textbook.h"

#include <signal.h>

static _Thread_local sigset_t mask_outside;

static bool disable(struct fl_contender *self)
{
    (void)self;
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask_outside);
    return true;
}

static void enable(const struct fl_segment *segment, uint32_t id)
{
    (void)segment, (void)id;
    pthread_sigmask(SIG_SETMASK, &mask_outside, NULL);
}

const struct fl_algorithm fl_no_interrupts = {
    .name = "no-interrupts",
    .number = 17,
    .idea = "Block all signals, as a kernel disables interrupts",
    .promise = "no handler runs inside",
    .caveat = "it does not stop another processor",
    .weakness = FL_OVERLAPS,
    .doorway = disable,
    .release = enable,
    .withdraw = do_nothing,
};

/* Peterson's algorithm with release and acquire where it needs sequential consistency. Even x86
 * then lets each process read the other's flag before its own store has left the processor. */
#include "shm/algorithms/study/textbook.h"

static bool must_wait(const struct fl_contender *self)
{
    return atomic_load_explicit(your_flag(self), memory_order_acquire) &&
           atomic_load_explicit(shared_word(self->segment), memory_order_acquire) == self->id;
}

static bool doorway(struct fl_contender *self)
{
    atomic_store_explicit(my_flag(self), true, memory_order_release);
    atomic_store_explicit(shared_word(self->segment), self->id, memory_order_release);
    /* Binds only the compiler, so that what reorders is the hardware. */
    atomic_signal_fence(memory_order_seq_cst);
    return !must_wait(self);
}

static int wait_for_turn(struct fl_contender *self)
{
    SPIN_WHILE(self, must_wait(self))
    return 0;
}

const struct fl_algorithm fl_peterson_unfenced = {
    .name = "peterson-unfenced",
    .number = 16,
    .idea = "Peterson's algorithm with no store-load fence",
    .promise = "exclusion, on paper",
    .caveat = "real processors reorder its store and load",
    .weakness = FL_OVERLAPS,
    .two_processes = true,
    .doorway = doorway,
    .wait = wait_for_turn,
    .release = lower_flag,
    .withdraw = lower_flag,
};

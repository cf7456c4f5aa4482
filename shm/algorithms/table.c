#include "shm/algorithms/table.h"

#include "shm/segment/names.h"

extern const struct fl_algorithm fl_keyed, fl_filter, fl_peterson, fl_dekker, fl_cas, fl_exchange,
    fl_tas, fl_tas_queue, fl_lock_one, fl_lock_two, fl_dekker_1, fl_dekker_2, fl_dekker_3,
    fl_dekker_4, fl_peterson_unfenced, fl_no_interrupts, fl_none;

const struct fl_algorithm *const fl_known_algorithms[] = {
    &fl_file,          &fl_bakery,    &fl_keyed,
    &fl_sliced,        &fl_filter,    &fl_peterson,
    &fl_dekker,        &fl_cas,       &fl_exchange,
    &fl_tas,           &fl_tas_queue, &fl_lock_one,
    &fl_lock_two,      &fl_dekker_1,  &fl_dekker_2,
    &fl_dekker_3,      &fl_dekker_4,  &fl_peterson_unfenced,
    &fl_no_interrupts, &fl_none,      NULL};

const struct fl_algorithm *const *const fl_algorithms = fl_known_algorithms + 1;

const struct fl_algorithm *fl_algorithm_named(const char *name)
{
    const struct fl_algorithm *const *each = fl_algorithms;
    while (*each && !fl_is_word(name, (*each)->name))
        each++;
    return *each;
}

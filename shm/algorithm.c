#include "shm/algorithm.h"

#include <string.h>

extern const struct fl_algorithm fl_filter, fl_none;

const struct fl_algorithm *const fl_algorithms[] = {&fl_bakery, &fl_filter, &fl_none, NULL};

const struct fl_algorithm *fl_algorithm_named(const char *name)
{
    const struct fl_algorithm *const *each = fl_algorithms;
    while (*each && strcmp((*each)->name, name) != 0)
        each++;
    return *each;
}

const struct fl_algorithm *fl_algorithm_numbered(uint32_t number)
{
    const struct fl_algorithm *const *each = fl_algorithms;
    while (*each && (*each)->number != number)
        each++;
    return *each;
}

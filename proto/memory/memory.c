#include "proto/memory/memory.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

void *must(void *pointer)
{
    if (!pointer)
        errx(EX_OSERR, "out of memory");
    return pointer;
}

void *grow(void *array, size_t *capacity, size_t needed, size_t element_size)
{
    if (needed <= *capacity)
        return array;
    size_t larger = *capacity + *capacity / 2;
    if (larger < needed)
        larger = needed;
    char *grown = must(reallocarray(array, larger, element_size));
    memset(grown + *capacity * element_size, 0, (larger - *capacity) * element_size);
    *capacity = larger;
    return grown;
}

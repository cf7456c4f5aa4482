/* Allocation for the programs, which end when memory does. The library must not use it. */
#ifndef FAIRLOCK_PROTO_MEMORY_MEMORY_H
#define FAIRLOCK_PROTO_MEMORY_MEMORY_H

#include <stddef.h>

/* Returns `pointer`, or says that memory ran out and exits. */
__attribute__((returns_nonnull)) void *must(void *pointer);

/* Makes room for `needed` elements, zeroing the new ones. Returns the array. */
void *grow(void *array, size_t *capacity, size_t needed, size_t element_size);

#endif

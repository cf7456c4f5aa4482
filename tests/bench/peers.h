/* The locks under comparison, behind one interface. Any failure ends the process. */
#ifndef FAIRLOCK_TESTS_BENCH_PEERS_H
#define FAIRLOCK_TESTS_BENCH_PEERS_H

#include <err.h>
#include <stdbool.h>
#include <stddef.h>

struct peer {
    const char *name;
    void (*create)(const char *name, unsigned processes); /* once, before forking */
    void (*attach)(unsigned index);                       /* in each process */
    void (*lock)(void);
    void (*unlock)(void);
    void (*destroy)(void); /* may be NULL */
};

/* "filter:4096" is Filter with that capacity. */
const struct peer *peer_named(const char *name);

void *shared_memory(size_t size);

static inline void require(bool holds, const char *what)
{
    if (!holds)
        err(1, "%s failed", what);
}

#endif

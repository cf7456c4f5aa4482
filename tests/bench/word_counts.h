/* A real load: counting words in a hash table in shared memory. */
#ifndef FAIRLOCK_TESTS_BENCH_WORD_COUNTS_H
#define FAIRLOCK_TESTS_BENCH_WORD_COUNTS_H

#include <stdint.h>

struct word {
    uint64_t hash;
    char text[16];
};

struct word_counts *word_counts_new(void);

/* The work outside the lock: spells and hashes one of 10,000 words. */
struct word next_word(uint64_t *seed);

/* The work inside: finds or inserts it, and counts it. */
void count_word(struct word_counts *counts, const struct word *word);

uint64_t words_counted(const struct word_counts *counts);

#endif

#include "tests/bench/word_counts.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "tests/bench/peers.h"

enum {
    WORDS = 10000,
    BUCKETS = 16384,
};

struct word_counts {
    struct bucket {
        struct word word;
        uint64_t count;
    } buckets[BUCKETS];
};

struct word_counts *word_counts_new(void)
{
    return shared_memory(sizeof(struct word_counts));
}

struct word next_word(uint64_t *seed)
{
    struct word word = {.hash = 5381};
    *seed = *seed * UINT64_C(6364136223846793005) + 1442695040888963407;
    snprintf(word.text, sizeof word.text, "word-%" PRIu64, (*seed >> 33) % WORDS);
    for (const char *next = word.text; *next; next++)
        word.hash = (word.hash ^ (uint8_t)*next) * UINT64_C(0x100000001b3);
    return word;
}

void count_word(struct word_counts *counts, const struct word *word)
{
    for (uint64_t place = word->hash >> 20;; place++) {
        struct bucket *bucket = &counts->buckets[place % BUCKETS];
        if (bucket->count == 0)
            bucket->word = *word;
        if (bucket->word.hash == word->hash && strcmp(bucket->word.text, word->text) == 0) {
            bucket->count++;
            return;
        }
    }
}

uint64_t words_counted(const struct word_counts *counts)
{
    uint64_t total = 0;
    for (const struct bucket *each = counts->buckets; each < counts->buckets + BUCKETS; each++)
        total += each->count;
    return total;
}

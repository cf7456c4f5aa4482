/* cmocka, a report for Bazel, and seeded random numbers. */
#ifndef FAIRLOCK_TESTS_SUPPORT_UNIT_H
#define FAIRLOCK_TESTS_SUPPORT_UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#define TEST(name) static void name(__attribute__((unused)) void **state)

__attribute__((constructor)) static void report_to_bazel(void)
{
    const char *report = getenv("XML_OUTPUT_FILE");
    if (report) {
        setenv("CMOCKA_XML_FILE", report, 1);
        setenv("CMOCKA_MESSAGE_OUTPUT", "xml", 1);
    }
}

static inline uint64_t random_below(uint64_t *seed, uint64_t bound)
{
    *seed = *seed * UINT64_C(6364136223846793005) + 1442695040888963407;
    return (*seed >> 24) % bound;
}

#endif

#include "daemon/audit/histogram.h"
#include "tests/support/unit.h"

enum {
    COUNT = 1000
};

static int ascending(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

TEST(percentiles_are_at_most_an_eighth_too_high)
{
    for (uint64_t bits = 1; bits <= 40; bits++) {
        uint64_t seed = bits;
        uint64_t values[COUNT];
        struct histogram histogram = {0};
        for (size_t i = 0; i < COUNT; i++) {
            values[i] = 1 + random_below(&seed, UINT64_C(1) << bits);
            histogram_add(&histogram, values[i], 1);
        }
        qsort(values, COUNT, sizeof *values, ascending);
        for (unsigned percent = 1; percent <= 100; percent++) {
            uint64_t truth = values[percent * COUNT / 100 - 1];
            assert_in_range(histogram_percentile(&histogram, percent), truth, truth + truth / 8);
        }
    }
}

TEST(bounds_are_inclusive_and_extremes_fit)
{
    struct histogram histogram = {0};
    assert_int_equal(histogram_percentile(&histogram, 99), 0);
    histogram_add(&histogram, 0, 1);
    histogram_add(&histogram, 1024, 1);
    histogram_add(&histogram, 1025, 1);
    histogram_add(&histogram, INT64_MAX, 1);
    assert_int_equal(histogram_count_up_to(&histogram, 1024), 2);
    assert_int_equal(histogram_percentile(&histogram, 100), INT64_MAX);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(percentiles_are_at_most_an_eighth_too_high),
        cmocka_unit_test(bounds_are_inclusive_and_extremes_fit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include <errno.h>

#include "client/lib/options.h"
#include "tests/support/unit.h"

static int resolve(fairlock_options options)
{
    struct fl_choices choices;
    return fl_options_resolve(&options, false, &choices);
}

TEST(zeros_and_the_initialiser_both_mean_the_defaults)
{
    assert_int_equal(resolve((fairlock_options){0}), 0);
    assert_int_equal(resolve((fairlock_options)FAIRLOCK_OPTIONS_INIT), 0);
}

TEST(a_larger_struct_works_until_it_sets_a_new_field)
{
    struct fl_choices choices;
    struct {
        fairlock_options known;
        uint64_t later;
    } grown = {.known = {.size = sizeof grown, .permits = 3}};
    assert_int_equal(fl_options_resolve(&grown.known, false, &choices), 0);
    assert_int_equal(choices.settings.permits, 3);
    grown.later = 1;
    assert_int_equal(fl_options_resolve(&grown.known, false, &choices), EINVAL);
}

TEST(impossible_options_are_refused)
{
    const fairlock_options bad[] = {
        {.size = 8},
        {.flags = 1U << 20},
        {.reserved = {[12] = 1}},
        {.algorithm = "nonsense"},
        {.algorithm = "none"},
        {.algorithm = "filter", .permits = 2},
        {.capacity = 4097},
        {.capacity = 2, .permits = 3},
        {.mode = 04755},
        {.mode = 0400},
        {.audit = 4},
        {.name_space = "a/b"},
        {.name_space = "123456789012345678901234567890123"},
    };
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        assert_int_equal(resolve(bad[i]), EINVAL);
}

TEST(null_arguments_are_refused)
{
    fairlock *lock = (fairlock *)&lock;
    assert_int_equal(fairlock_open(NULL, NULL, &lock), EINVAL);
    assert_null(lock);
    assert_int_equal(fairlock_open("name", NULL, NULL), EINVAL);
    assert_int_equal(fairlock_acquire(NULL), EINVAL);
    assert_int_equal(fairlock_release(NULL), EINVAL);
    fairlock_close(NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(zeros_and_the_initialiser_both_mean_the_defaults),
        cmocka_unit_test(a_larger_struct_works_until_it_sets_a_new_field),
        cmocka_unit_test(impossible_options_are_refused),
        cmocka_unit_test(null_arguments_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

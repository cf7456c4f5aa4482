#include <string.h>

#include "proto/text/duration.h"
#include "proto/text/text.h"
#include "tests/support/unit.h"

static uint64_t parsed(const char *text)
{
    uint64_t ns = 0;
    assert_true(parse_duration(text, &ns));
    return ns;
}

TEST(durations_parse_exactly)
{
    assert_int_equal(parsed("1.5"), 1500000000);
    assert_int_equal(parsed("1,5"), 1500000000);
    assert_int_equal(parsed(".007"), 7000000);
    assert_int_equal(parsed("0"), 0);
    assert_int_equal(parsed("250ms"), 250000000);
    assert_int_equal(parsed("30s"), 30000000000);
    assert_int_equal(parsed("0.5m"), 30000000000);
    assert_int_equal(parsed("2h"), 7200000000000);
}

TEST(durations_parse_as_people_type_them)
{
    const char *ninety_minutes[] = {"1h30m",     "1H30M",  "1h 30m",  "90min",
                                    "1.5 hours", " 5400 ", "5400sec", "01:30:00",
                                    "1:30:00",   "5400 s", "90m 00s"};
    for (size_t i = 0; i < sizeof ninety_minutes / sizeof *ninety_minutes; i++)
        assert_int_equal(parsed(ninety_minutes[i]), 5400000000000);
    assert_int_equal(parsed("00:00:01.5"), 1500000000);
    assert_int_equal(parsed("1,000"), 1000000000);
    assert_true(may_group_thousands("1,000") && may_group_thousands("12,500ms"));
    assert_false(may_group_thousands("1,5") || may_group_thousands("0,250"));
}

TEST(what_we_print_we_can_read)
{
    for (uint64_t ns = 1; ns < UINT64_C(1) << 55; ns = ns * 3 + 1)
        assert_in_range(parsed(duration_text(ns).text), ns - ns / 10, ns);
}

TEST(other_durations_are_refused)
{
    const char *bad[] = {"",
                         ".",
                         "-1",
                         "ms",
                         "1x",
                         "1.2.3",
                         "1h30",
                         "30m1h",
                         "1 2",
                         "05:00",
                         "00:60:00",
                         "1:2:3",
                         "00:05:00:00",
                         "999999d",
                         "0x10",
                         "nan",
                         "1,000,000",
                         "99999999999999999999999"};
    uint64_t ns;
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        assert_false(parse_duration(bad[i], &ns));
}

TEST(numbers_read_well)
{
    assert_string_equal(duration_text(850).text, "850 ns");
    assert_string_equal(duration_text(1250000).text, "1.2 ms");
    assert_string_equal(duration_text(999999999).text, "999 ms");
    assert_string_equal(duration_text(185000000000).text, "3m 05s");
    assert_string_equal(count_text(999).text, "999");
    assert_string_equal(count_text(UINT64_MAX).text, "18,446,744,073,709,551,615");
}

TEST(users_text_cannot_drive_a_terminal)
{
    assert_string_equal(printable("müller 日本").text, "müller 日本");
    assert_string_equal(printable("a\033[2J\n\177").text, "a\\x1b[2J\\n\\x7f");
    assert_string_equal(printable("\302\233 \233").text, "\\xc2\\x9b \\x9b");
    assert_string_equal(printable("\300\233\355\240\200\377").text,
                        "\\xc0\\x9b\\xed\\xa0\\x80\\xff");
}

TEST(a_cut_falls_between_characters)
{
    const char *text = "aé日😀";
    const int whole[] = {0, 1, 1, 3, 3, 3, 6, 6, 6, 6, 10, 10};
    for (size_t limit = 0; limit < sizeof whole / sizeof *whole; limit++)
        assert_int_equal(utf8_fit(text, limit), whole[limit]);
}

TEST(a_stray_byte_and_its_spelling_stay_different)
{
    assert_string_equal(valid_utf8((const uint8_t *)"\377", 1).text, "\\xff");
    assert_string_equal(valid_utf8((const uint8_t *)"\\xff", 4).text, "\\x5cxff");
    assert_string_equal(valid_utf8((const uint8_t *)"C:\\x41\n", 7).text, "C:\\x41\n");
}

TEST(the_longest_name_fits_and_anything_longer_is_cut)
{
    uint8_t bytes[2000];
    memset(bytes, 1, sizeof bytes);
    assert_int_equal(strlen(printable_bytes(bytes, 1024).text), 4096);
    assert_string_equal(printable_bytes(bytes, sizeof bytes).text + 4096, "...");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(durations_parse_exactly),
        cmocka_unit_test(durations_parse_as_people_type_them),
        cmocka_unit_test(what_we_print_we_can_read),
        cmocka_unit_test(a_cut_falls_between_characters),
        cmocka_unit_test(other_durations_are_refused),
        cmocka_unit_test(numbers_read_well),
        cmocka_unit_test(users_text_cannot_drive_a_terminal),
        cmocka_unit_test(a_stray_byte_and_its_spelling_stay_different),
        cmocka_unit_test(the_longest_name_fits_and_anything_longer_is_cut),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

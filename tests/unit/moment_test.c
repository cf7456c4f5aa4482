/* Times as people type them, in a zone whose clocks change. */
#include <stdlib.h>
#include <string.h>

#include "proto/text/moment.h"
#include "tests/support/unit.h"

/* Sunday 2026-12-20, 10:30 in Berlin. */
#define NOW (UINT64_C(1797759000) * 1000000000)

TEST(times_mean_what_people_expect)
{
    static const char *const cases[][3] = {
        {"03:00", "2026-12-20T02:00:00.000Z", "2026-12-20T02:00:59.999Z"},
        {"23:00", "2026-12-19T22:00:00.000Z"},
        {"3am", "2026-12-20T02:00:00.000Z"},
        {" 3 PM ", "2026-12-19T14:00:00.000Z"},
        {"12am", "2026-12-19T23:00:00.000Z"},
        {"yesterday 3am", "2026-12-19T02:00:00.000Z"},
        {"3am yesterday", "2026-12-19T02:00:00.000Z"},
        {"Yesterday at noon", "2026-12-19T11:00:00.000Z"},
        {"yesterday", "2026-12-18T23:00:00.000Z", "2026-12-19T22:59:59.999Z"},
        {"today 23:00", "2026-12-20T22:00:00.000Z"},
        {"mon 9:15", "2026-12-14T08:15:00.000Z"},
        {"2026-12-20 03:00", "2026-12-20T02:00:00.000Z"},
        {"2026/7/1 03:00:07", "2026-07-01T01:00:07.000Z", "2026-07-01T01:00:07.999Z"},
        {"2026-12-20T03:00:00.012Z", "2026-12-20T03:00:00.012Z", "2026-12-20T03:00:00.012Z"},
        {"2026-10-25 02:30 +02:00", "2026-10-25T00:30:00.000Z"},
        {"2026-10-25", "2026-10-24T22:00:00.000Z", "2026-10-25T22:59:59.999Z"},
        {"03:00 UTC", "2026-12-20T03:00:00.000Z"},
        {"2h", "2026-12-20T07:30:00.000Z"},
        {"1.5h", "2026-12-20T08:00:00.000Z"},
        {"2 days ago", "2026-12-18T09:30:00.000Z"},
        {"now", "2026-12-20T09:30:00.000Z"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct moment moment = parse_moment(cases[i][0], NOW);
        assert_string_equal(moment.fault, "");
        assert_string_equal(utc_text(moment.first_at).text, cases[i][1]);
        if (cases[i][2])
            assert_string_equal(utc_text(moment.last_at).text, cases[i][2]);
    }
}

TEST(a_doubtful_time_is_refused_with_its_cause)
{
    static const char *const cases[][2] = {
        {"3", "or a duration"},
        {"yesterday 3", "morning or afternoon"},
        {"03/04/2026", "day or the month"},
        {"2026-02-30", "no date"},
        {"2026-", "no date"},
        {"25:00", "no time of day"},
        {"13pm", "no time of day"},
        {"2026-10-25 02:30", "twice"},
        {"2026-03-29 02:30", "never came"},
        {"03:00 +99", "offset"},
        {"", "not a time"},
        {"03:00 sharp", "not a time"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct moment moment = parse_moment(cases[i][0], NOW);
        if (!strstr(moment.fault, cases[i][1]))
            fail_msg("'%s' gave '%s'", cases[i][0], moment.fault);
    }
}

int main(void)
{
    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_mean_what_people_expect),
        cmocka_unit_test(a_doubtful_time_is_refused_with_its_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

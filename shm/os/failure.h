/* The words that go with an errno result, kept for each thread. */
#ifndef FAIRLOCK_SHM_OS_FAILURE_H
#define FAIRLOCK_SHM_OS_FAILURE_H

#include <stdbool.h>

/* Keeps the explanation and returns `code`. */
__attribute__((cold, format(printf, 2, 3))) int fl_fail(int code, const char *format, ...);

/* As fl_fail, for everyday results: it only points at the text, which must be a literal. */
int fl_result(int code, const char *literal);

/* As fl_fail, with errno as the code and its text appended. */
__attribute__((cold, format(printf, 1, 2))) int fl_fail_errno(const char *format, ...);

/* While muted, the thread's explanation stays as it is: for work whose failure nobody is told of.
 */
void fl_failures_mute(bool mute);

/* Never includes a lock's name or label, so it is safe to print as it is. */
const char *fl_failure(void);

#endif

/* Durations as people type them. */
#ifndef FAIRLOCK_PROTO_TEXT_DURATION_H
#define FAIRLOCK_PROTO_TEXT_DURATION_H

#include <stdbool.h>
#include <stdint.h>

/* Seconds ("1.5" or "1,5"), numbers with units from large to small ("250ms", "5 min", "1H30M"),
 * or "00:05:00". False if it is none of those, or too long. */
bool parse_duration(const char *text, uint64_t *ns);

/* Whether a comma in it, as in "1,000", may not have been meant as a decimal mark. */
bool may_group_thousands(const char *text);

#endif

/* Draws the intervals of a finding as text. */
#ifndef FAIRLOCK_CLIENT_CLI_STRESS_TIMELINE_H
#define FAIRLOCK_CLIENT_CLI_STRESS_TIMELINE_H

#include "proto/fairlock.pb-c.h"

void print_timeline(const Fairlock__Finding *finding);

#endif

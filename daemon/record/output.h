/* Standard output, written so that a log which nobody reads cannot stop the audit. */
#ifndef FAIRLOCK_DAEMON_RECORD_OUTPUT_H
#define FAIRLOCK_DAEMON_RECORD_OUTPUT_H

#include <stdbool.h>

#include "proto/fairlock.pb-c.h"

/* Adds the message as a line of JSON. False if too much is already waiting. */
bool output_add(const ProtobufCMessage *message);

/* Writes what is waiting, as long as the reader takes more within `patience_ms`. */
void output_flush(int patience_ms);

#endif

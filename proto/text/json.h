/* Protocol messages as JSON. Keys are the field names, so the two cannot drift apart. */
#ifndef FAIRLOCK_PROTO_TEXT_JSON_H
#define FAIRLOCK_PROTO_TEXT_JSON_H

#include <jansson.h>

#include "proto/fairlock.pb-c.h"

/* Every field is present: zeros as they are, an absent message as null, bytes as text. */
json_t *message_to_json(const ProtobufCMessage *message);

json_t *bytes_to_json(ProtobufCBinaryData bytes);
json_t *list_to_json(const ProtobufCBinaryData *items, size_t count);

/* One line of pure ASCII, without its newline. Consumes `value`; the caller frees the result. */
char *json_line(json_t *value);

/* Prints json_line and a newline on standard output. */
void print_json(json_t *value);

#endif

#include "proto/text/json.h"

#include <stdio.h>
#include <stdlib.h>

#include "proto/frame.h"
#include "proto/memory/memory.h"
#include "proto/text/text.h"

json_t *bytes_to_json(ProtobufCBinaryData bytes)
{
    return json_string(valid_utf8(bytes.data, bytes.len).text);
}

json_t *list_to_json(const ProtobufCBinaryData *items, size_t count)
{
    json_t *list = must(json_array());
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, bytes_to_json(items[i]));
    return list;
}

/* Converts the value at `*place` and steps over it. Covers the types that fairlock.proto uses. */
static json_t *take_value(ProtobufCType type, const char **place)
{
#define TAKE(c_type) (*place += sizeof(c_type), ((c_type const *)(const void *)*place)[-1])
    switch (type) {
    case PROTOBUF_C_TYPE_UINT32:
        return json_integer(TAKE(uint32_t));
    case PROTOBUF_C_TYPE_BOOL:
        return json_boolean(TAKE(protobuf_c_boolean));
    case PROTOBUF_C_TYPE_DOUBLE:
        return json_real(TAKE(double));
    case PROTOBUF_C_TYPE_STRING:
        return bytes_to_json(fl_bytes_of(TAKE(char *)));
    case PROTOBUF_C_TYPE_BYTES:
        return bytes_to_json(TAKE(ProtobufCBinaryData));
    case PROTOBUF_C_TYPE_MESSAGE:
        return message_to_json(TAKE(ProtobufCMessage *));
    default:
        return json_integer((json_int_t)(TAKE(uint64_t) & INT64_MAX));
    }
#undef TAKE
}

static json_t *field_to_json(const ProtobufCFieldDescriptor *field, const char *message)
{
    const char *place = message + field->offset;
    if (field->label != PROTOBUF_C_LABEL_REPEATED)
        return take_value(field->type, &place);
    size_t count = *(const size_t *)(const void *)(message + field->quantifier_offset);
    json_t *array = json_array();
    place = *(const char *const *)(const void *)place;
    for (size_t i = 0; i < count; i++)
        json_array_append_new(array, take_value(field->type, &place));
    return array;
}

json_t *message_to_json(const ProtobufCMessage *message)
{
    if (!message)
        return json_null();
    json_t *object = must(json_object());
    for (unsigned i = 0; i < message->descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &message->descriptor->fields[i];
        json_object_set_new(object, field->name, field_to_json(field, (const char *)message));
    }
    return object;
}

char *json_line(json_t *value)
{
    char *line =
        must(json_dumps(value, JSON_ENSURE_ASCII | JSON_ENCODE_ANY | JSON_REAL_PRECISION(10)));
    json_decref(value);
    return line;
}

void print_json(json_t *value)
{
    char *line = json_line(value);
    puts(line);
    free(line);
}

#include "proto/frame.h"

#include <arpa/inet.h>
#include <string.h>

enum fl_frame_state fl_frame_peek(const uint8_t *bytes, size_t available, size_t limit,
                                  size_t *size)
{
    uint32_t prefix;
    if (available < FL_FRAME_PREFIX)
        return FL_FRAME_PARTIAL;
    memcpy(&prefix, bytes, sizeof prefix);
    if (ntohl(prefix) > limit)
        return FL_FRAME_OVERSIZED;
    *size = FL_FRAME_PREFIX + (size_t)ntohl(prefix);
    return available < *size ? FL_FRAME_PARTIAL : FL_FRAME_WHOLE;
}

size_t fl_frame_size(const ProtobufCMessage *message)
{
    return FL_FRAME_PREFIX + protobuf_c_message_get_packed_size(message);
}

size_t fl_frame_pack(const ProtobufCMessage *message, uint8_t *frame)
{
    size_t length = protobuf_c_message_pack(message, frame + FL_FRAME_PREFIX);
    uint32_t prefix = htonl((uint32_t)length);
    memcpy(frame, &prefix, sizeof prefix);
    return FL_FRAME_PREFIX + length;
}

Fairlock__Request *fl_frame_unpack_request(const uint8_t *frame, size_t size)
{
    return fairlock__request__unpack(NULL, size - FL_FRAME_PREFIX, frame + FL_FRAME_PREFIX);
}

Fairlock__Reply *fl_frame_unpack_reply(const uint8_t *frame, size_t size)
{
    return fairlock__reply__unpack(NULL, size - FL_FRAME_PREFIX, frame + FL_FRAME_PREFIX);
}

ProtobufCBinaryData fl_bytes_of(const char *text)
{
    return (ProtobufCBinaryData){.len = strlen(text), .data = (uint8_t *)text};
}

protobuf_c_boolean fl_bytes_equal(ProtobufCBinaryData bytes, const char *text)
{
    return bytes.len == strlen(text) && (!bytes.len || memcmp(bytes.data, text, bytes.len) == 0);
}

protobuf_c_boolean fl_bytes_copy(ProtobufCBinaryData bytes, char *text, size_t size)
{
    if (bytes.len >= size || (bytes.len && memchr(bytes.data, '\0', bytes.len)))
        return 0;
    if (bytes.len)
        memcpy(text, bytes.data, bytes.len);
    text[bytes.len] = '\0';
    return 1;
}

int fl_bytes_compare(ProtobufCBinaryData a, ProtobufCBinaryData b)
{
    size_t common = a.len < b.len ? a.len : b.len;
    int order = common ? memcmp(a.data, b.data, common) : 0;
    return order ? order : (a.len > b.len) - (a.len < b.len);
}

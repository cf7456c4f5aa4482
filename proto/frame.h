/* Length-prefixed frames, as fairlock.proto describes them. */
#ifndef FAIRLOCK_PROTO_FRAME_H
#define FAIRLOCK_PROTO_FRAME_H

#include <stddef.h>
#include <stdint.h>

#include "proto/fairlock.pb-c.h"

enum {
    FL_WIRE_VERSION = 1,
    FL_FRAME_PREFIX = 4,
    FL_MAX_REQUEST = 65536,
    FL_MAX_REPLY = 4194304,
    FL_TRACE_WORDS = 6,
};

enum fl_frame_state {
    FL_FRAME_WHOLE,
    FL_FRAME_PARTIAL,
    FL_FRAME_OVERSIZED,
};

/* Looks at the frame that starts `bytes`. If it is whole, `size` includes the prefix. */
enum fl_frame_state fl_frame_peek(const uint8_t *bytes, size_t available, size_t limit,
                                  size_t *size);

size_t fl_frame_size(const ProtobufCMessage *message);

/* `frame` needs fl_frame_size bytes. Returns that size. */
size_t fl_frame_pack(const ProtobufCMessage *message, uint8_t *frame);

/* These take a whole frame, and return NULL if it does not parse. */
Fairlock__Request *fl_frame_unpack_request(const uint8_t *frame, size_t size);
Fairlock__Reply *fl_frame_unpack_reply(const uint8_t *frame, size_t size);

/* Borrows `text` as a bytes field. */
ProtobufCBinaryData fl_bytes_of(const char *text);

/* Whether the field holds exactly `text`. */
protobuf_c_boolean fl_bytes_equal(ProtobufCBinaryData bytes, const char *text);

/* As strcmp. */
int fl_bytes_compare(ProtobufCBinaryData a, ProtobufCBinaryData b);

/* Makes the field a string. False if it has a zero byte, or needs more than `size` bytes. */
protobuf_c_boolean fl_bytes_copy(ProtobufCBinaryData bytes, char *text, size_t size);

#endif

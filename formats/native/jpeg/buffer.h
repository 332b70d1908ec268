/* Bytes to append to, and bytes to take from. */
#ifndef HZ_JPEG_BUFFER_H
#define HZ_JPEG_BUFFER_H

#include <stdlib.h>

#include "../huffman/bits.h"

/* A result besides those of hz_status. */
#define HZ_JPEG_NO_MEMORY ((hz_status)-6)

/* Starts as all zeros. Once memory runs out it is `failed`, so its user asks only at the end. */
typedef struct {
    uint8_t *bytes;
    size_t size, capacity;
    bool failed;
} hz_jpeg_buffer;

/* Returns the end of the buffer, with `size` writable bytes after it, or NULL. */
static inline uint8_t *hz_jpeg_reserve(hz_jpeg_buffer *buffer, size_t size)
{
    if (size >= buffer->capacity - buffer->size) {
        size_t capacity = buffer->size + buffer->size / 2 + size + 64;
        uint8_t *bytes = realloc(buffer->bytes, capacity);
        if (!bytes) {
            buffer->failed = true;
            return NULL;
        }
        buffer->bytes = bytes;
        buffer->capacity = capacity;
    }
    return buffer->bytes + buffer->size;
}

static inline void hz_jpeg_append(hz_jpeg_buffer *buffer, const void *bytes, size_t size)
{
    uint8_t *end = hz_jpeg_reserve(buffer, size);
    if (end && size > 0) {
        memcpy(end, bytes, size);
        buffer->size += size;
    }
}

static inline void hz_jpeg_append_varint(hz_jpeg_buffer *buffer, size_t value)
{
    uint8_t bytes[HZ_VARINT_MAX_BYTES + 1];
    hz_jpeg_append(buffer, bytes, (size_t)(hz_put_varint(bytes, (uint32_t)value) - bytes));
}

/* Appends the size of `section`, then its bytes. */
static inline void hz_jpeg_append_section(hz_jpeg_buffer *buffer, const hz_jpeg_buffer *section)
{
    hz_jpeg_append_varint(buffer, section->size);
    hz_jpeg_append(buffer, section->bytes, section->size);
    buffer->failed |= section->failed;
}

/* Bits, the highest of each byte first. Each write touches the eight bytes from `next` on. */
typedef struct {
    uint8_t *next;
    uint64_t held; /* its lowest `count` bits are not yet part of a whole byte */
    unsigned count;
} hz_jpeg_bit_writer;

/* Appends `value` as a number of `width` bits, from 0 to HZ_WINDOW_BITS. */
HZ_INLINE void hz_jpeg_put_bits(hz_jpeg_bit_writer *writer, uint64_t value, unsigned width)
{
    writer->held = writer->held << width | value;
    writer->count += width;
    hz_store64_big(writer->next, writer->held << (-writer->count & 63));
    writer->next += writer->count >> 3;
    writer->count &= 7;
}

typedef struct {
    const uint8_t *next, *end;
} hz_jpeg_input;

HZ_INLINE size_t hz_jpeg_left(const hz_jpeg_input *in) { return (size_t)(in->end - in->next); }

HZ_INLINE hz_status hz_jpeg_take_varint(hz_jpeg_input *in, uint32_t *value)
{
    return hz_get_varint(&in->next, in->end, value);
}

static inline hz_status hz_jpeg_take_section(hz_jpeg_input *in, hz_jpeg_input *section)
{
    uint32_t size;
    HZ_TRY(hz_jpeg_take_varint(in, &size));
    if (size > hz_jpeg_left(in))
        return HZ_TRUNCATED;
    *section = (hz_jpeg_input){in->next, in->next + size};
    in->next += size;
    return HZ_OK;
}

#endif

/* Writes and reads bits as streams hold them: the highest bit of each byte comes first. */
#ifndef HZ_BITS_H
#define HZ_BITS_H

#include "../common.h"

/* Eight bytes hold this many bits beyond a position anywhere in the first of them, and a bit to
 * spare, which keeps every shift below 64. */
#define HZ_WINDOW_BITS 56

HZ_INLINE uint64_t hz_load64_big(const uint8_t *from) { return __builtin_bswap64(hz_load64(from)); }

HZ_INLINE void hz_store64_big(uint8_t *to, uint64_t value)
{
    hz_store64(to, __builtin_bswap64(value));
}

/* Each write fills the eight bytes from the one at `position` on, with zeros after the last bit. */
typedef struct {
    uint8_t *out;
    uint32_t position; /* in bits */
} hz_bit_writer;

HZ_INLINE hz_bit_writer hz_start_bits(uint8_t *out)
{
    out[0] = 0;
    return (hz_bit_writer){out, 0};
}

/* Appends the highest `width` bits of `bits`, at most HZ_WINDOW_BITS. The others are zero.
 * Reading the last byte back takes fewer instructions than keeping it in a register. Its
 * unused bits are zero, since hz_start_bits or the write before this one left them so. */
HZ_INLINE void hz_put_top_bits(hz_bit_writer *writer, uint64_t bits, uint32_t width)
{
    uint8_t *at = writer->out + (writer->position >> 3);
    hz_store64(at, __builtin_bswap64(bits >> (writer->position & 7)) | *at);
    writer->position += width;
}

/* Appends `value` as a number of `width` bits, from 1 to HZ_WINDOW_BITS. */
HZ_INLINE void hz_put_bits(hz_bit_writer *writer, uint64_t value, uint32_t width)
{
    hz_put_top_bits(writer, value << (64 - width), width);
}

/* A reader may run past the end, where it finds zeros: its user asks hz_overran afterwards. */
typedef struct {
    const uint8_t *in;
    size_t size;     /* in bytes */
    size_t position; /* in bits */
} hz_bit_reader;

/* The next HZ_WINDOW_BITS or more, at the top of the result. */
HZ_INLINE uint64_t hz_peek_bits(const hz_bit_reader *reader)
{
    size_t first = reader->position >> 3;
    uint64_t window = 0;
    if (HZ_LIKELY(first + 8 <= reader->size))
        window = hz_load64_big(reader->in + first);
    else
        for (size_t at = first; at < reader->size; at++)
            window |= (uint64_t)reader->in[at] << (56 - 8 * (at - first));
    return window << (reader->position & 7);
}

/* `width` is from 1 to 32. */
HZ_INLINE uint32_t hz_get_bits(hz_bit_reader *reader, unsigned width)
{
    uint64_t window = hz_peek_bits(reader);
    reader->position += width;
    return (uint32_t)(window >> (64 - width));
}

HZ_INLINE bool hz_overran(const hz_bit_reader *reader)
{
    return (reader->position + 7) >> 3 > reader->size;
}

#endif

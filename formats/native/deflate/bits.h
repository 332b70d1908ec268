/* Bits as deflate holds them: the lowest bit of each byte first. */
#ifndef HZ_DEFLATE_BITS_H
#define HZ_DEFLATE_BITS_H

#include "../common.h"

/* The position is the whole state, so to take back a read is to restore one number. */
typedef struct {
    const uint8_t *bytes;
    size_t size;
    size_t position; /* in bits */
} hz_deflate_reader;

HZ_INLINE uint32_t hz_deflate_low_bits(uint64_t bits, unsigned count)
{
    return (uint32_t)bits & ((1u << count) - 1);
}

/* Returns at least the next 57 bits. Past the end it finds zeros: ask hz_deflate_overran. */
HZ_INLINE uint64_t hz_deflate_peek(const hz_deflate_reader *in)
{
    size_t first = in->position / 8;
    uint64_t bits = 0;
    if (HZ_LIKELY(first + 8 <= in->size))
        bits = hz_load64(in->bytes + first);
    else
        for (size_t at = first; at < in->size; at++)
            bits |= (uint64_t)in->bytes[at] << 8 * (at - first);
    return bits >> in->position % 8;
}

HZ_INLINE uint32_t hz_deflate_read(hz_deflate_reader *in, unsigned count)
{
    uint32_t value = hz_deflate_low_bits(hz_deflate_peek(in), count);
    in->position += count;
    return value;
}

/* Reads the bits that remain of the current byte, if it is begun. */
HZ_INLINE uint32_t hz_deflate_read_padding(hz_deflate_reader *in)
{
    return hz_deflate_read(in, -in->position % 8);
}

HZ_INLINE bool hz_deflate_overran(const hz_deflate_reader *in)
{
    return in->position > 8 * in->size;
}

typedef struct {
    uint8_t *next, *end;
    uint64_t pending;       /* the bits of a byte that is not whole yet */
    unsigned pending_count; /* below 8 */
    bool overflowed;        /* some bytes did not fit, and were dropped */
} hz_deflate_writer;

/* Writes up to 56 bits. It may change bytes between `next` and `end`. */
HZ_INLINE void hz_deflate_write(hz_deflate_writer *out, uint64_t bits, unsigned count)
{
    out->pending |= bits << out->pending_count;
    out->pending_count += count;
    unsigned whole = out->pending_count / 8;
    if (HZ_LIKELY(out->end - out->next >= 8)) {
        hz_store64(out->next, out->pending);
        out->next += whole;
    } else {
        for (unsigned index = 0; index < whole; index++)
            if (out->next < out->end)
                *out->next++ = (uint8_t)(out->pending >> 8 * index);
            else
                out->overflowed = true;
    }
    out->pending >>= 8 * whole;
    out->pending_count %= 8;
}

#endif

/* Defines how literals and matches become the symbols of a match block. The parsers, the encoder
 * and the decoder share it. "Recent offsets" are what zstd calls repeat offsets. */
#ifndef HZ_MATCH_SYMBOLS_H
#define HZ_MATCH_SYMBOLS_H

#include "../huffman/stream.h"
#include "../vector.h"

/* The streams of a match block, in the order in which they are stored. */
typedef enum {
    HZ_LITERALS,
    HZ_COMMANDS,
    HZ_OFFSETS,
    HZ_LITERAL_LENGTHS,
    HZ_MATCH_LENGTHS,
    HZ_STREAMS,
} hz_stream_id;

/* The most symbols in each stream but the literals. It bounds the decoder's workspace. */
#define HZ_COMMANDS_MAX ((size_t)1 << 16)

/* The mode byte of a match block. Its other bits are reserved. */
enum {
    HZ_MODE_LOW_BITS = 3,    /* how many of an offset's lowest bits its symbol holds */
    HZ_MODE_DIFFERENCES = 4, /* a literal is added to the byte at the most recent offset */
};

/* A command is a literal code (2 bits), a match code (4 bits) and an offset choice (2 bits).
 * The highest code says that a stream of lengths holds the rest, and the highest symbol there
 * says that an escape, a varint, holds the rest of that. */
enum {
    HZ_MATCH_CODE_SHIFT = 2,
    HZ_CHOICE_SHIFT = 6,
    HZ_LONG_LITERAL_CODE = 3,
    HZ_LONG_MATCH_CODE = 15,
    HZ_MIN_MATCH = 2,
    HZ_ESCAPE = 255,
    HZ_RECENT_OFFSETS = 3,
    HZ_NEW_OFFSET = HZ_RECENT_OFFSETS, /* the choice that takes the next offset from its stream */
};

/* An offset symbol is the count of raw bits (5 bits) and 3 bits of offset + HZ_OFFSET_BIAS. The
 * bias gives the smallest offset a leading one with 3 bits below it. */
enum {
    HZ_OFFSET_BIAS = 7,
    HZ_OFFSET_SYMBOL_BITS = 3,
    HZ_RAW_BITS_MAX = 23, /* reaches across the largest frame */
};

/* The offsets last used, most recent first. They carry over from block to block. */
typedef struct {
    uint32_t offsets[HZ_RECENT_OFFSETS];
} hz_recent;

#define HZ_RECENT_AT_START ((hz_recent){{1, 4, 8}})

/* The choice that codes `offset`. */
HZ_INLINE unsigned hz_offset_choice(const hz_recent *recent, uint32_t offset)
{
    unsigned past_first = offset != recent->offsets[0];
    unsigned past_second = past_first & (offset != recent->offsets[1]);
    return past_first + past_second + (past_second & (offset != recent->offsets[2]));
}

/* Moves `offset`, which `choice` codes, to the front. */
HZ_INLINE void hz_use_offset(hz_recent *recent, unsigned choice, uint32_t offset)
{
    uint32_t *offsets = recent->offsets;
    offsets[2] = (uint32_t)hz_select_below(choice, 2, offsets[2], offsets[1]);
    offsets[1] = (uint32_t)hz_select_below(choice, 1, offsets[1], offsets[0]);
    offsets[0] = offset;
}

HZ_INLINE unsigned hz_command(size_t literal_length, size_t match_length, unsigned choice)
{
    return (unsigned)(hz_min(literal_length, HZ_LONG_LITERAL_CODE) |
                      hz_min(match_length - HZ_MIN_MATCH, HZ_LONG_MATCH_CODE)
                          << HZ_MATCH_CODE_SHIFT |
                      choice << HZ_CHOICE_SHIFT);
}

/* A logarithm by way of a float's exponent, which works in vectors. It is exact, and so the same on
 * every CPU, because an offset within a frame leaves less than 2^24 after the shift. */
HZ_INLINE unsigned hz_raw_bit_count(uint32_t offset)
{
    float exact = (float)(int32_t)((offset + HZ_OFFSET_BIAS) >> HZ_OFFSET_SYMBOL_BITS);
    return (hz_load32(&exact) >> 23) - 127;
}

HZ_INLINE unsigned hz_offset_symbol(uint32_t offset, unsigned low_bits)
{
    uint32_t biased = offset + HZ_OFFSET_BIAS, low_mask = (1u << low_bits) - 1;
    unsigned raw_bits = hz_raw_bit_count(offset);
    return raw_bits << HZ_OFFSET_SYMBOL_BITS | (biased >> raw_bits & 7 & ~low_mask) |
           (biased & low_mask);
}

#endif

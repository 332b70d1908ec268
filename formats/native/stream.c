#include "stream.h"

enum { STORED, REPEAT, HUFFMAN };
enum { SLOTS = 1 << HZ_MAX_CODE_LENGTH };

size_t hz_stream_bound(size_t count) { return count + 512; }

size_t hz_stream_encode(uint8_t *out, const uint8_t *symbols, size_t count)
{
    uint32_t counts[HZ_SYMBOLS];
    hz_histogram(counts, symbols, count);
    return hz_stream_encode_counted(out, symbols, count, counts);
}

static unsigned assign_slots(unsigned starts[HZ_SYMBOLS], const uint8_t lengths[HZ_SYMBOLS])
{
    unsigned next = 0;
    for (unsigned length = 1; length <= HZ_MAX_CODE_LENGTH; length++)
        for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol++)
            if (lengths[symbol] == length) {
                starts[symbol] = next;
                next += SLOTS >> length;
            }
    return next;
}

size_t hz_stream_encode_counted(uint8_t *out, const uint8_t *symbols, size_t count,
                                const uint32_t counts[HZ_SYMBOLS])
{
    if (count == 0)
        return 0;
    if (count > 1 && counts[symbols[0]] == count) {
        out[0] = REPEAT;
        out[1] = symbols[0];
        return 2;
    }
    uint8_t lengths[HZ_SYMBOLS];
    if (hz_code_lengths(lengths, counts, HZ_MAX_CODE_LENGTH) / 8 + 129 >= count) {
        out[0] = STORED;
        memcpy(out + 1, symbols, count);
        return count + 1;
    }
    uint8_t *next = out;
    *next++ = HUFFMAN;
    for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol += 2)
        *next++ = (uint8_t)(lengths[symbol] << 4 | lengths[symbol + 1]);
    unsigned starts[HZ_SYMBOLS], bits = 0, held = 0;
    assign_slots(starts, lengths);
    for (size_t index = 0; index < count; index++) {
        unsigned length = lengths[symbols[index]];
        bits = bits << length | starts[symbols[index]] >> (HZ_MAX_CODE_LENGTH - length);
        for (held += length; held >= 8; held -= 8)
            *next++ = (uint8_t)(bits >> (held - 8));
    }
    if (held)
        *next++ = (uint8_t)(bits << (8 - held));
    return (size_t)(next - out);
}

ptrdiff_t hz_stream_decode(uint8_t *symbols, size_t count, const uint8_t *in, size_t in_size)
{
    if (count == 0)
        return 0;
    if (in_size == 0)
        return HZ_TRUNCATED;
    if (in[0] > HUFFMAN)
        return HZ_UNKNOWN_KIND;
    size_t size = in[0] == STORED ? count + 1 : in[0] == REPEAT ? 2 : 129;
    if (size > in_size)
        return HZ_TRUNCATED;
    if (in[0] == STORED)
        memcpy(symbols, in + 1, count);
    if (in[0] == REPEAT)
        memset(symbols, in[1], count);
    if (in[0] != HUFFMAN)
        return (ptrdiff_t)size;
    uint8_t lengths[HZ_SYMBOLS], slots[SLOTS];
    unsigned starts[HZ_SYMBOLS];
    for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol++)
        if ((lengths[symbol] = in[1 + symbol / 2] >> (symbol & 1 ? 0 : 4) & 15) > 11)
            return HZ_BAD_TABLE;
    if (assign_slots(starts, lengths) != SLOTS)
        return HZ_BAD_TABLE;
    for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol++)
        if (lengths[symbol])
            memset(slots + starts[symbol], (int)symbol, SLOTS >> lengths[symbol]);
    size_t bit = 8 * size;
    for (size_t index = 0; index < count; index++) {
        unsigned window = 0;
        for (size_t at = bit / 8; at < bit / 8 + 3; at++)
            window = window << 8 | (at < in_size ? in[at] : 0);
        symbols[index] = slots[window >> (13 - bit % 8) & (SLOTS - 1)];
        bit += lengths[symbols[index]];
    }
    return (bit + 7) / 8 > in_size ? HZ_TRUNCATED : (ptrdiff_t)((bit + 7) / 8);
}

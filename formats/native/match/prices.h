/* Prices symbols for the optimal parser, by the lengths of the codes that the symbols of the
 * last chunks would get. Prices are in bits. */
#ifndef HZ_PRICES_H
#define HZ_PRICES_H

#include "parse.h"

/* Besides the streams, the lowest three bits of new offsets are counted. They stand in for the
 * modes that put those bits in the symbol. */
enum { HZ_LOW_OFFSET_BITS = HZ_STREAMS, HZ_ALPHABETS };

typedef struct {
    uint32_t counts[HZ_ALPHABETS][HZ_SYMBOLS];
} hz_usage;

typedef struct {
    int32_t symbols[HZ_ALPHABETS][HZ_SYMBOLS];
    /* The part of a command's price that its literal code is known to cost before the match is.
     * It is taken out of symbols[HZ_COMMANDS]. */
    int32_t literal_codes[HZ_LONG_LITERAL_CODE + 1];
} hz_prices;

/* A first guess, from the first content. */
void hz_guess_usage(hz_usage *usage, const uint8_t *content, size_t size);

/* Counts the symbols of a chunk's matches, and of its literals from `start` to `end`. */
void hz_count_usage(hz_usage *usage, const uint8_t *content, const hz_matches *matches,
                    size_t count, uint32_t start, uint32_t end, hz_recent recent);

/* Lets older chunks count for less. */
void hz_age_usage(hz_usage *usage);

void hz_set_prices(hz_prices *prices, const hz_usage *usage);

/* The price of the part of a length beyond the highest code, if there is such a part. */
HZ_INLINE int32_t hz_rest_price(const hz_prices *prices, hz_stream_id id, int32_t rest)
{
    return rest < 0 ? 0 : prices->symbols[id][hz_min((size_t)rest, HZ_ESCAPE)];
}

HZ_INLINE int32_t hz_run_price(const hz_prices *prices, uint32_t run)
{
    return prices->literal_codes[hz_min(run, HZ_LONG_LITERAL_CODE)] +
           hz_rest_price(prices, HZ_LITERAL_LENGTHS, (int32_t)run - HZ_LONG_LITERAL_CODE);
}

HZ_INLINE int32_t hz_offset_price(const hz_prices *prices, uint32_t offset)
{
    int32_t raw_bits = (int32_t)hz_raw_bit_count(offset);
    if (raw_bits >= 3)
        raw_bits += prices->symbols[HZ_LOW_OFFSET_BITS][offset % 8] - 3;
    return prices->symbols[HZ_OFFSETS][hz_offset_symbol(offset, 0)] + raw_bits;
}

#endif

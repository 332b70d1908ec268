/* Estimates coded sizes. It uses integers, so that every CPU makes the same choices. */
#ifndef HZ_ENTROPY_H
#define HZ_ENTROPY_H

#include "huffman.h"

/* Estimates count in 256ths of a bit. */
#define HZ_BIT 256

/* log2(value), to within 0.01 bit, for 1 <= value < 2^24. Such a value is a float exactly, whose
 * exponent and mantissa are a straight-line log2; a parabola bends it into shape. Nothing is
 * rounded, so no CPU and no rounding mode can change the result. */
HZ_INLINE uint32_t hz_fine_log2(uint32_t value)
{
    float exact = (float)(int32_t)value;
    uint32_t line = (hz_load32(&exact) >> 15) - 127 * HZ_BIT, fraction = line % HZ_BIT;
    return line + (fraction * (HZ_BIT - fraction) * 89 + (1 << 15)) / (1 << 16);
}

/* The entropy of a histogram whose total is at most HZ_STREAM_MAX / 2: 2^19 symbols of 19 bits,
 * in units of HZ_BIT, still fit in 32 bits. */
HZ_INLINE uint32_t hz_entropy(const uint32_t *counts, size_t symbols)
{
    uint32_t total = 0, sum = 0;
    for (size_t symbol = 0; symbol < symbols; symbol++) {
        total += counts[symbol];
        sum += counts[symbol] * hz_fine_log2(counts[symbol]); /* 0 times anything, if unused */
    }
    return total * hz_fine_log2(total) - sum;
}

#endif

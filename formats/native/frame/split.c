/* Grows a plain block step by step, until a step would be cheaper with a table of its own. */
#include "split.h"

#include "../huffman/entropy.h"

/* A block grows a step at a time, as far as still fits the second-level cache. */
#define STEP_BYTES ((size_t)8 << 10)
#define BLOCK_MAX_BYTES ((size_t)256 << 10)

/* A step starts a new block if sharing the old one's code would cost it more than this: a table,
 * and some more for the time that a table takes. */
#define NEW_TABLE_BITS (8 * 120)

/* Random data is recognised from a sixteenth of each window. The stride is a prime, so that the
 * samples do not keep to one field of records. */
#define WINDOW_BYTES ((size_t)32 << 10)
#define SAMPLE_RUNS 32
#define RUN_BYTES 64
#define RUN_STRIDE 1021
#define SAMPLE_BYTES (SAMPLE_RUNS * RUN_BYTES)

/* The squared counts of a random sample add up to 18424, give or take 180. */
#define RANDOM_MAX_SQUARES 19200

static bool looks_random(const uint8_t *window)
{
    uint32_t counts[HZ_SYMBOLS];
    uint8_t sample[SAMPLE_BYTES];
    for (size_t run = 0; run < SAMPLE_RUNS; run++)
        memcpy(sample + run * RUN_BYTES, window + run * RUN_STRIDE, RUN_BYTES);
    hz_histogram(counts, sample, SAMPLE_BYTES);
    return hz_sum_of_squares(counts) <= RANDOM_MAX_SQUARES;
}

/* Whether a step costs too much more with the statistics of block and step than with its own. */
static bool differs(const uint32_t *block, size_t block_size, const uint32_t *step,
                    size_t step_size)
{
    uint32_t own = 0, shared = 0;
    for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++) {
        own += step[symbol] * hz_fine_log2(step[symbol]);
        shared += step[symbol] * hz_fine_log2(block[symbol] + step[symbol]);
    }
    size_t own_cost = step_size * hz_fine_log2((uint32_t)step_size) - own;
    size_t shared_cost = step_size * hz_fine_log2((uint32_t)(block_size + step_size)) - shared;
    return shared_cost > own_cost + NEW_TABLE_BITS * HZ_BIT;
}

size_t hz_split_block(uint32_t counts[HZ_SYMBOLS], const uint8_t *content, size_t size)
{
    size_t taken = 0;
    while (size - taken >= WINDOW_BYTES && looks_random(content + taken))
        taken += WINDOW_BYTES;
    if (taken > 0) {
        memset(counts, 0, HZ_SYMBOLS * sizeof *counts);
        return taken;
    }
    size = hz_min(size, BLOCK_MAX_BYTES);
    taken = hz_min(size, STEP_BYTES);
    hz_histogram(counts, content, taken);
    while (taken < size) {
        uint32_t step[HZ_SYMBOLS];
        size_t step_size = hz_min(size - taken, STEP_BYTES);
        hz_histogram(step, content + taken, step_size);
        if (differs(counts, taken, step, step_size))
            break;
        for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++)
            counts[symbol] += step[symbol];
        taken += step_size;
    }
    return taken;
}

/* Counts the symbols of a stream. */
#include "huffman.h"

/* Neighbours go to different tallies, so a run of one symbol does not wait on its own stores. */
#define TALLIES 4
#define STEP 16

/* The padding keeps one symbol's tallies out of one cache set. */
#define TALLY_STRIDE (HZ_SYMBOLS + 16)

void hz_histogram(uint32_t counts[HZ_SYMBOLS], const uint8_t *symbols, size_t count)
{
    uint32_t tallies[TALLIES * TALLY_STRIDE] = {0};
    const uint8_t *end = symbols + count;
    for (size_t steps = count / STEP; steps > 0; steps--, symbols += STEP) {
        HZ_UNROLL
        for (size_t index = 0; index < STEP; index++) {
            /* Intel cores store faster through an address without an index. */
            uint32_t *column = tallies + symbols[index];
            HZ_KEEP_IN_REGISTER(column);
            column[index % TALLIES * TALLY_STRIDE]++;
        }
    }
    while (symbols < end)
        tallies[*symbols++]++;
    for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++) {
        uint32_t sum = 0;
        for (size_t tally = 0; tally < TALLIES; tally++)
            sum += tallies[tally * TALLY_STRIDE + symbol];
        counts[symbol] = sum;
    }
}

uint64_t hz_sum_of_squares(const uint32_t counts[HZ_SYMBOLS])
{
    uint64_t sum = 0;
    for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++)
        sum += (uint64_t)counts[symbol] * counts[symbol];
    return sum;
}

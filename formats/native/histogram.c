#include "huffman.h"

void hz_histogram(uint32_t counts[HZ_SYMBOLS], const uint8_t *symbols, size_t count)
{
    memset(counts, 0, HZ_SYMBOLS * sizeof *counts);
    for (size_t index = 0; index < count; index++)
        counts[symbols[index]]++;
}

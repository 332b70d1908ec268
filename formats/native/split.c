#include "split.h"

size_t hz_split_block(uint32_t counts[HZ_SYMBOLS], const uint8_t *content, size_t size)
{
    size = hz_min(size, 32768);
    hz_histogram(counts, content, size);
    return size;
}

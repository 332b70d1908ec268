/* Chooses where a plain block ends. */
#ifndef HZ_SPLIT_H
#define HZ_SPLIT_H

#include "../huffman/huffman.h"

/* Returns how many of the `size` bytes (1 to HZ_STREAM_MAX) should share a table: it stops where
 * the statistics change. `counts` receives their histogram, for hz_stream_encode_counted, or
 * zeros if samples show them to be as good as random. formats/codec/split.py is its twin. */
size_t hz_split_block(uint32_t counts[HZ_SYMBOLS], const uint8_t *content, size_t size);

#endif

/* Encodes and decodes streams. A stream is a row of byte symbols that is stored, one repeated byte,
 * or Huffman-coded:
 *
 *   1. Count the symbols (histogram.c), and find optimal code lengths (code_lengths.c).
 *   2. Send the lengths (table.c), and then the canonical codes (huffman_encode.c).
 *   3. The codes form several lanes, which are decoded side by side (huffman_decode.c).
 *
 * docs/format-streams.md has the format, formats/codec/stream.py the reference. */
#ifndef HZ_STREAM_H
#define HZ_STREAM_H

#include "huffman.h"

/* The most symbols in a stream. It keeps a count and a symbol within 32 bits together. */
#define HZ_STREAM_MAX ((size_t)1 << 20)

/* The first byte of a stream whose symbols follow as they are. */
#define HZ_STORED_STREAM 0

/* Returns the size of the buffer that encoding may touch. The stream itself takes at most count + 1
 * bytes. */
size_t hz_stream_bound(size_t count);

/* Writes the smallest kind of stream, but stores what a code would shrink by less than 1/256.
 * Returns its size. No symbols take no bytes. */
size_t hz_stream_encode(uint8_t *out, const uint8_t *symbols, size_t count);

/* The same, for a caller that has the histogram of the symbols already. Counts that are all zero
 * stand for symbols that are not worth counting: those are stored. */
size_t hz_stream_encode_counted(uint8_t *out, const uint8_t *symbols, size_t count,
                                const uint32_t counts[HZ_SYMBOLS]);

/* Writes exactly `count` symbols and reads only in[0..in_size). Returns the size of the stream,
 * or a negative hz_status. It is fastest when `in_size` includes what follows the stream. */
ptrdiff_t hz_stream_decode(uint8_t *symbols, size_t count, const uint8_t *in, size_t in_size);

#endif

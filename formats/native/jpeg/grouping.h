/* Codes a chunk of tokens as Huffman streams. A code takes a whole number of bits, and at least
 * one, so tokens that carry little are first grouped: as tuples, or as runs of zeros. What a group
 * cannot hold escapes to a second, shorter sequence of tokens, which is coded in the same way. */
#ifndef HZ_JPEG_GROUPING_H
#define HZ_JPEG_GROUPING_H

#include "buffer.h"

#define HZ_JPEG_CHUNK_MAX ((size_t)1 << 18)

/* How often the escapes may be grouped again. */
#define HZ_JPEG_GROUPING_DEPTH 3

/* Decoding may write this many bytes beyond the tokens. */
#define HZ_JPEG_CHUNK_SLACK 16

/* At each depth the workspace holds the groups and the escapes. */
#define HZ_JPEG_GROUPING_STRIDE (HZ_JPEG_CHUNK_MAX + HZ_JPEG_CHUNK_SLACK)
#define HZ_JPEG_GROUPING_WORKSPACE (HZ_JPEG_GROUPING_DEPTH * 2 * HZ_JPEG_GROUPING_STRIDE)

void hz_jpeg_encode_chunk(hz_jpeg_buffer *out, const uint8_t *tokens, size_t count,
                          uint8_t *workspace);

/* Refuses a token of `limit` or more. */
hz_status hz_jpeg_decode_chunk(uint8_t *tokens, size_t count, size_t limit, hz_jpeg_input *in,
                               uint8_t *workspace);

#endif

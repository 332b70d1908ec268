/* The header of a block with Huffman codes, fixed or dynamic: read, or predicted. */
#ifndef HZ_DEFLATE_HEADER_H
#define HZ_DEFLATE_HEADER_H

#include "bits.h"
#include "codes.h"

enum { HZ_DEFLATE_TYPE_STORED, HZ_DEFLATE_TYPE_FIXED, HZ_DEFLATE_TYPE_DYNAMIC };

/* 17 bits of counts, 57 of the precode, and at most 7 for each of 320 code lengths. */
#define HZ_DEFLATE_HEADER_MAX 290

typedef struct {
    uint8_t litlen_lengths[HZ_DEFLATE_LITLEN_SYMBOLS];
    uint8_t distance_lengths[HZ_DEFLATE_DISTANCE_SYMBOLS];
    uint32_t bit_count;
    uint8_t bytes[HZ_DEFLATE_HEADER_MAX]; /* its bits from BFINAL on, and zeros to fill a byte */
} hz_deflate_header;

HZ_INLINE size_t hz_deflate_header_size(const hz_deflate_header *header)
{
    return (header->bit_count + 7) / 8;
}

/* The order in which a header lists the lengths of the precode. */
extern const uint8_t hz_deflate_precode_order[HZ_DEFLATE_PRECODE_SYMBOLS];

/* Returns HZ_OK, HZ_TRUNCATED or HZ_MALFORMED, which a stored block is too. */
hz_status hz_deflate_read_header(hz_deflate_header *header, hz_deflate_reader *in);

/* The most tokens of a block that count towards its predicted header, and that are held at once.
 * A block of zlib has fewer. */
#define HZ_DEFLATE_BATCH 65536

/* Makes the dynamic header that zlib would write for these tokens, which cover `content`. */
void hz_deflate_predict_header(hz_deflate_header *header, bool is_final, const uint8_t *content,
                               const hz_deflate_token *tokens, size_t count);

#endif

/* An inflater for deflate and Deflate64 that can pause between any two tokens. */
#ifndef HZ_DEFLATE_INFLATE_H
#define HZ_DEFLATE_INFLATE_H

#include "header.h"

/* Why a call has returned. The reader then stands after the last header or token that was whole,
 * valid and had room. */
typedef enum {
    HZ_DEFLATE_DONE, /* the header, block or stream that was asked for has ended */
    HZ_DEFLATE_NEEDS_INPUT,
    HZ_DEFLATE_NEEDS_OUTPUT,
    HZ_DEFLATE_INVALID,
} hz_deflate_outcome;

typedef enum {
    HZ_DEFLATE_BETWEEN_BLOCKS,
    HZ_DEFLATE_IN_STORED_BLOCK,
    HZ_DEFLATE_IN_CODED_BLOCK,
} hz_deflate_phase;

/* All that is needed to go on with a stream, apart from its window. Zeros are a stream's start. */
typedef struct {
    hz_deflate_phase phase;
    bool is_final;            /* of the current block, or between blocks of the one before */
    uint8_t stored_padding;   /* the bits between a stored block's type and its size */
    uint32_t stored_left;     /* the bytes of a stored block that are still to come */
    hz_deflate_header header; /* of a coded block */
} hz_deflate_place;

typedef struct {
    hz_deflate_place place;
    bool is_64, has_fixed_tables;
    hz_deflate_table litlens, distances;
} hz_deflate_inflater;

/* Starts at `place`, or with NULL at the start of a stream. */
void hz_deflate_start_inflater(hz_deflate_inflater *inflater, const hz_deflate_place *place,
                               bool is_64);

/* Reads the header of the next block, of any type. */
hz_deflate_outcome hz_deflate_enter_block(hz_deflate_inflater *inflater, hz_deflate_reader *in);

/* Lists up to HZ_DEFLATE_BATCH tokens of a coded block, which cover at most `content_left` bytes.
 * It stops before a length of 258 with symbol 284, which a token cannot tell from symbol 285. */
hz_deflate_outcome hz_deflate_read_tokens(hz_deflate_inflater *inflater, hz_deflate_reader *in,
                                          size_t content_left, hz_deflate_token *tokens,
                                          size_t *count);

/* Inflates to out[*filled], and moves *filled up to at most `capacity`. The bytes before are the
 * window, and those up to `capacity` may be changed. */
hz_deflate_outcome hz_deflate_inflate(hz_deflate_inflater *inflater, hz_deflate_reader *in,
                                      uint8_t *out, size_t *filled, size_t capacity);

/* An inflater with a buffer of its own, for streams of any size. */
typedef struct {
    hz_deflate_inflater inflater;
    size_t filled;
    uint8_t buffer[256 << 10];
} hz_deflate_sliding_inflater;

/* Inflates at most `limit` more bytes. They are the last *added of the buffer's `filled`. */
hz_deflate_outcome hz_deflate_inflate_more(hz_deflate_sliding_inflater *sliding,
                                           hz_deflate_reader *in, size_t limit, size_t *added);

#endif

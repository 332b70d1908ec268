/* Turns matches into blocks: fills the streams, decides where blocks end, and writes them. */
#ifndef HZ_BLOCK_ENCODE_H
#define HZ_BLOCK_ENCODE_H

#include "commands.h"

typedef struct {
    uint32_t counts[HZ_STREAMS][HZ_SYMBOLS];
} hz_histograms;

/* The streams hold the open block, up to `block_end`, and then a slice, up to their end. A full
 * slice joins the block if they look alike, and otherwise starts the next one. */
typedef struct {
    const uint8_t *content;
    uint8_t *out_next, *out_end;
    bool overflowed;
    uint32_t block_start;
    hz_mark block_end;
    uint32_t block_entropy;
    hz_histograms block_histograms;
    hz_streams streams; /* last, since hz_start_blocks clears all up to its arrays */
} hz_block_encoder;

void hz_start_blocks(hz_block_encoder *encoder, const uint8_t *content, uint8_t *out,
                     uint8_t *out_end);

/* Takes the matches of one chunk. */
void hz_add_matches(hz_block_encoder *encoder, const hz_matches *matches, size_t count);

/* Writes all the content up to `end`. If `overflowed` is set after that, the output is void. */
void hz_finish_blocks(hz_block_encoder *encoder, uint32_t end);

/* Adds a block that was written elsewhere, or at out_next, and holds the content up to `end`. It
 * follows hz_finish_blocks. */
void hz_add_block(hz_block_encoder *encoder, const uint8_t *block, size_t size, uint32_t end);

/* Returns the size of the buffer that a plain block may touch. */
size_t hz_plain_block_bound(size_t size);

/* Returns the end of the block. `counts` are as hz_stream_encode_counted takes them. */
uint8_t *hz_put_plain_block(uint8_t *out, const uint8_t *content, size_t size,
                            const uint32_t counts[HZ_SYMBOLS]);

#endif

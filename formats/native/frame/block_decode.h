/* Decodes the blocks of a frame, one after another. */
#ifndef HZ_BLOCK_DECODE_H
#define HZ_BLOCK_DECODE_H

#include "sequences.h"

/* Copies run in whole vectors, and so reach this far past the bytes that they are for. */
#define HZ_COPY_SLACK 64

typedef struct {
    const uint8_t *in_next, *in_end;
    uint8_t *content, *content_next, *content_end;
    hz_recent recent;
    const uint8_t *literals_next;
    uint32_t last_offset; /* of the last match that was copied */
    hz_sequences sequences;
    uint8_t literals[HZ_STREAM_MAX + HZ_COPY_SLACK];
    /* The other streams, back to back. Commands that ask for more of a stream than it has are
     * refused at the end of the block, and read within this array until then. */
    uint8_t symbols[(HZ_STREAMS - 1) * HZ_COMMANDS_MAX + HZ_COPY_SLACK];
} hz_block_decoder;

/* Decodes the block at in_next to content_next, and moves both past it. */
hz_status hz_decode_block(hz_block_decoder *decoder);

#endif

/* Decodes plain blocks and match blocks. */
#ifndef HZ_BLOCK_DECODE_H
#define HZ_BLOCK_DECODE_H

#include "../frame_format.h"
#include "sequences.h"

/* Copies run in whole vectors, and so reach this far past the bytes that they are for. */
#define HZ_COPY_SLACK 64

typedef struct {
    const uint8_t *in_next, *in_end;
    uint8_t *content, *content_next, *content_end;
    hz_recent recent;
    hz_block_kind within; /* the block whose part the content is; HZ_PLAIN_BLOCK for a frame's */
    uint8_t *scratch;     /* memory for transformed blocks */
    const uint8_t *literals_next;
    uint32_t last_offset; /* of the last match that was copied */
    hz_sequences sequences;
    uint8_t literals[HZ_STREAM_MAX + HZ_COPY_SLACK];
    /* The other streams, back to back. Commands that ask for more of a stream than it has are
     * refused at the end of the block, and read within this array until then. */
    uint8_t symbols[(HZ_STREAMS - 1) * HZ_COMMANDS_MAX + HZ_COPY_SLACK];
} hz_block_decoder;

/* Reads a varint at in_next, and refuses one above `limit`. */
HZ_INLINE hz_status hz_read_size(hz_block_decoder *decoder, uint32_t *size, size_t limit)
{
    HZ_TRY(hz_get_varint(&decoder->in_next, decoder->in_end, size));
    return *size <= limit ? HZ_OK : HZ_MALFORMED;
}

/* Each decodes the rest of a block of `size` bytes to content_next, where they fit. */
hz_status hz_decode_plain_block(hz_block_decoder *decoder, size_t size);
hz_status hz_decode_match_block(hz_block_decoder *decoder, uint32_t size);

#endif

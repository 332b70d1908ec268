/* Decodes a row of blocks of any kind, transformed ones included. */
#ifndef HZ_TRANSFORMED_DECODE_H
#define HZ_TRANSFORMED_DECODE_H

#include "block_decode.h"

/* Fills the content of a frame or a part from the blocks at in_next, and moves past them. */
hz_status hz_decode_blocks(hz_block_decoder *decoder, uint8_t *content, size_t size);

/* Returns what `scratch` must hold for a frame of that size. */
size_t hz_decoder_scratch_size(size_t content_size);

#endif

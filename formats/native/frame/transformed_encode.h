/* Writes transformed blocks, and the stretches between them. */
#ifndef HZ_TRANSFORMED_ENCODE_H
#define HZ_TRANSFORMED_ENCODE_H

#include "../transforms/transform.h"
#include "stretch.h"

/* What the functions here need as `workspace`, beside the LZ77 encoder, for that much content. */
size_t hz_transforms_workspace_size(unsigned level, size_t content_size);

/* What the frame's own LZ77 encoder should be able to lend, so that the BWT and LZ77, which each
 * need several times the size of the content, take turns in one memory. */
size_t hz_lendable_size(unsigned level, size_t content_size);

/* Lists up to `capacity` ranges that some transform wants, in order. Returns their number. */
size_t hz_find_ranges_to_transform(hz_range *ranges, size_t capacity, const uint8_t *content,
                                   uint32_t size, unsigned level, void *workspace);

/* Writes the blocks of all the LZ77 encoder's content. Returns how much of it was transformed. */
size_t hz_encode_content(hz_lz77_encoder *lz77, uint32_t size, const hz_range *ranges,
                         size_t range_count, unsigned level, uint8_t *workspace);

#endif

/* Decodes a BWT block. hz_transform describes both functions. */
#ifndef HZ_BWT_DECODE_H
#define HZ_BWT_DECODE_H

#include "format.h"

hz_status hz_decode_bwt(uint8_t *out, size_t size, const hz_part *parts, size_t part_count,
                        void *workspace);
size_t hz_bwt_decoder_size(size_t size);

#endif

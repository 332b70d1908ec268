/* Encodes a BWT block. hz_transform describes both functions. */
#ifndef HZ_BWT_ENCODE_H
#define HZ_BWT_ENCODE_H

#include "format.h"

bool hz_encode_bwt(hz_part_writer *writer, const uint8_t *run, size_t size, uint32_t hints,
                   void *workspace);
size_t hz_bwt_encoder_size(size_t size, size_t lz77_size);

#endif

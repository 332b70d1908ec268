/* Splits records into byte planes, and merges them again. */
#ifndef HZ_NUMBERS_PLANES_H
#define HZ_NUMBERS_PLANES_H

#include "format.h"

/* Writes the planes of `count` records, `plane_stride` bytes apart. `scratch` holds the records
 * twice. */
void hz_split_planes(uint8_t *planes, size_t plane_stride, const uint8_t *records, size_t count,
                     hz_layout layout, uint8_t *scratch);

/* The reverse. Each of the planes has `count` bytes. */
void hz_merge_planes(uint8_t *records, size_t count, const hz_part *planes, hz_layout layout);

#endif

/* Turns codes back into symbols, in several lanes at once. */
#ifndef HZ_HUFFMAN_DECODE_H
#define HZ_HUFFMAN_DECODE_H

#include "table.h"

#define HZ_MAX_LANES 32

/* A part of a stream that decodes without the parts before it. */
typedef struct {
    size_t position;    /* of its next code, in bits */
    uint32_t next, end; /* the symbols that it has yet to give */
} hz_lane;

typedef struct {
    uint8_t *symbols;
    size_t count;
    const uint8_t *in;
    size_t in_size;
    size_t lane_count;
    hz_lane lanes[HZ_MAX_LANES];
} hz_decoding;

/* Decodes each lane to its end, and leaves its position after its last code. Any positions are
 * safe: beyond the input there are zeros. */
void hz_decode_lanes(hz_decoding *job, const hz_table *table);

#endif

/* Lets contexts with like statistics share a group, whose symbols then need only one table. */
#ifndef HZ_GROUPING_H
#define HZ_GROUPING_H

#include "../../huffman/huffman.h"
#include "format.h"
#include "model.h"

typedef struct {
    uint32_t counts[HZ_CONTEXTS][HZ_SYMBOLS]; /* the caller fills these */
    uint8_t map[HZ_CONTEXTS];
    size_t group_count;
    uint32_t group_sizes[HZ_GROUPS_MAX];
    uint32_t group_counts[HZ_GROUPS_MAX][HZ_SYMBOLS];
    uint8_t group_lengths[HZ_GROUPS_MAX][HZ_SYMBOLS];
} hz_grouping;

/* Sets the map, and the number and the sizes of the groups. */
void hz_group_contexts(hz_grouping *grouping);

#endif

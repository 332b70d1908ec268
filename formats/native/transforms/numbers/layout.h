/* Chooses the layout in which a range of numbers compresses best. */
#ifndef HZ_NUMBERS_LAYOUT_H
#define HZ_NUMBERS_LAYOUT_H

#include "../../huffman/entropy.h"
#include "format.h"

/* Costs are estimates for one byte of the range, and this is that of a stored byte. */
#define HZ_BYTE_COST (8 * 16 * HZ_BIT)

typedef struct {
    hz_layout layout;
    uint32_t cost;
    uint32_t plain_cost; /* with one table for all bytes */
} hz_choice;

/* Chooses from samples, which start in the middle of each of HZ_SLICES shares of the range. It
 * stops early where it has no hope to get below `to_beat`. */
hz_choice hz_choose_layout(const uint8_t *range, size_t size, unsigned stride, uint32_t to_beat,
                           void *workspace);

#define HZ_SLICES 8

size_t hz_layout_workspace_size(void);

#endif

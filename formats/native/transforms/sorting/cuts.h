/* Finds what to cut out of a range before it is sorted: slices that sort badly and would spoil the
 * contexts of the rest, and long repeats, for which sorting would pay byte by byte. */
#ifndef HZ_CUTS_H
#define HZ_CUTS_H

#include "../../common.h"

/* A range is judged in slices of this size. */
#define HZ_SLICE_SIZE 2048

typedef enum { HZ_TEXT, HZ_BINARY, HZ_NOISE, HZ_SLICE_KINDS } hz_slice_kind;

typedef struct {
    const uint8_t *bytes;
    uint32_t size;
    uint8_t *kinds; /* an hz_slice_kind for each slice */
} hz_sliced_range;

HZ_INLINE size_t hz_slice_count(size_t size) { return (size + HZ_SLICE_SIZE - 1) / HZ_SLICE_SIZE; }

/* Sets the kinds, by the bytes that each slice has. */
void hz_judge_slices(hz_sliced_range range);

/* Joins the slices of one kind, and returns their size. */
size_t hz_gather_slices(uint8_t *out, hz_sliced_range range, hz_slice_kind kind);

typedef struct {
    uint32_t start, end;
    uint32_t distance; /* back to what it repeats; 0 if it is set aside */
} hz_cut;

size_t hz_cuts_max(size_t size);

/* Lists the cuts in order: all slices but those of text, and repeats within the text. Returns their
 * number. `scratch` has space for 2 * size + 256 bytes. */
size_t hz_find_cuts(hz_cut *cuts, hz_sliced_range range, void *scratch);

#endif

/* Filters machine code (BCJ in xz): the relative targets of calls become positions in the frame,
 * so that calls of one function look alike. Each is exactly reversible on any bytes. */
#ifndef HZ_FILTER_H
#define HZ_FILTER_H

#include "../common.h"

typedef enum { HZ_FILTER_X86, HZ_FILTER_ARM64, HZ_FILTER_KINDS } hz_filter_kind;

typedef struct {
    hz_filter_kind kind;
    uint32_t start, end; /* positions in the frame's content */
} hz_filter;

/* The most filters in a frame. It lets both sides keep the list on the stack. */
#define HZ_FILTERS_MAX 255

/* Finds up to `capacity` ranges that look like machine code, in order. Returns how many there
 * are. */
size_t hz_find_filters(hz_filter *filters, size_t capacity, const uint8_t *content, uint32_t start,
                       uint32_t end);

void hz_apply_filter(uint8_t *content, hz_filter filter);
void hz_undo_filter(uint8_t *content, hz_filter filter);

#endif

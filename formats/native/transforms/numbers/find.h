/* Finds the arrays of numbers in a frame. */
#ifndef HZ_NUMBERS_FIND_H
#define HZ_NUMBERS_FIND_H

#include "format.h"

/* How alike bytes are to those `stride` before them: 16 for each that is equal, and 1 on average
 * for random ones. It reads bytes[-stride..HZ_LIKENESS_SLICE). */
uint32_t hz_likeness(const uint8_t *bytes, size_t stride);

#define HZ_LIKENESS_SLICE 256

size_t hz_numbers_finder_size(void);

typedef union {
    struct {
        uint8_t stride; /* the likely size of a record */
        /* What of the range LZ77 could save, in 256ths: */
        uint8_t repeating; /* copies of earlier bytes */
        uint8_t repeated;  /* bytes of which a later range has a copy */
        uint8_t flat;      /* stretches of one value, or of a short period */
    };
    uint32_t packed;
} hz_hints;

/* Whether LZ77 would find next to nothing. */
HZ_INLINE bool hz_is_free_of_repeats(hz_hints found)
{
    return found.repeating + found.repeated + found.flat < 8;
}

size_t hz_find_numbers(hz_range *ranges, size_t capacity, const uint8_t *content, uint32_t start,
                       uint32_t end, unsigned level, void *workspace);

/* No range is shorter, so that there is always capacity for samples. */
#define HZ_NUMBERS_RANGE_MIN 4096

#endif

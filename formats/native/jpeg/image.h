/* An image: what its markers say, and its blocks of coefficients. */
#ifndef HZ_JPEG_IMAGE_H
#define HZ_JPEG_IMAGE_H

#include "buffer.h"

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

#define HZ_JPEG_COMPONENTS 4
#define HZ_JPEG_TABLES 4

/* Samples of 8 bits give no coefficient beyond these. */
#define HZ_JPEG_COEFFICIENT_BITS 11
#define HZ_JPEG_DC_LIMIT 1024

/* The most blocks of an image that is held whole: 192 MiB. */
#define HZ_JPEG_BLOCKS_MAX ((size_t)3 << 19)

/* An image that is held whole costs its blocks times (scans + HZ_JPEG_BLOCK_COST), and each
 * original byte pays for HZ_JPEG_BUDGET_PER_BYTE. Scans of a few bytes can cover any number of
 * blocks, so nothing else bounds the time. */
#define HZ_JPEG_BLOCK_COST 8
#define HZ_JPEG_BUDGET_PER_BYTE 32

/* Quantised coefficients, in zigzag order. */
typedef int16_t hz_jpeg_block[64];

/* The place 8 * v + u of each coefficient of the zigzag order. */
extern const uint8_t hz_jpeg_places[64];

typedef struct {
    uint8_t counts[16]; /* of the codes of each length; all 0 if there is no such table */
    uint8_t symbols[256];
} hz_jpeg_table;

typedef struct {
    unsigned id, quantiser;
    unsigned across, down; /* blocks in an MCU */
    size_t columns;        /* of blocks, with those that only fill the last MCU */
    int8_t lowest_bit[64]; /* that the scans so far gave of each coefficient; -1 for none */
    hz_jpeg_block *blocks;
} hz_jpeg_component;

typedef struct {
    unsigned component, dc_table, ac_table;
    unsigned across, down; /* blocks in an MCU of this scan */
} hz_jpeg_member;

typedef enum {
    HZ_JPEG_SEQUENTIAL,
    HZ_JPEG_DC_FIRST,
    HZ_JPEG_DC_REFINEMENT,
    HZ_JPEG_AC_FIRST,
    HZ_JPEG_AC_REFINEMENT,
} hz_jpeg_scan_kind;

typedef struct {
    hz_jpeg_scan_kind kind;
    unsigned member_count;
    hz_jpeg_member members[HZ_JPEG_COMPONENTS];
    unsigned first, last; /* the band of coefficients */
    unsigned shift;       /* the lowest bit that it gives */
    size_t columns, rows; /* of MCUs */
} hz_jpeg_scan;

typedef struct {
    bool is_progressive;
    size_t width, height;
    unsigned component_count, most_across, most_down;
    hz_jpeg_component components[HZ_JPEG_COMPONENTS];
    size_t columns, rows; /* of MCUs */
    size_t row_blocks;    /* in a row of MCUs */
    size_t rows_held;     /* 1, or all */
    unsigned restart_interval;
    uint8_t quantisers[HZ_JPEG_TABLES][64]; /* by place, from 1 to 255 */
    hz_jpeg_table dc_tables[HZ_JPEG_TABLES], ac_tables[HZ_JPEG_TABLES];
    hz_jpeg_scan scan; /* the latest */
} hz_jpeg_image;

/* Readies `image` for the markers that follow an SOI. */
void hz_jpeg_start_image(hz_jpeg_image *image);

/* Reads markers up to the data of the next scan. Returns false if the image ends first, or is of
 * a kind that cannot be recoded; `in` is then at or after the marker that showed it. */
bool hz_jpeg_next_scan(hz_jpeg_image *image, hz_jpeg_input *in);

/* Whether the latest scan holds the whole image, which can then be handled row by row. */
HZ_INLINE bool hz_jpeg_is_single_scan(const hz_jpeg_image *image)
{
    return !image->is_progressive && image->scan.member_count == image->component_count;
}

/* Takes the cost of holding the image whole from *budget, or returns false if it is too high. */
bool hz_jpeg_afford(const hz_jpeg_image *image, size_t scan_count, size_t *budget);

/* Gives the components zeroed blocks for `rows` rows of MCUs. Returns what to free, or NULL. */
void *hz_jpeg_hold_rows(hz_jpeg_image *image, size_t rows);

/* The first block in row `row` of a component's blocks. */
HZ_INLINE hz_jpeg_block *hz_jpeg_block_row(const hz_jpeg_image *image, unsigned index, size_t row)
{
    const hz_jpeg_component *component = &image->components[index];
    return component->blocks +
           (image->rows_held == 1 ? row % component->down : row) * component->columns;
}

/* Zeroes a multiple of 32 bytes with wide stores. For such sizes compilers make memset a string
 * instruction, which takes many times as long. */
HZ_INLINE void hz_jpeg_clear(void *start, size_t size)
{
    typedef uint8_t wide __attribute__((vector_size(32), aligned(1), may_alias));
    HZ_UNROLL
    for (size_t index = 0; index < size / sizeof(wide); index++)
        ((wide *)start)[index] = (wide){0};
}

/* Bit k is set if the magnitude of coefficient k is at least 2^shift. */
HZ_INLINE uint64_t hz_jpeg_significant(const int16_t *block, unsigned shift)
{
    uint64_t mask = 0;
#if defined(__SSE2__)
    __m128i below = _mm_set1_epi16((int16_t)((1 << shift) - 1)), halves[2];
    for (unsigned k = 0; k < 64; k += 16) {
        for (unsigned half = 0; half < 2; half++) {
            __m128i values = _mm_loadu_si128((const __m128i *)(block + k + 8 * half));
            __m128i negated = _mm_sub_epi16(_mm_setzero_si128(), values);
            halves[half] = _mm_cmpgt_epi16(_mm_max_epi16(values, negated), below);
        }
        mask |= (uint64_t)_mm_movemask_epi8(_mm_packs_epi16(halves[0], halves[1])) << k;
    }
#else
    for (unsigned k = 0; k < 64; k++)
        mask |= (uint64_t)(abs(block[k]) >> shift != 0) << k;
#endif
    return mask;
}

#endif

/* Arrays of numbers as byte planes, each with tables of its own. docs/format-numbers.md has the
 * format, formats/codec/transforms/numbers.py the plain decoder. */
#ifndef HZ_NUMBERS_H
#define HZ_NUMBERS_H

#include "../../huffman/entropy.h"
#include "../transform.h"

extern const hz_transform hz_numbers;

enum {
    HZ_NUMBERS_SIZE_MAX = 1 << 20,
    HZ_RECORD_MAX = 64, /* bytes, and so planes */
    HZ_DISTANCES = 2,
};

/* What is done to a number last, so that its top byte varies little. */
typedef enum {
    HZ_UNFOLDED,
    HZ_ZIGZAG,  /* 0, -1, 1, -2 become 0, 1, 2, 3 */
    HZ_ROTATED, /* a float's sign goes to the bottom, and its exponent fills the top byte */
    HZ_FOLDS,
} hz_fold;

/* How a run is read: `lead` odd bytes, then records of `channels` numbers, then odd bytes again. */
typedef struct {
    unsigned lead, width, channels;
    bool big_endian;
    hz_fold fold;
    unsigned distances[HZ_DISTANCES]; /* in numbers: differences are taken at each that is not 0 */
} hz_layout;

HZ_INLINE size_t hz_record_size(hz_layout layout) { return layout.width * layout.channels; }

HZ_INLINE bool hz_is_number_width(size_t width) { return (width >= 1 && width <= 4) || width == 8; }

/* planes.c ----------------------------------------------------------------------------------- */

/* Writes the planes of `count` records, `plane_stride` bytes apart. `scratch` holds the records
 * twice. */
void hz_split_planes(uint8_t *planes, size_t plane_stride, const uint8_t *records, size_t count,
                     hz_layout layout, uint8_t *scratch);

/* The reverse. Each of the planes has `count` bytes. */
void hz_merge_planes(uint8_t *records, size_t count, const hz_part *planes, hz_layout layout);

/* find.c ------------------------------------------------------------------------------------- */

/* How alike bytes are to those `stride` before them: 16 for each that is equal, and 1 on average
 * for random ones. It reads bytes[-stride..HZ_LIKENESS_SLICE). */
uint32_t hz_likeness(const uint8_t *bytes, size_t stride);

#define HZ_LIKENESS_SLICE 256

size_t hz_numbers_finder_size(void);

typedef union {
    struct {
        uint8_t stride; /* the likely size of a record */
        /* What of the run the match stage could save, in 256ths: */
        uint8_t repeating; /* copies of earlier bytes */
        uint8_t repeated;  /* bytes of which a later run has a copy */
        uint8_t flat;      /* stretches of one value, or of a short period */
    };
    uint32_t packed;
} hz_findings;

/* Whether the match stage would find next to nothing. */
HZ_INLINE bool hz_is_free_of_repeats(hz_findings found)
{
    return found.repeating + found.repeated + found.flat < 8;
}

size_t hz_find_numbers(hz_run *runs, size_t room, const uint8_t *content, uint32_t start,
                       uint32_t end, unsigned level, void *workspace);

/* No run is shorter, so that there is always room for samples. */
#define HZ_NUMBERS_RUN_MIN 4096

/* layout.c ----------------------------------------------------------------------------------- */

/* Costs are estimates for one byte of the run, and this is that of a stored byte. */
#define HZ_BYTE_COST (8 * 16 * HZ_BIT)

typedef struct {
    hz_layout layout;
    uint32_t cost;
    uint32_t plain_cost; /* with one table for all bytes */
} hz_choice;

/* Chooses from samples, which start in the middle of each of HZ_SLICES shares of the run. It stops
 * early where it has no hope to get below `to_beat`. */
hz_choice hz_choose_layout(const uint8_t *run, size_t size, unsigned stride, uint32_t to_beat,
                           void *workspace);

#define HZ_SLICES 8

size_t hz_layout_workspace_size(void);

#endif

/* Defines how a block of numbers reads its range. The encoder and the decoder share it. */
#ifndef HZ_NUMBERS_FORMAT_H
#define HZ_NUMBERS_FORMAT_H

#include "../transform.h"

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

/* How a range is read: `lead` odd bytes, then records of `channels` numbers, then odd bytes
 * again. */
typedef struct {
    unsigned lead, width, channels;
    bool big_endian;
    hz_fold fold;
    unsigned distances[HZ_DISTANCES]; /* in numbers: differences are taken at each that is not 0 */
} hz_layout;

HZ_INLINE size_t hz_record_size(hz_layout layout) { return layout.width * layout.channels; }

HZ_INLINE bool hz_is_number_width(size_t width) { return (width >= 1 && width <= 4) || width == 8; }

#endif

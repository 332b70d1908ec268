/* Defines what the encoder and the decoder of a columns block share. docs/format-columns.md has the
 * format, formats/codec/transforms/columns.py the plain decoder. */
#ifndef HZ_COLUMNS_FORMAT_H
#define HZ_COLUMNS_FORMAT_H

#include "../transform.h"

#define HZ_COLUMNS_BLOCK_MAX ((size_t)4 << 20)

/* The limits of one block. They bound the decoder's workspace. */
enum {
    HZ_COLUMNS_MAX = 680,        /* each has up to six parts */
    HZ_SEPARATORS_MAX = 1 << 17, /* of all templates together */
    HZ_SHAPES_MAX = 1 << 17,     /* of all columns together, like the next two */
    HZ_VALUES_MAX = 1 << 19,
    HZ_GUESSES_MAX = 1 << 19,
};

/* How a column writes a value. */
typedef enum {
    HZ_TEXT,
    HZ_PREFIXED_TEXT, /* it says how much of the value before it goes on */
    HZ_DECIMAL,
    HZ_UPPER_HEX,
    HZ_LOWER_HEX,
    HZ_FORMS,
} hz_form;

/* The mode of a column. */
enum {
    HZ_FORM_MASK = 7,
    HZ_HAS_DIFFERENCES = 8,
    HZ_HAS_DICTIONARY = 16,
    HZ_MODES = 32,
};

/* What follows a separator of a template. */
enum { HZ_LINE_ENDS, HZ_NEXT_COLUMN, HZ_FIRST_COLUMN };

/* The references of a column that has a dictionary. */
enum { HZ_GUESSED_VALUE, HZ_NEW_VALUE, HZ_FIRST_INDEX };

/* Lists of integers ---------------------------------------------------------------------------
 * An integer is a head, which is one symbol, and a tail of up to eight bytes. Small integers are
 * their own heads. For the others the head holds the tail's size and the bits above the tail.
 * A list goes on with zeros for ever. */

enum { HZ_TAIL_MAX = 8 };

/* The first head of each size of tail. */
static const uint16_t hz_first_head[HZ_TAIL_MAX + 2] = {0,   160, 224, 240, 248,
                                                        252, 253, 254, 255, 256};

/* All is done in bytes, so that a loop over heads becomes vector code. */
HZ_INLINE uint8_t hz_tail_size(uint8_t head)
{
    uint8_t beyond = (uint8_t)((head > 251 ? head : 251) - 251);
    return (uint8_t)((head >= 160) + (head >= 224) + (head >= 240) + (head >= 248) + beyond);
}

/* Numbers -------------------------------------------------------------------------------------
 * A shape is a cell with a '0' in the place of each digit. The digits together are one integer. */

enum {
    HZ_SHAPE_MAX = 64, /* a longer shape has no places */
    HZ_DECIMAL_PLACES_MAX = 19,
    HZ_HEX_PLACES_MAX = 16,
};

typedef struct {
    uint64_t places; /* bit i is set if byte i stands for a digit */
    uint32_t start, size;
    uint8_t place_count;
    uint8_t decimals; /* the places after the last full stop */
    /* A short shape has up to 16 bytes, and 1 to 8 places in one or two groups, such as -0.00. */
    bool is_short;
    uint8_t first, first_end; /* its first group */
    uint8_t gap;              /* from there to the second, or 0 */
} hz_shape;

static inline hz_shape hz_read_shape(const uint8_t *text, uint32_t start, uint32_t size,
                                     hz_form form)
{
    hz_shape shape = {.start = start, .size = size};
    unsigned most = form == HZ_DECIMAL ? HZ_DECIMAL_PLACES_MAX : HZ_HEX_PLACES_MAX;
    bool seeking_stop = form == HZ_DECIMAL;
    for (uint32_t at = size <= HZ_SHAPE_MAX ? size : 0; at-- > 0;) {
        if (text[start + at] == '0' && shape.place_count < most) {
            shape.places |= (uint64_t)1 << at;
            shape.place_count++;
        } else if (text[start + at] == '.' && seeking_stop) {
            shape.decimals = shape.place_count;
            seeking_stop = false;
        }
    }
    if (size <= 16 && shape.place_count >= 1 && shape.place_count <= 8) {
        shape.first = (uint8_t)__builtin_ctzll(shape.places);
        shape.first_end = shape.first + (uint8_t)__builtin_ctzll(~(shape.places >> shape.first));
        uint64_t second = shape.places >> shape.first_end;
        shape.gap = second ? (uint8_t)__builtin_ctzll(second) : 0;
        second >>= shape.gap;
        shape.is_short = (second & (second + 1)) == 0;
    }
    return shape;
}

/* A difference counts from the number before, written with as many decimals as the next. */
HZ_INLINE uint64_t hz_rescale(uint64_t number, unsigned decimals, unsigned new_decimals)
{
    for (; decimals < new_decimals; decimals++)
        number *= 10;
    for (; decimals > new_decimals; decimals--)
        number /= 10;
    return number;
}

#endif

/* Writes the cells of a column: text, numbers, and the values of dictionaries. Each function that
 * writes returns the end of what it wrote, or NULL if the block is malformed. */
#ifndef HZ_COLUMNS_DECODE_CELLS_H
#define HZ_COLUMNS_DECODE_CELLS_H

#include "decode_state.h"

/* `from` is in a part or the pool, which have slack, or in the block before `out`. */
HZ_INLINE uint8_t *copy(uint8_t *out, const uint8_t *end, const uint8_t *from, size_t size)
{
    size_t capacity = (size_t)(end - out);
    if (HZ_UNLIKELY(size + 16 > capacity))
        return size > capacity ? NULL : (uint8_t *)memcpy(out, from, size) + size;
    hz_store128(out, hz_load128(from));
    for (size_t done = 16; HZ_UNLIKELY(done < size); done += 16)
        hz_store128(out + done, hz_load128(from + done));
    return out + size;
}

HZ_INLINE uint8_t *put_text(uint8_t *out, const uint8_t *end, column *from)
{
    uint8_t *start = out;
    uint64_t prefix = next_integer(&from->numbers);
    string line;
    if (prefix > from->last_value.size || !next_line(&line, &from->text, from->text_end) ||
        !(out = copy(out, end, from->last_value.start, prefix)))
        return NULL;
    from->last_value = (string){start, prefix + line.size};
    return copy(out, end, line.start, line.size);
}

/* Returns the eight decimal digits of a number below 10^8, the first in the lowest byte. */
HZ_INLINE uint64_t eight_digits(uint64_t number)
{
    uint64_t fours = number / 10000 | number % 10000 << 32;
    uint64_t hundreds = fours * 10486 >> 20 & 0x0000007F0000007F;
    uint64_t twos = hundreds | (fours - 100 * hundreds) << 16;
    uint64_t tens = twos * 103 >> 10 & 0x000F000F000F000F;
    return tens | (twos - 10 * tens) << 8;
}

/* The fast path of put_digits, for up to eight decimal digits in one or two groups, such as
 * -12.50. It has no loop, and touches 48 bytes. Returns NULL for any other number or shape. */
HZ_INLINE uint8_t *put_short_decimal(uint8_t *out, const uint8_t *text, const hz_shape *shape,
                                     uint64_t number)
{
    if (number >= 100000000 || !shape->is_short)
        return NULL;
    size_t first = shape->first, first_end = shape->first_end, gap = shape->gap;
    size_t second_end = first + shape->place_count + gap;
    uint64_t digits = eight_digits(number);
    size_t zeros = (size_t)__builtin_ctzll(digits | 1ull << 8 * (8 - shape->place_count)) / 8;
    size_t extra = 8 - zeros - shape->place_count;
    digits = (digits | 0x3030303030303030) >> 8 * zeros;
    /* Each store overwrites what the one before it wrote too far. */
    hz_store128(out, hz_load128(text));
    hz_store64(out + first, digits);
    out += extra;
    hz_store128(out + first_end, hz_load128(text + first_end));
    hz_store64(out + first_end + gap, digits >> 8 * (extra + first_end - first) % 64);
    hz_store128(out + second_end, hz_load128(text + second_end));
    return out + shape->size;
}

/* Fills the places from the right. The first place takes all the digits that are left. */
HZ_INLINE uint8_t *put_digits(uint8_t *out, const uint8_t *end, const uint8_t *text,
                              const hz_shape *shape, uint64_t number, unsigned radix,
                              const char *symbols)
{
    static const uint64_t powers[HZ_DECIMAL_PLACES_MAX + 1] = {
        1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,
        1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19};
    size_t bits = 64 - (size_t)__builtin_clzll(number | 1), digits = (bits + 3) / 4;
    if (radix == 10) {
        digits = bits * 1233 >> 12; /* times log10(2): right, or one too few */
        digits += number >= powers[digits];
    }
    size_t extra = digits - hz_min(digits, shape->place_count);
    size_t first = (size_t)__builtin_ctzll(shape->places);
    if (shape->size + extra > (size_t)(end - out))
        return NULL;
    copy(out, end, text, first);
    copy(out + first + extra, end, text + first, shape->size - first);
    for (uint64_t places = shape->places & (shape->places - 1); places; number /= radix) {
        size_t at = 63 - (size_t)__builtin_clzll(places);
        out[extra + at] = (uint8_t)symbols[number % radix];
        places ^= (uint64_t)1 << at;
    }
    for (size_t at = first + extra + 1; at-- > first; number /= radix)
        out[at] = (uint8_t)symbols[number % radix];
    return out + shape->size + extra;
}

HZ_INLINE uint8_t *put_number(uint8_t *out, const uint8_t *end, column *from)
{
    uint64_t index = next_integer(&from->shape_indexes);
    if (index >= from->shape_count)
        return NULL;
    const hz_shape *shape = &from->shapes[index];
    const uint8_t *text = from->text + shape->start;
    if (!shape->places)
        return copy(out, end, text, shape->size);
    uint64_t number = next_integer(&from->numbers);
    if (from->differences)
        number = hz_rescale(from->last_number, from->last_decimals, shape->decimals) +
                 (number >> 1 ^ (0 - (number & 1)));
    from->last_number = number;
    from->last_decimals = shape->decimals;
    if (from->form == HZ_DECIMAL) {
        uint8_t *written = end - out >= 48 ? put_short_decimal(out, text, shape, number) : NULL;
        return written ? written : put_digits(out, end, text, shape, number, 10, "0123456789");
    }
    return put_digits(out, end, text, shape, number, 16,
                      from->form == HZ_UPPER_HEX ? "0123456789ABCDEF" : "0123456789abcdef");
}

HZ_INLINE uint8_t *put_value(uint8_t *out, const uint8_t *end, column *from)
{
    return from->form < HZ_DECIMAL ? put_text(out, end, from) : put_number(out, end, from);
}

/* Adds the column's next value to its dictionary, if `index` is the one that comes next. */
static HZ_NOINLINE uint8_t *put_new_value(uint8_t *out, const uint8_t *end,
                                          columns_decoder *decoder, column *from, uint32_t index)
{
    if (index != from->value_count || index == from->values_max)
        return NULL;
    uint8_t *value_end = put_value(out, end, from);
    if (!value_end)
        return NULL;
    value *added = &from->values[from->value_count++];
    uint32_t size = (uint32_t)(value_end - out);
    if (size <= sizeof added->bytes) {
        memcpy(added->bytes, out, size);
        added->size = (uint8_t)size;
    } else {
        added->pooled.start = decoder->pool_size;
        added->pooled.size = size;
        memcpy(decoder->pool + decoder->pool_size, out, size);
        decoder->pool_size += size;
    }
    return value_end;
}

HZ_INLINE uint8_t *put_indexed(uint8_t *out, const uint8_t *end, columns_decoder *decoder,
                               column *from, uint32_t index)
{
    if (HZ_UNLIKELY(index >= from->value_count))
        return put_new_value(out, end, decoder, from, index);
    const value *found = &from->values[index];
    if (found->size != NOT_HERE)
        return copy(out, end, (const uint8_t *)found, found->size);
    return copy(out, end, decoder->pool + found->pooled.start, found->pooled.size);
}

#endif

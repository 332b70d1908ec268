/* Writes a column's cells as text, as numbers with shapes, or as references to a dictionary. */
#include "values.h"

/* Text --------------------------------------------------------------------------------------- */

static uint8_t *write_text(hz_columns *columns, uint8_t *text, const hz_span *values,
                           size_t count, bool prefixed)
{
    const uint8_t *content = columns->content;
    hz_list_end prefixes = hz_open_list(&columns->numbers);
    hz_span last = {0, 0};
    for (const hz_span *value = values; value < values + count; last = *value++) {
        size_t prefix = 0;
        if (prefixed) {
            prefix = hz_common_prefix(content + last.start, content + value->start,
                                      hz_min(last.size, value->size));
            hz_append(&prefixes, prefix);
        }
        text = hz_put_line(text, content + value->start + prefix, value->size - prefix);
    }
    hz_close_list(&columns->numbers, prefixes);
    return text;
}

/* Numbers ------------------------------------------------------------------------------------ */

/* Writes the shape of a cell and returns its size. Digits that lead the number without a zero
 * share one place, so that 7 and 1234 have one shape, and 007 another. */
HZ_INLINE size_t split_number(uint8_t *shape, uint64_t *number, const uint8_t *cell, size_t size,
                              hz_form form)
{
    const unsigned radix = form == HZ_DECIMAL ? 10 : 16;
    const uint8_t ten = form == HZ_UPPER_HEX ? 'A' : 'a';
    uint64_t digits = 0;
    for (size_t at = 0; at < size; at += 16) {
        hz_bytes16 bytes = hz_load128(cell + at);
        hz_flags16 found = (hz_bytes16)(bytes - '0') < 10;
        if (radix == 16)
            found |= (hz_bytes16)(bytes - ten) < 6;
        hz_store128(shape + at, (bytes & ~(hz_bytes16)found) | ('0' & (hz_bytes16)found));
        digits |= (uint64_t)hz_mask16(found) << at;
    }
    digits &= size < 64 ? ((uint64_t)1 << size) - 1 : UINT64_MAX;
    *number = 0;
    if (!digits)
        return size;

    size_t first = (size_t)__builtin_ctzll(digits), count = 0;
    for (uint64_t left = digits; left; left &= left - 1, count++) {
        uint8_t digit = cell[__builtin_ctzll(left)];
        *number = *number * radix + (digit & 15) + (radix == 16 && digit > '9' ? 9 : 0);
    }
    size_t most = radix == 10 ? HZ_DECIMAL_PLACES_MAX : HZ_HEX_PLACES_MAX;
    if (HZ_UNLIKELY(count > most)) { /* the first digits stay in the shape */
        for (*number = 0; digits; digits &= digits - 1, count--) {
            size_t at = (size_t)__builtin_ctzll(digits);
            if (count > most)
                shape[at] = cell[at];
            else
                *number = *number * radix + (cell[at] & 15) + (cell[at] > '9' ? 9 : 0);
        }
        return size;
    }
    size_t shared = cell[first] == '0' ? 0 : (size_t)__builtin_ctzll(~(digits >> first)) - 1;
    for (size_t at = first; at + shared < size; at += 16)
        hz_store128(shape + at, hz_load128(shape + at + shared));
    return size - shared;
}

HZ_INLINE uint8_t *write_numbers(hz_columns *columns, uint8_t *text, const hz_span *values,
                                 size_t count, hz_form form, bool differences)
{
    const uint8_t *content = columns->content;
    hz_strings known = hz_no_strings(text, &columns->sheet.strings_buffer);
    hz_list_end shapes = hz_open_list(&columns->choices), numbers = hz_open_list(&columns->numbers);
    uint64_t last = 0;
    uint32_t text_size = 0, last_decimals = 0;
    for (const hz_span *value = values; value < values + count; value++) {
        uint64_t number = 0;
        size_t size = value->size;
        if (HZ_LIKELY(size <= HZ_SHAPE_MAX))
            size = split_number(text + text_size, &number, content + value->start, size, form);
        else
            memcpy(text + text_size, content + value->start, size);
        uint32_t fresh = known.count;
        if (fresh == HZ_SHAPES_MAX)
            return NULL;
        uint32_t index = hz_number_string(&known, (hz_span){text_size, (uint32_t)size});
        if (index == fresh) {
            hz_shape shape = hz_read_shape(text, text_size, (uint32_t)size, form);
            columns->decimals[index] = shape.places ? (int8_t)shape.decimals : -1;
            text_size += (uint32_t)size;
            text[text_size++] = '\n';
        }
        hz_append(&shapes, index);
        if (columns->decimals[index] < 0)
            continue;
        uint32_t decimals = (uint32_t)columns->decimals[index];
        uint64_t change = differences ? number - hz_rescale(last, last_decimals, decimals) : 0;
        hz_append(&numbers, differences ? change << 1 ^ (0 - (change >> 63)) : number);
        last = number;
        last_decimals = decimals;
    }
    hz_close_list(&columns->choices, shapes);
    hz_close_list(&columns->numbers, numbers);
    columns->shape_count = known.count;
    return text + text_size;
}

uint8_t *hz_write_values(hz_columns *columns, uint8_t *text, const hz_span *values,
                         size_t count, unsigned mode)
{
    hz_form form = mode & HZ_FORM_MASK;
    bool differences = mode & HZ_HAS_DIFFERENCES;
    columns->shape_count = 0;
    hz_close_list(&columns->choices, hz_open_list(&columns->choices));
    if (form < HZ_DECIMAL)
        return write_text(columns, text, values, count, form == HZ_PREFIXED_TEXT);
    if (form == HZ_DECIMAL) /* a loop of its own, with a constant radix */
        return write_numbers(columns, text, values, count, HZ_DECIMAL, differences);
    return write_numbers(columns, text, values, count, form, differences);
}

/* Dictionaries ------------------------------------------------------------------------------- */

HZ_INLINE uint32_t refer(uint32_t index, uint32_t guess, uint32_t *value_count)
{
    bool fresh = index == *value_count;
    *value_count += fresh;
    return (uint32_t)hz_select(index == guess, HZ_GUESSED_VALUE,
                               hz_select(fresh, HZ_NEW_VALUE, HZ_FIRST_INDEX + index));
}

void hz_write_references(hz_columns *columns, size_t column, size_t count, int guess)
{
    const uint32_t *starts = columns->sheet.column_starts, *indexes = columns->sheet.indexes;
    const hz_span *cells = columns->sheet.cells;
    hz_list_end end = hz_open_list(&columns->choices);
    uint32_t value_count = 0;
    size_t cell = starts[column], stop = cell + count;
    if (guess < HZ_GUESS_BY_KEY) {
        uint32_t never = guess == HZ_NO_GUESS ? UINT32_MAX : 0;
        for (uint32_t last = 0; cell < stop; last = indexes[cell++])
            hz_append(&end, refer(indexes[cell], last | never, &value_count));
    } else {
        size_t key = (size_t)(guess - HZ_GUESS_BY_KEY), key_cell = starts[key];
        size_t key_stop = starts[key + 1];
        uint32_t *guesses = columns->guesses;
        memset(guesses, 0, columns->plans[key].value_count * sizeof *guesses);
        for (uint32_t key_index = 0; cell < stop; cell++) {
            /* No two cells start at one place, as a separator lies between them. */
            while (key_cell < key_stop && cells[key_cell].start < cells[cell].start)
                key_index = indexes[key_cell++];
            hz_append(&end, refer(indexes[cell], guesses[key_index], &value_count));
            guesses[key_index] = indexes[cell];
        }
    }
    hz_close_list(&columns->choices, end);
}

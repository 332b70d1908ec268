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

/* Returns 16 bytes of a cell with '0' for each digit, and sets a bit of `digits` for each. */
HZ_INLINE hz_bytes16 blank_digits(const uint8_t *cell, hz_form form, uint32_t *digits)
{
    hz_bytes16 bytes = hz_load128(cell);
    hz_flags16 found = (hz_bytes16)(bytes - '0') < 10;
    if (form != HZ_DECIMAL)
        found |= (hz_bytes16)(bytes - (uint8_t)(form == HZ_UPPER_HEX ? 'A' : 'a')) < 6;
    *digits = hz_mask16(found);
    return (bytes & ~(hz_bytes16)found) | ('0' & (hz_bytes16)found);
}

/* Writes the shape of a cell and returns its size. Digits that lead the number without a zero
 * share one place, so that 7 and 1234 have one shape, and 007 another. */
HZ_INLINE size_t split_number(uint8_t *shape, uint64_t *number, const uint8_t *cell, size_t size,
                              hz_form form)
{
    const unsigned radix = form == HZ_DECIMAL ? 10 : 16;
    uint32_t found;
    uint64_t digits = 0;
    for (size_t at = 0; at < size; at += 16) {
        hz_store128(shape + at, blank_digits(cell + at, form, &found));
        digits |= (uint64_t)found << at;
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
    /* This reads the cell again: to load from the middle of the last store would stall. */
    for (size_t at = first; at + shared < size; at += 16)
        hz_store128(shape + at, blank_digits(cell + at + shared, form, &found));
    return size - shared;
}

/* The shapes of a column so far, a line each. */
typedef struct {
    hz_strings known;
    uint8_t *text;
    uint32_t text_size;
} shape_set;

/* The set has space for one more shape. */
HZ_INLINE hz_number parse_number(hz_columns *columns, shape_set *shapes, hz_span value,
                                 hz_form form)
{
    const uint8_t *cell = columns->content + value.start;
    uint8_t *shape = shapes->text + shapes->text_size;
    uint64_t number = 0;
    uint32_t size = value.size, fresh = shapes->known.count;
    if (HZ_LIKELY(size <= HZ_SHAPE_MAX))
        size = (uint32_t)split_number(shape, &number, cell, size, form);
    else
        memcpy(shape, cell, size);
    uint32_t index = hz_number_string(&shapes->known, (hz_span){shapes->text_size, size});
    if (index == fresh) {
        hz_shape read = hz_read_shape(shape, 0, size, form);
        columns->decimals[index] = read.places ? (int8_t)read.decimals : -1;
        shape[size] = '\n';
        shapes->text_size += size + 1;
    }
    return (hz_number){number, index, columns->decimals[index]};
}

typedef struct {
    hz_list_end shapes, numbers;
    hz_number last;
} number_lists;

HZ_INLINE void append_number(number_lists *lists, hz_number next, bool differences)
{
    hz_append(&lists->shapes, next.shape);
    if (next.decimals < 0)
        return;
    uint64_t coded = next.number;
    if (differences) {
        coded -=
            hz_rescale(lists->last.number, (unsigned)lists->last.decimals, (unsigned)next.decimals);
        coded = coded << 1 ^ (0 - (coded >> 63));
    }
    hz_append(&lists->numbers, coded);
    lists->last = next;
}

/* With `indexes`, it writes the value at each of those, and still parses each value only once. */
HZ_INLINE uint8_t *write_numbers(hz_columns *columns, uint8_t *text, const hz_span *values,
                                 size_t count, const uint32_t *indexes, size_t index_count,
                                 hz_form form, bool differences)
{
    shape_set shapes = {hz_no_strings(text, &columns->sheet.strings_buffer), text, 0};
    number_lists lists = {hz_open_list(&columns->choices), hz_open_list(&columns->numbers), {0}};
    for (size_t value = 0; value < count; value++) {
        if (shapes.known.count == HZ_SHAPES_MAX)
            return NULL;
        __builtin_prefetch(columns->content +
                           values[hz_min(value + HZ_CELLS_AHEAD, count - 1)].start);
        hz_number parsed = parse_number(columns, &shapes, values[value], form);
        if (indexes)
            columns->parsed[value] = parsed;
        else
            append_number(&lists, parsed, differences);
    }
    for (size_t cell = 0; cell < index_count; cell++)
        append_number(&lists, columns->parsed[indexes[cell]], differences);
    hz_close_list(&columns->choices, lists.shapes);
    hz_close_list(&columns->numbers, lists.numbers);
    columns->shape_count = shapes.known.count;
    return text + shapes.text_size;
}

uint8_t *hz_write_values(hz_columns *columns, uint8_t *text, const hz_span *values, size_t count,
                         unsigned mode)
{
    hz_form form = mode & HZ_FORM_MASK;
    bool differences = mode & HZ_HAS_DIFFERENCES;
    columns->shape_count = 0;
    hz_close_list(&columns->choices, hz_open_list(&columns->choices));
    if (form < HZ_DECIMAL)
        return write_text(columns, text, values, count, form == HZ_PREFIXED_TEXT);
    if (form == HZ_DECIMAL) /* a loop of its own, with a constant radix */
        return write_numbers(columns, text, values, count, NULL, 0, HZ_DECIMAL, differences);
    return write_numbers(columns, text, values, count, NULL, 0, form, differences);
}

uint8_t *hz_write_cells(hz_columns *columns, uint8_t *text, size_t column)
{
    const hz_plan *plan = &columns->plans[column];
    size_t first = columns->sheet.column_starts[column];
    size_t count = columns->sheet.column_starts[column + 1] - first;
    hz_form form = plan->mode & HZ_FORM_MASK;
    if (form < HZ_DECIMAL || plan->value_count == 0)
        return hz_write_values(columns, text, columns->sheet.cells + first, count, plan->mode);
    return write_numbers(columns, text, plan->values, plan->value_count,
                         columns->sheet.indexes + first, count, form,
                         plan->mode & HZ_HAS_DIFFERENCES);
}

/* Dictionaries ------------------------------------------------------------------------------- */

enum {
    CHUNK = 256
}; /* cells whose references are made together, in loops that become vector code */

/* Walks along an indexed column, and guesses the index of each cell. */
typedef struct {
    int guess;
    size_t done;
    const hz_span *cells, *key_cells, *key_cells_end;
    const uint32_t *indexes, *key_indexes;
    bool is_aligned; /* whether every line has one cell of the key, and then one of the column */
    uint32_t last_index; /* of the key, or else of the column */
    uint32_t *by_key;    /* the guess for each of the key's values */
} guesser;

static guesser start_guessing(hz_columns *columns, size_t column, int guess)
{
    const hz_sheet *sheet = &columns->sheet;
    const uint32_t *starts = sheet->column_starts;
    guesser walk = {guess, .cells = sheet->cells + starts[column],
                    .indexes = sheet->indexes + starts[column]};
    if (guess < HZ_GUESS_BY_KEY)
        return walk;
    size_t key = (size_t)(guess - HZ_GUESS_BY_KEY);
    walk.key_cells = sheet->cells + starts[key];
    walk.key_cells_end = sheet->cells + starts[key + 1];
    walk.key_indexes = sheet->indexes + starts[key];
    walk.is_aligned = sheet->is_ordered && key < column &&
                      starts[key + 1] - starts[key] == sheet->line_count &&
                      starts[column + 1] - starts[column] == sheet->line_count;
    walk.by_key = memset(columns->guesses, 0, columns->plans[key].value_count * sizeof(uint32_t));
    return walk;
}

/* Fills in the guesses for the next `count` cells, 1 or more. Returns the indexes of those. */
static const uint32_t *guess_next(guesser *walk, uint32_t *restrict guesses, size_t count)
{
    const uint32_t *indexes = walk->indexes + walk->done, *key_indexes = walk->key_indexes;
    uint32_t *restrict by_key = walk->by_key, last = walk->last_index;
    if (walk->guess == HZ_NO_GUESS) {
        memset(guesses, 0xFF, count * sizeof *guesses);
    } else if (walk->guess == HZ_GUESS_LAST) {
        guesses[0] = last;
        memcpy(guesses + 1, indexes, (count - 1) * sizeof *guesses);
        last = indexes[count - 1];
    } else if (walk->is_aligned) {
        for (size_t cell = 0; cell < count; cell++) {
            uint32_t *guess = &by_key[*key_indexes++];
            guesses[cell] = *guess;
            *guess = indexes[cell];
        }
    } else {
        const hz_span *cells = walk->cells + walk->done, *key_cell = walk->key_cells;
        for (size_t cell = 0; cell < count; cell++) {
            /* No two cells start at one place, as a separator lies between them. */
            for (; key_cell < walk->key_cells_end && key_cell->start < cells[cell].start;
                 key_cell++)
                last = *key_indexes++;
            guesses[cell] = by_key[last];
            by_key[last] = indexes[cell];
        }
        walk->key_cells = key_cell;
    }
    walk->key_indexes = key_indexes;
    walk->last_index = last;
    walk->done += count;
    return indexes;
}

size_t hz_count_right_guesses(hz_columns *columns, size_t column, size_t first, size_t count,
                              size_t key)
{
    guesser walk = start_guessing(columns, column, HZ_GUESS_BY_KEY + (int)key);
    uint32_t guesses[CHUNK], right = 0;
    while (walk.done < first)
        guess_next(&walk, guesses, hz_min(first - walk.done, CHUNK));
    while (walk.done < count) {
        size_t step = hz_min(count - walk.done, CHUNK);
        const uint32_t *indexes = guess_next(&walk, guesses, step);
        for (size_t cell = 0; cell < step; cell++)
            right += guesses[cell] == indexes[cell];
    }
    return right;
}

/* Does what hz_append does, for integers that have at most one byte of tail. */
HZ_INLINE void append_short(hz_list_end *end, const uint32_t *restrict integers, size_t count)
{
    uint8_t *restrict heads = end->head, *restrict tail = end->tail, highest = 0;
    for (size_t index = 0; index < count; index++) {
        int16_t integer = (int16_t)integers[index], first = (int16_t)hz_first_head[1];
        heads[index] = (uint8_t)(integer < first ? integer : first + (integer >> 8));
        highest = heads[index] > highest ? heads[index] : highest;
    }
    for (size_t index = 0; index < count && highest >= hz_first_head[1]; index++) {
        uint32_t integer = integers[index];
        *tail = (uint8_t)integer;
        tail += integer >= hz_first_head[1];
    }
    *end = (hz_list_end){heads + count, tail};
}

void hz_write_references(hz_columns *columns, size_t column, size_t count, int guess)
{
    guesser walk = start_guessing(columns, column, guess);
    const hz_plan *plan = &columns->plans[column];
    const uint32_t *first_cells = columns->first_cells + (plan->values - columns->values);
    size_t short_end = (size_t)(hz_first_head[2] - hz_first_head[1]) << 8, value_count = 0;
    hz_list_end end = hz_open_list(&columns->choices);
    while (walk.done < count) {
        size_t done = walk.done, step = hz_min(count - done, CHUNK);
        uint32_t references[CHUNK];
        const uint32_t *indexes = guess_next(&walk, references, step);
        for (size_t cell = 0; cell < step; cell++)
            references[cell] = references[cell] == indexes[cell] ? HZ_GUESSED_VALUE
                                                                 : HZ_FIRST_INDEX + indexes[cell];
        for (; value_count < plan->value_count && first_cells[value_count] < walk.done;
             value_count++)
            if (references[first_cells[value_count] - done] != HZ_GUESSED_VALUE)
                references[first_cells[value_count] - done] = HZ_NEW_VALUE;
        if (HZ_FIRST_INDEX + value_count <= short_end)
            append_short(&end, references, step);
        else
            for (size_t cell = 0; cell < step; cell++)
                hz_append(&end, references[cell]);
    }
    hz_close_list(&columns->choices, end);
}

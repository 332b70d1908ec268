/* Turns the references of dictionaries into indexes: one by one, or for a batch of like lines. */
#ifndef HZ_COLUMNS_DECODE_REFERENCES_H
#define HZ_COLUMNS_DECODE_REFERENCES_H

#include "decode_state.h"

/* Returns the index that the next reference stands for. A bad one gives `values_max`, which is
 * refused only when its cell is written: a batch may reach beyond the block's last line. */
HZ_INLINE uint32_t resolve(column *from, uint32_t guess)
{
    uint64_t reference = next_integer(&from->references), count = from->resolved_count;
    uint64_t index = hz_select_below(reference, HZ_NEW_VALUE, guess, count);
    index = hz_select_below(reference, HZ_FIRST_INDEX, index, reference - HZ_FIRST_INDEX);
    if (HZ_UNLIKELY(reference > count + 1 || index >= from->values_max))
        return from->values_max;
    from->resolved_count += index == count;
    return (uint32_t)index;
}

HZ_INLINE uint32_t resolve_one(column *from)
{
    uint32_t *guess = &from->guesses[from->key ? from->key->last_index : 0];
    return *guess = from->last_index = resolve(from, *guess);
}

/* For the heads with at most one byte of tail: what to add to it for an index, and its mask. */
static uint32_t head_bases[256], tail_masks[256];

__attribute__((constructor)) static void fill_head_tables(void)
{
    for (uint32_t head = 0; head < 256; head++) {
        bool has_tail = head >= hz_first_head[1];
        uint32_t base = has_tail ? (head - hz_first_head[1]) << 8 : head;
        head_bases[head] = head < hz_first_head[2] ? base - HZ_FIRST_INDEX : HZ_VALUES_MAX;
        tail_masks[head] = has_tail ? 0xFF : 0;
    }
}

/* The fast loop of resolve_lines. It stops at the end of the list, and at any reference that is
 * long, odd or bad. Returns the line that it has come to. */
HZ_INLINE size_t resolve_usual(column *from, size_t line, size_t line_count,
                               const uint32_t *key_indexes, uint32_t *only_guess)
{
    const uint8_t *head = from->references.head, *tail = from->references.tail;
    size_t stop = hz_min(line_count, line + (size_t)(from->references.heads_end - head));
    uint32_t *guesses = from->guesses, *indexes = from->indexes;
    uint32_t count = from->resolved_count, values_max = from->values_max;
    uint32_t last = key_indexes ? 0 : *only_guess;
    for (; line < stop; line++, head++) {
        uint32_t code = *head, *guess = key_indexes ? &guesses[key_indexes[line]] : &last;
        uint32_t index = head_bases[code] + (*tail & tail_masks[code]);
        index = (uint32_t)hz_select_below(code, HZ_FIRST_INDEX, count, index);
        index = (uint32_t)hz_select_below(code, HZ_NEW_VALUE, *guess, index);
        uint32_t new_count = count + (code == HZ_NEW_VALUE);
        if (HZ_UNLIKELY(index >= new_count || new_count > values_max))
            break;
        indexes[line] = *guess = index;
        count = new_count;
        tail += code >= hz_first_head[1];
    }
    if (!key_indexes)
        *only_guess = last;
    from->references.head = head;
    from->references.tail = tail;
    from->resolved_count = count;
    return line;
}

/* Fills the column's indexes for a batch of lines, each of which has one cell of it. `key_indexes`
 * are those of its key, or NULL if the key has no cell in these lines. */
HZ_INLINE void resolve_lines(column *from, size_t line_count, const uint32_t *key_indexes)
{
    uint32_t *guess = &from->guesses[from->key ? from->key->last_index : 0];
    for (size_t line = 0; line < line_count; line++) {
        if (from->references.head != from->references.heads_end &&
            (line = resolve_usual(from, line, line_count, key_indexes, guess)) == line_count)
            break;
        guess = key_indexes ? &from->guesses[key_indexes[line]] : guess;
        from->indexes[line] = *guess = resolve(from, *guess);
        if (!key_indexes && from->references.head == from->references.heads_end)
            for (uint32_t last = *guess; ++line < line_count;) /* only guesses follow */
                from->indexes[line] = last;
    }
    from->last_index = from->indexes[line_count - 1];
}

/* Resolves the references of some lines of one template. Returns false, and resolves none, unless
 * the template's columns rise: each then has one cell in a line, which follows that of its key. */
static HZ_NOINLINE bool resolve_batch(columns_decoder *decoder, const separator *template,
                                      size_t line_count)
{
    for (const separator *next = template; next->column != HZ_COLUMNS_MAX; next++)
        if (next[1].column <= next->column)
            return false;
    static const uint32_t zeros[BATCH_LINES];
    static const value unwritten = {.size = NOT_HERE};
    decoder->batch++;
    step *to = decoder->steps;
    for (const separator *next = template; next->column != HZ_COLUMNS_MAX; next++, to++) {
        column *from = &decoder->columns[next->column];
        *to = (step){next->text, next->size, zeros, &unwritten, from};
        if (!from->values)
            continue;
        to->indexes = from->indexes;
        to->values = from->values;
        if (from->key == from)
            for (size_t line = 0; line < line_count; line++)
                from->indexes[line] = resolve_one(from);
        else if (from->key && from->key->batch == decoder->batch)
            resolve_lines(from, line_count, from->key->indexes);
        else
            resolve_lines(from, line_count, NULL);
        from->batch = decoder->batch;
    }
    decoder->steps_end = to;
    return true;
}

#endif

/* Decodes a columns block line by line: a template gives the separators, and says which column
 * gives the cell after each. All is checked when it is used, and nothing has to be used up.
 *
 * Where many lines in a row have one template, as in a table, their dictionary references are first
 * resolved column by column. Such a loop keeps its state in registers. */
#include "columns.h"
#include "decode_cells.h"
#include "decode_references.h"

size_t hz_columns_decoder_size(size_t size) { return sizeof(columns_decoder) + size + 16; }

/* The layout --------------------------------------------------------------------------------- */

static bool read_templates(columns_decoder *decoder)
{
    uint64_t separator_count = next_integer(&decoder->layout), next_column = 0;
    if (separator_count > HZ_SEPARATORS_MAX)
        return false;
    decoder->template_count = 0;
    for (uint32_t index = 0; index < separator_count; index++) {
        uint64_t code = next_integer(&decoder->layout);
        uint64_t number = code == HZ_NEXT_COLUMN ? next_column : code - HZ_FIRST_COLUMN;
        bool first = next_column == 0, last = code == HZ_LINE_ENDS;
        string text;
        if (!next_line(&text, &decoder->text, decoder->text_end) ||
            (!last && number >= decoder->column_count))
            return false;
        if (text.size == 0 && !first && !last) /* so the work is bounded by the block's size */
            return false;
        if (first)
            decoder->templates[decoder->template_count++] = index;
        decoder->separators[index] =
            (separator){text.start, (uint32_t)text.size, last ? HZ_COLUMNS_MAX : (uint32_t)number};
        next_column = last ? 0 : number + 1;
    }
    return next_column == 0;
}

static bool take_list(columns_decoder *decoder, list *taken)
{
    decoder->next_part += 2;
    return open_list(taken, decoder->next_part - 2);
}

static bool read_dictionary(columns_decoder *decoder, column *to)
{
    uint64_t size = next_integer(&decoder->layout), key = next_integer(&decoder->layout);
    if (size == 0 || size > HZ_VALUES_MAX - decoder->value_count ||
        key > (size_t)(to - decoder->columns) + 1)
        return false;
    to->values = decoder->values + decoder->value_count + (to - decoder->columns);
    memset(to->values, NOT_HERE, (size + 1) * sizeof *to->values);
    to->values_max = (uint32_t)size;
    decoder->value_count += size;

    size_t guess_count = key ? decoder->columns[key - 1].values_max : 1;
    if (guess_count == 0 || guess_count > HZ_GUESSES_MAX - decoder->guess_count)
        return false;
    to->key = key ? &decoder->columns[key - 1] : NULL;
    to->indexes = decoder->indexes[to - decoder->columns];
    to->guesses = decoder->guesses + decoder->guess_count + (to - decoder->columns);
    memset(to->guesses, 0, (guess_count + 1) * sizeof *to->guesses);
    decoder->guess_count += guess_count;
    return take_list(decoder, &to->references);
}

static bool read_shapes(columns_decoder *decoder, column *to)
{
    to->shapes = decoder->shapes + decoder->shape_count;
    for (const uint8_t *next = to->text; next < to->text_end; to->shape_count++) {
        string line;
        if (decoder->shape_count == HZ_SHAPES_MAX || !next_line(&line, &next, to->text_end))
            return false;
        decoder->shapes[decoder->shape_count++] = hz_read_shape(
            to->text, (uint32_t)(line.start - to->text), (uint32_t)line.size, to->form);
    }
    return take_list(decoder, &to->shape_indexes);
}

static bool read_column(columns_decoder *decoder, column *to, uint8_t mode)
{
    *to = (column){.form = mode & HZ_FORM_MASK,
                   .differences = mode & HZ_HAS_DIFFERENCES,
                   .last_value = {decoder->text, 0}};
    if (mode & HZ_HAS_DICTIONARY && !read_dictionary(decoder, to))
        return false;
    uint64_t text_size = next_integer(&decoder->layout);
    if (text_size > (size_t)(decoder->text_end - decoder->text))
        return false;
    to->text = decoder->text;
    to->text_end = decoder->text += text_size;
    return (to->form < HZ_DECIMAL || read_shapes(decoder, to)) &&
           (to->form == HZ_TEXT || take_list(decoder, &to->numbers));
}

/* Blocks ------------------------------------------------------------------------------------- */

HZ_INLINE uint8_t *put_line(uint8_t *out, const uint8_t *end, columns_decoder *decoder,
                            const separator *next)
{
    for (; next->column != HZ_COLUMNS_MAX; next++) {
        column *from = &decoder->columns[next->column];
        if (!(out = copy(out, end, next->text, next->size)))
            return NULL;
        out = from->values ? put_indexed(out, end, decoder, from, resolve_one(from))
                           : put_value(out, end, from);
        if (!out)
            return NULL;
    }
    return copy(out, end, next->text, next->size + 1);
}

/* Writes the lines whose references resolve_batch has resolved, as far as the block goes. */
static HZ_NOINLINE uint8_t *put_batch(uint8_t *out, const uint8_t *end, columns_decoder *decoder,
                                      const separator *template, size_t line_count)
{
    const step *steps = decoder->steps, *steps_end = decoder->steps_end;
    const separator *last = template + (steps_end - steps);
    for (size_t line = 0; line < line_count && out < end; line++) {
        for (const step *next = steps; next < steps_end; next++) {
            uint32_t index = next->indexes[line];
            const value *cell = &next->values[index];
            size_t separator_size = next->separator_size, cell_size = cell->size;
            if (HZ_LIKELY((cell_size | separator_size) < 16 && end - out >= 32)) {
                hz_store128(out, hz_load128(next->separator));
                hz_store128(out + separator_size, hz_load128(cell));
                out += separator_size + cell_size;
                continue;
            }
            if (!(out = copy(out, end, next->separator, separator_size)))
                return NULL;
            out = next->from->values ? put_indexed(out, end, decoder, next->from, index)
                                     : put_value(out, end, next->from);
            if (!out)
                return NULL;
        }
        if (!(out = copy(out, end, last->text, last->size + 1)))
            return NULL;
    }
    return out;
}

/* Takes the lines that follow one of `template` and have it too. Returns how many that makes. */
HZ_INLINE size_t take_like_lines(list *lines, uint64_t template)
{
    if (lines->head == lines->heads_end)
        return template == 0 ? BATCH_LINES : 1;
    size_t count = 1;
    for (list ahead = *lines; count < BATCH_LINES && next_integer(&ahead) == template; count++)
        *lines = ahead;
    return count;
}

static bool put_lines(columns_decoder *decoder, list lines, uint8_t *out, const uint8_t *end)
{
    while (out && out < end) {
        uint64_t number = next_integer(&lines);
        if (number >= decoder->template_count)
            return false;
        const separator *template = decoder->separators + decoder->templates[number];
        size_t count = take_like_lines(&lines, number);
        if (count >= BATCH_LINES_MIN && resolve_batch(decoder, template, count))
            out = put_batch(out, end, decoder, template, count);
        else
            for (; count > 0 && out && out < end; count--)
                out = put_line(out, end, decoder, template);
    }
    return out != NULL;
}

static hz_status check_modes(const hz_part *modes, size_t part_count)
{
    size_t list_count = 2; /* of the lines and the layout */
    for (size_t index = 0; index < modes->size; index++) {
        uint8_t mode = modes->bytes[index], form = mode & HZ_FORM_MASK;
        if (mode >= HZ_MODES || form >= HZ_FORMS)
            return HZ_UNKNOWN_KIND;
        list_count += (mode >= HZ_HAS_DICTIONARY) + (form >= HZ_DECIMAL) + (form != HZ_TEXT);
    }
    return modes->size <= HZ_COLUMNS_MAX && part_count == 2 + 2 * list_count ? HZ_OK : HZ_MALFORMED;
}

hz_status hz_decode_columns(uint8_t *out, size_t size, const hz_part *parts, size_t part_count,
                            void *workspace)
{
    HZ_TRY(check_modes(parts, part_count));
    columns_decoder *decoder = workspace;
    const hz_part *text = &parts[part_count - 1];
    decoder->batch = 0;
    decoder->next_part = parts + 1;
    decoder->text = text->bytes;
    decoder->text_end = text->bytes + text->size;
    decoder->column_count = parts[0].size;
    decoder->shape_count = decoder->value_count = decoder->guess_count = decoder->pool_size = 0;

    list lines;
    if (!take_list(decoder, &lines) || !open_list(&decoder->layout, text - 2) ||
        !read_templates(decoder))
        return HZ_MALFORMED;
    for (size_t index = 0; index < decoder->column_count; index++)
        if (!read_column(decoder, &decoder->columns[index], parts[0].bytes[index]))
            return HZ_MALFORMED;
    size_t uncut = (size_t)(decoder->text_end - decoder->text);
    if (uncut > size || !put_lines(decoder, lines, out, out + size - uncut))
        return HZ_MALFORMED;
    memcpy(out + size - uncut, decoder->text, uncut);
    return HZ_OK;
}

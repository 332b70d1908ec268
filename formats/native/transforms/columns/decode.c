/* Decodes a columns block line by line: a template gives the separators, and says which column
 * gives the cell after each. All is checked when it is used, and nothing has to be used up. */
#include "columns.h"

typedef struct {
    const uint8_t *head, *heads_end, *tail;
} list;

typedef struct {
    const uint8_t *start;
    size_t size;
} string;

typedef struct {
    uint32_t start, size; /* within the pool */
} value;

typedef struct column {
    /* The dictionary. */
    list references;
    value *values; /* NULL if there is none */
    uint32_t *guesses;
    const uint32_t *key_index; /* which of the guesses holds now */
    uint32_t value_count, values_max, last_index;

    /* New values. */
    uint8_t form, last_decimals;
    bool differences;
    list shape_indexes, numbers;
    const uint8_t *text, *text_end;
    const hz_shape *shapes;
    size_t shape_count;
    uint64_t last_number;
    string last_value;
} column;

typedef struct {
    const uint8_t *text; /* a line end follows it */
    uint32_t size;
    uint32_t column; /* HZ_COLUMNS_MAX at the end of a line */
} separator;

typedef struct {
    const hz_part *next_part;
    list layout;
    const uint8_t *text, *text_end;
    size_t column_count, template_count, shape_count, value_count, guess_count;
    column columns[HZ_COLUMNS_MAX];
    uint32_t templates[HZ_SEPARATORS_MAX]; /* the first separator of each */
    separator separators[HZ_SEPARATORS_MAX];
    hz_shape shapes[HZ_SHAPES_MAX];
    value values[HZ_VALUES_MAX];
    uint32_t guesses[HZ_GUESSES_MAX];

    /* The values of all dictionaries. Packed like this they stay in the cache, and as each is a
     * cell of the block they fit. */
    uint32_t pool_size;
    uint8_t pool[];
} columns_decoder;

size_t hz_columns_decoder_size(size_t size) { return sizeof(columns_decoder) + size + 16; }

/* Lists -------------------------------------------------------------------------------------- */

/* Takes two parts. Once the tails are known to fit the heads, reading needs no check. */
static bool open_list(list *opened, const hz_part *parts)
{
    size_t tails_size = 0;
    uint8_t highest = 0;
    for (size_t index = 0; index < parts[0].size; index++)
        highest = parts[0].bytes[index] > highest ? parts[0].bytes[index] : highest;
    for (size_t index = 0; index < parts[0].size && highest >= hz_first_head[1]; index++)
        tails_size += hz_tail_size(parts[0].bytes[index]);
    *opened = (list){parts[0].bytes, parts[0].bytes + parts[0].size, parts[1].bytes};
    return tails_size == parts[1].size;
}

HZ_INLINE uint64_t next_integer(list *from)
{
    if (from->head == from->heads_end)
        return 0;
    uint64_t head = *from->head++;
    if (HZ_LIKELY(head < hz_first_head[2])) { /* with a tail or without is often a coin toss */
        uint64_t with_tail = (head - hz_first_head[1]) << 8 | *from->tail;
        from->tail += head >= hz_first_head[1];
        return hz_select_below(head, hz_first_head[1], head, with_tail);
    }
    size_t size = hz_tail_size((unsigned)head);
    uint64_t tail = hz_load64(from->tail);
    from->tail += size;
    if (size == HZ_TAIL_MAX)
        return tail;
    return (head - hz_first_head[size]) << 8 * size | (tail & (((uint64_t)1 << 8 * size) - 1));
}

/* The layout --------------------------------------------------------------------------------- */

/* Takes a line from the text at *next, without its line end. */
HZ_INLINE bool next_line(string *line, const uint8_t **next, const uint8_t *end)
{
    for (const uint8_t *at = *next; at < end; at += 16) {
        uint32_t found = hz_mask16(hz_load128(at) == '\n');
        if (found) {
            *line = (string){*next, (size_t)(at - *next) + (size_t)__builtin_ctz(found)};
            *next += line->size + 1;
            return *next <= end;
        }
    }
    return false;
}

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
    static const uint32_t no_key = 0;
    uint64_t size = next_integer(&decoder->layout), key = next_integer(&decoder->layout);
    if (size == 0 || size > HZ_VALUES_MAX - decoder->value_count ||
        key > (size_t)(to - decoder->columns) + 1)
        return false;
    to->values = decoder->values + decoder->value_count;
    to->values_max = (uint32_t)size;
    decoder->value_count += size;

    size_t guess_count = key ? decoder->columns[key - 1].values_max : 1;
    if (guess_count == 0 || guess_count > HZ_GUESSES_MAX - decoder->guess_count)
        return false;
    to->key_index = key ? &decoder->columns[key - 1].last_index : &no_key;
    to->guesses = decoder->guesses + decoder->guess_count;
    memset(to->guesses, 0, guess_count * sizeof *to->guesses);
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

/* Cells ---------------------------------------------------------------------------------------
 * Each of these functions returns the end of what it wrote, or NULL if the block is malformed. */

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
    if (from->form == HZ_DECIMAL)
        return put_digits(out, end, text, shape, number, 10, "0123456789");
    return put_digits(out, end, text, shape, number, 16,
                      from->form == HZ_UPPER_HEX ? "0123456789ABCDEF" : "0123456789abcdef");
}

static HZ_NOINLINE uint8_t *put_value(uint8_t *out, const uint8_t *end, column *from)
{
    return from->form < HZ_DECIMAL ? put_text(out, end, from) : put_number(out, end, from);
}

HZ_INLINE uint8_t *put_cell(uint8_t *out, const uint8_t *end, columns_decoder *decoder,
                            column *from)
{
    if (!from->values)
        return put_value(out, end, from);
    uint32_t *guess = &from->guesses[*from->key_index];
    uint64_t reference = next_integer(&from->references);
    /* HZ_NEW_VALUE wraps around to the highest index. */
    uint64_t index = hz_select_below(reference, 1, *guess, reference - HZ_FIRST_INDEX);
    if (HZ_LIKELY(index < from->value_count)) {
        *guess = from->last_index = (uint32_t)index;
        return copy(out, end, decoder->pool + from->values[index].start, from->values[index].size);
    }
    if (reference >= HZ_FIRST_INDEX || from->value_count == from->values_max)
        return NULL;
    uint8_t *value_end = put_value(out, end, from);
    if (value_end) {
        value added = {decoder->pool_size, (uint32_t)(value_end - out)};
        memcpy(decoder->pool + added.start, out, added.size);
        decoder->pool_size += added.size;
        *guess = from->last_index = from->value_count++;
        from->values[*guess] = added;
    }
    return value_end;
}

/* Blocks ------------------------------------------------------------------------------------- */

static bool put_lines(columns_decoder *decoder, list lines, uint8_t *out, const uint8_t *end)
{
    while (out < end) {
        uint64_t template = next_integer(&lines);
        if (template >= decoder->template_count)
            return false;
        const separator *next = decoder->separators + decoder->templates[template];
        for (; next->column != HZ_COLUMNS_MAX; next++)
            if (!(out = copy(out, end, next->text, next->size)) ||
                !(out = put_cell(out, end, decoder, &decoder->columns[next->column])))
                return false;
        if (!(out = copy(out, end, next->text, next->size + 1)))
            return false;
    }
    return true;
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

/* Decodes a columns block line by line: a template gives the separators, and says which column
 * gives the cell after each. All is checked when it is used, and nothing has to be used up.
 *
 * Where many lines in a row have one template, as in a table, their dictionary references are first
 * resolved column by column. Such a loop keeps its state in registers. */
#include "columns.h"

enum { BATCH_LINES = 128, BATCH_LINES_MIN = 8 };

typedef struct {
    const uint8_t *head, *heads_end, *tail;
} list;

typedef struct {
    const uint8_t *start;
    size_t size;
} string;

/* A value of a dictionary. A short one is held here, so that one load fetches it. */
typedef union {
    struct {
        uint8_t bytes[15];
        uint8_t size; /* NOT_HERE if it is in the pool, or has yet to come */
    };
    struct {
        uint32_t start, size;
    } pooled;
} value;

#define NOT_HERE 0xFF

typedef struct column {
    /* The dictionary. */
    list references;
    value *values; /* NULL if there is none */
    uint32_t *guesses;
    const struct column *key; /* its last index says which guess holds; NULL if it has no key */
    uint32_t values_max, last_index;
    uint32_t resolved_count; /* values that the references so far have called for */
    uint32_t value_count;    /* those of them that are written */

    /* If `batch` is the current one: the index for each of its lines. */
    uint32_t batch, *indexes;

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

/* A separator and the cell after it, in the lines of a batch. */
typedef struct {
    const uint8_t *separator;
    size_t separator_size;
    const uint32_t *indexes; /* by line */
    const value *values;     /* without a dictionary, one that is NOT_HERE */
    column *from;
} step;

typedef struct {
    const hz_part *next_part;
    list layout;
    const uint8_t *text, *text_end;
    size_t column_count, template_count, shape_count, value_count, guess_count;
    column columns[HZ_COLUMNS_MAX];
    uint32_t templates[HZ_SEPARATORS_MAX]; /* the first separator of each */
    separator separators[HZ_SEPARATORS_MAX];
    hz_shape shapes[HZ_SHAPES_MAX];
    step steps[HZ_COLUMNS_MAX], *steps_end;
    value values[HZ_VALUES_MAX + HZ_COLUMNS_MAX];             /* one more each, for a bad index */
    uint32_t guesses[HZ_GUESSES_MAX + HZ_COLUMNS_MAX];        /* likewise */
    uint32_t batch, indexes[HZ_COLUMNS_MAX][BATCH_LINES + 4]; /* padded against cache conflicts */

    /* The long values of all dictionaries. Each is a cell of the block, so they fit. */
    uint32_t pool_size;
    uint8_t pool[];
} columns_decoder;

size_t hz_columns_decoder_size(size_t size) { return sizeof(columns_decoder) + size + 16; }

/* Lists -------------------------------------------------------------------------------------- */

/* Takes two parts. Once the tails are known to fit the heads, reading needs no check. */
static bool open_list(list *opened, const hz_part *parts)
{
    uint32_t tails_size = 0; /* a part is too small to wrap it */
    for (size_t index = 0; index < parts[0].size; index++)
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
    size_t size = hz_tail_size((uint8_t)head);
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

/* References --------------------------------------------------------------------------------- */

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

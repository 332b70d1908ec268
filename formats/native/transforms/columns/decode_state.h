/* Defines the state of the columns decoder, and reads its lists. Only decode.c uses it. */
#ifndef HZ_COLUMNS_DECODE_STATE_H
#define HZ_COLUMNS_DECODE_STATE_H

#include "format.h"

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

#endif

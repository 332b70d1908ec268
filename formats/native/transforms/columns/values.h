/* Turns the cells of a column into lists of integers and text. */
#ifndef HZ_COLUMNS_VALUES_H
#define HZ_COLUMNS_VALUES_H

#include "cut.h"

/* A list of integers that is being written. */
typedef struct {
    size_t count, tails_size;
    uint8_t heads[HZ_CELLS_MAX];
    uint8_t tails[HZ_TAIL_MAX * (HZ_CELLS_MAX + 1)];
} hz_list;

/* The end of a list, apart from it so that it stays in registers. */
typedef struct {
    uint8_t *head, *tail;
} hz_list_end;

HZ_INLINE hz_list_end hz_open_list(hz_list *list)
{
    return (hz_list_end){list->heads, list->tails};
}

HZ_INLINE void hz_close_list(hz_list *list, hz_list_end end)
{
    list->count = (size_t)(end.head - list->heads);
    list->tails_size = (size_t)(end.tail - list->tails);
}

HZ_INLINE void hz_append(hz_list_end *end, uint64_t value)
{
    size_t size = value >= hz_first_head[1];
    uint64_t head = hz_select(size, hz_first_head[1] + (value >> 8), value);
    while (HZ_UNLIKELY(head >= hz_first_head[size + 1])) {
        size++;
        head = hz_first_head[size] + (size < HZ_TAIL_MAX ? value >> 8 * size : 0);
    }
    *end->head++ = (uint8_t)head;
    hz_store64(end->tail, value);
    end->tail += size;
}

/* What a column's references are guessed from. */
enum {
    HZ_NO_GUESS = -1,   /* the format has no word for this: the encoder just never refers to one */
    HZ_GUESS_LAST = 0,  /* the column's last value */
    HZ_GUESS_BY_KEY = 1 /* plus a column: the value that last came after that column's value */
};

typedef struct {
    uint8_t mode;
    int guess;
    const hz_span *values; /* its distinct values, even if they are no dictionary; or none */
    uint32_t value_count;
} hz_plan;

/* A value that is split into its shape and its digits. */
typedef struct {
    uint64_t number;
    uint32_t shape;
    int32_t decimals; /* -1 if the shape has no places */
} hz_number;

typedef struct {
    const uint8_t *content;
    hz_sheet sheet;
    hz_plan plans[HZ_COLUMNS_MAX];
    uint32_t value_count, guess_count; /* of the plans so far */

    /* Only for one column at a time. */
    uint32_t guesses[HZ_STRINGS_MAX];
    uint32_t shape_count;
    int8_t decimals[HZ_SHAPES_MAX]; /* of each shape, or -1 if it has no places */
    hz_number parsed[HZ_STRINGS_MAX];
    hz_list choices;                /* of references, shapes or templates */
    hz_list numbers;                /* or their differences, or the sizes of prefixes */

    hz_span values[HZ_CELLS_MAX]; /* of all dictionaries */
    uint32_t first_cells[HZ_CELLS_MAX]; /* for each of those: where in its column it first comes */
} hz_columns;

/* Writes values in the form of `mode`: `choices` gets their shapes, `numbers` the rest, and `text`
 * their lines. Returns the end of those, or NULL if there are too many shapes. They are no longer
 * than the values with a line end each, but HZ_SPAN_SLACK more bytes may be touched. */
uint8_t *hz_write_values(hz_columns *columns, uint8_t *text, const hz_span *values, size_t count,
                         unsigned mode);

/* Does the same for all the cells of a column that has no dictionary. */
uint8_t *hz_write_cells(hz_columns *columns, uint8_t *text, size_t column);

/* Counts the cells from `first` up to `count` of an indexed column that its key guesses right. */
size_t hz_count_right_guesses(hz_columns *columns, size_t column, size_t first, size_t count,
                              size_t key);

/* Fills `choices` with the references of the first `count` cells of an indexed column. */
void hz_write_references(hz_columns *columns, size_t column, size_t count, int guess);

/* Chooses how each column of the sheet is stored. */
void hz_plan_columns(hz_columns *columns);

#endif

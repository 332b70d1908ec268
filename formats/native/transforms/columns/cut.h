/* Cuts lines into cells and the separators between them. The separators of a line are its template.
 * The decoder knows nothing of how this is done, so a poor cut costs space and never a byte. */
#ifndef HZ_COLUMNS_CUT_H
#define HZ_COLUMNS_CUT_H

#include "format.h"
#include "strings.h"

/* The ways to cut a line into cells. */
typedef enum {
    HZ_DIALECT_COMMAS,
    HZ_DIALECT_SEMICOLONS,
    HZ_DIALECT_TABS,
    HZ_DIALECT_BARS,
    HZ_DIALECT_SPACES,
    HZ_DIALECT_CTRL_A,    /* as Hive writes it */
    HZ_DIALECT_JSON,      /* keys belong to the template */
    HZ_DIALECT_WORDS,     /* at spaces, outside of quotes */
    HZ_DIALECT_MESSAGES,  /* words without a digit belong to the template */
    HZ_DIALECT_ALIGNED,   /* at tabs and at gaps of several spaces */
    HZ_DIALECT_ANNOTATED, /* there, and at semicolons, ranges, brackets and comments */
    HZ_DIALECTS,
} hz_dialect;

/* The most cells that hz puts in a block, and the most lines. It bounds the encoder's memory. */
#define HZ_CELLS_MAX (1 << 19)

/* The content of a cell is prefetched this many cells early. */
#define HZ_CELLS_AHEAD 32

typedef struct {
    uint32_t size;
    uint32_t column; /* of the cell after it, or HZ_END_OF_LINE */
} hz_separator;

#define HZ_END_OF_LINE UINT32_MAX

/* Lines that were cut. Memory comes in huge pages, so what can serve twice does. */
typedef struct {
    uint32_t size; /* of the lines */
    uint32_t line_count, template_count, separator_count, column_count;
    bool is_ordered; /* whether the columns rise in every template, so none comes twice */
    uint32_t line_templates[HZ_CELLS_MAX];

    /* The cells of column c are those from column_starts[c] up to column_starts[c + 1]. */
    uint32_t column_starts[HZ_COLUMNS_MAX + 1];
    hz_span cells[HZ_CELLS_MAX + HZ_CELLS_AHEAD];

    union {
        uint32_t cell_sizes[HZ_CELLS_MAX]; /* while cutting, in the order of the content */
        uint32_t indexes[HZ_CELLS_MAX];    /* later: of each cell in its column's dictionary */
    };
    hz_strings_buffer strings_buffer; /* for the templates, and later for values and shapes */

    /* Only for cutting. */
    struct {
        uint32_t first_separator, uses;
    } by_template[HZ_SEPARATORS_MAX];
    struct {
        uint64_t name;
        uint32_t column;
        uint32_t last_user; /* the last template that used it, plus one; 0 in a free slot */
    } names[2048];

    /* The text begins with the separators, a line each. There is space after them for all the
     * cells. */
    hz_separator separators[HZ_SEPARATORS_MAX];
    uint32_t separators_size;
    uint8_t text[HZ_COLUMNS_BLOCK_MAX + HZ_SEPARATORS_MAX + HZ_CELLS_MAX + 2 * HZ_SPAN_SLACK];
} hz_sheet;

_Static_assert(HZ_SEPARATORS_MAX <= HZ_STRINGS_MAX, "a set holds the templates");
_Static_assert(HZ_SHAPES_MAX <= HZ_STRINGS_MAX, "a set holds the shapes");
_Static_assert(HZ_CELLS_MAX <= HZ_VALUES_MAX, "all cells fit the dictionaries");

/* Cuts whole lines from the start of content[0..size), which is longer than HZ_SPAN_SLACK, as many
 * as the limits allow. It leaves at least HZ_SPAN_SLACK bytes uncut, so whoever reads a cell may
 * read that far beyond it. */
void hz_cut_lines(hz_sheet *sheet, const uint8_t *content, size_t size, hz_dialect dialect);

#endif

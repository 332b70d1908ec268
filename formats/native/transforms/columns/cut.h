/* Cutting lines into cells and the joints between them. The joints of a line are its template.
 * The decoder knows nothing of how this is done, so a poor cut costs space and never a byte. */
#ifndef HZ_COLUMNS_CUT_H
#define HZ_COLUMNS_CUT_H

#include "format.h"
#include "strings.h"

typedef enum {
    HZ_CUT_COMMAS,
    HZ_CUT_SEMICOLONS,
    HZ_CUT_TABS,
    HZ_CUT_BARS,
    HZ_CUT_JSON,      /* keys belong to the template */
    HZ_CUT_WORDS,     /* at spaces, outside of quotes */
    HZ_CUT_MESSAGES,  /* words without a digit belong to the template */
    HZ_CUT_ALIGNED,   /* at tabs and at gaps of several spaces */
    HZ_CUT_ANNOTATED, /* there, and at semicolons, ranges, brackets and comments */
    HZ_CUTS,
} hz_cut;

/* The most cells that hz puts in a block, and the most lines. It bounds the encoder's memory. */
#define HZ_CELLS_MAX (1 << 19)

typedef struct {
    uint32_t size;
    uint32_t column; /* of the cell after it, or HZ_END_OF_LINE */
} hz_joint;

#define HZ_END_OF_LINE UINT32_MAX

/* Lines that were cut. Memory comes in huge pages, so what can serve twice does. */
typedef struct {
    uint32_t size; /* of the lines */
    uint32_t line_count, template_count, joint_count, column_count;
    uint32_t line_templates[HZ_CELLS_MAX];

    /* The cells of column c are those from column_starts[c] up to column_starts[c + 1]. */
    uint32_t column_starts[HZ_COLUMNS_MAX + 1];
    hz_span cells[HZ_CELLS_MAX];

    union {
        uint32_t cell_sizes[HZ_CELLS_MAX]; /* while cutting, in the order of the content */
        uint32_t indexes[HZ_CELLS_MAX];    /* later: of each cell in its column's dictionary */
    };
    hz_strings_room room; /* for the templates, and later for values and shapes */

    /* Only for cutting. */
    struct {
        uint32_t first_joint, uses;
    } by_template[HZ_JOINTS_MAX];
    struct {
        uint64_t name;
        uint32_t column;
        uint32_t last_user; /* the last template that used it, plus one; 0 in a free slot */
    } names[2048];

    /* The text begins with the joints, a line each. There is room after them for all the cells. */
    hz_joint joints[HZ_JOINTS_MAX];
    uint32_t joints_size;
    uint8_t text[HZ_COLUMNS_BLOCK_MAX + HZ_JOINTS_MAX + HZ_CELLS_MAX + 2 * HZ_SPAN_SLACK];
} hz_sheet;

_Static_assert(HZ_JOINTS_MAX <= HZ_STRINGS_MAX, "a set holds the templates");
_Static_assert(HZ_SHAPES_MAX <= HZ_STRINGS_MAX, "a set holds the shapes");
_Static_assert(HZ_CELLS_MAX <= HZ_VALUES_MAX, "all cells fit the dictionaries");

/* Cuts whole lines from the start of content[0..size), which is longer than HZ_SPAN_SLACK,
 * as many as the limits allow. It leaves at
 * least HZ_SPAN_SLACK bytes uncut, so whoever reads a cell may read that far beyond it. */
void hz_cut_lines(hz_sheet *sheet, const uint8_t *content, size_t size, hz_cut cut);

#endif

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

/* The most cells of a block, and the most lines. It bounds the encoder's workspace. */
#define HZ_CELLS_MAX HZ_VALUES_MAX

typedef struct {
    uint32_t size;
    uint32_t column; /* of the cell after it, or HZ_END_OF_LINE */
} hz_joint;

#define HZ_END_OF_LINE UINT32_MAX

typedef struct {
    uint32_t size; /* of the lines that were cut */
    uint32_t line_count, template_count, joint_count, column_count;
    uint32_t line_templates[HZ_CELLS_MAX];

    uint32_t templates_size; /* each joint is followed by a line end */
    uint8_t templates[HZ_COLUMNS_BLOCK_MAX + HZ_JOINTS_MAX + HZ_SPAN_SLACK];
    hz_joint joints[HZ_JOINTS_MAX];

    /* The cells of column c are those from column_starts[c] up to column_starts[c + 1]. */
    uint32_t column_starts[HZ_COLUMNS_MAX + 1];
    hz_span cells[HZ_CELLS_MAX];

    /* Only for cutting. */
    uint32_t cell_sizes[HZ_CELLS_MAX]; /* in the order of the content */
    struct {
        uint32_t first_joint, uses;
    } by_template[HZ_JOINTS_MAX];
    HZ_STRINGS_ROOM(HZ_JOINTS_MAX) template_room;
    struct {
        uint64_t name;
        uint32_t column;
        uint32_t last_user; /* the last template that used it, plus one; 0 in a free slot */
    } names[2048];
} hz_sheet;

/* Cuts whole lines from the start of content[0..size), which is longer than HZ_SPAN_SLACK,
 * as many as the limits allow. It leaves at
 * least HZ_SPAN_SLACK bytes uncut, so whoever reads a cell may read that far beyond it. */
void hz_cut_lines(hz_sheet *sheet, const uint8_t *content, size_t size, hz_cut cut);

#endif

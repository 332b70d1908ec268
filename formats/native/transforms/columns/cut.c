/* Cuts lines into cells by the rules of a dialect, and gives each cell its column. */
#include "cut.h"

enum { LINE_CELLS_MAX = 4096 }; /* what follows them is one cell */

/* These are constants wherever they are used. */
typedef struct {
    char stops[8];  /* what ends a cell, besides a line end; 0 for the delimiter of the dialect */
    bool quotes;    /* nothing within double quotes ends a cell */
    bool gaps;      /* two spaces end a cell */
    bool runs; /* a separator takes all the stops and spaces that follow, so no cell is empty */
    enum { KEEP_NOTHING, KEEP_KEYS, KEEP_WORDS } keep; /* in the template */
} cut_rules;

/* Finding the ends of cells ------------------------------------------------------------------ */

HZ_INLINE hz_flags16 find_stops(const uint8_t *at, const cut_rules *rules, uint8_t delimiter)
{
    hz_bytes16 bytes = hz_load128(at);
    hz_flags16 found = (bytes == '\n') | (bytes == '\r');
    if (!rules->stops[0])
        found |= bytes == delimiter;
    HZ_UNROLL
    for (size_t index = 0; index < sizeof rules->stops; index++)
        if (rules->stops[index])
            found |= bytes == (uint8_t)rules->stops[index];
    if (rules->gaps)
        found |= (bytes == ' ') & (hz_load128(at + 1) == ' ');
    return found;
}

/* What is known of the 64 bytes from `start` on. Several cells share the work of finding it. */
typedef struct {
    const uint8_t *start;
    uint64_t stops;
    uint64_t others; /* what ends a run of stops and spaces; a line end does */
} window;

HZ_INLINE window look_at(const uint8_t *start, const cut_rules *rules, uint8_t delimiter)
{
    window view = {start, 0, 0};
    HZ_UNROLL
    for (size_t at = 0; at < 64; at += 16) {
        hz_bytes16 bytes = hz_load128(start + at);
        hz_flags16 stops = find_stops(start + at, rules, delimiter);
        view.stops |= (uint64_t)hz_mask16(stops) << at;
        view.others |= (uint64_t)hz_mask16(~(stops | (bytes == ' ')) | (bytes == '\n')) << at;
    }
    return view;
}

/* The first of the stops, or of the others, from `at` on. */
HZ_INLINE const uint8_t *find_next(bool stop, window *view, const uint8_t *at,
                                   const cut_rules *rules, uint8_t delimiter)
{
    size_t passed = (size_t)(at - view->start);
    uint64_t found = passed < 64 ? (stop ? view->stops : view->others) >> passed : 0;
    while (!found) {
        at = hz_max(passed, 64) + view->start;
        *view = look_at(at, rules, delimiter);
        found = stop ? view->stops : view->others;
        passed = 0;
    }
    return at + __builtin_ctzll(found);
}

/* Passes a string in quotes, or reaches the line's end. Delimited text doubles a quote within a
 * string, and the rest escape it. */
HZ_INLINE const uint8_t *after_quotes(const uint8_t *at, const cut_rules *rules)
{
    for (at++;;) {
        hz_bytes16 bytes = hz_load128(at);
        uint32_t found = hz_mask16((bytes == '"') | (bytes == '\n') | (bytes == '\\'));
        at += __builtin_ctz(found | 1 << 16);
        if (!found)
            continue;
        if (*at == '\n')
            return at;
        if (*at == '\\')
            at += 1 + (rules->runs && at[1] != '\n');
        else if (!rules->runs && at[1] == '"')
            at += 2;
        else
            return at + 1;
    }
}

HZ_INLINE bool belongs_to_template(const uint8_t *start, const uint8_t *end, const cut_rules *rules)
{
    if (rules->keep == KEEP_KEYS)
        return *start == '"' && *end == ':';
    if (rules->keep == KEEP_WORDS && end - start <= 16) {
        hz_bytes16 bytes = hz_load128(start);
        uint32_t varying = hz_mask16(((hz_bytes16)(bytes - '0') < 10) | (bytes == '/'));
        return (varying & ((1u << (end - start)) - 1)) == 0;
    }
    return false;
}

/* Cutting a line ----------------------------------------------------------------------------- */

typedef struct {
    const uint8_t *next;
    window view;
    uint8_t *template_end;
    uint32_t *sizes_end;
} line_cursor;

HZ_INLINE void cut_line(line_cursor *at, const cut_rules *rules, uint8_t delimiter)
{
    const uint8_t *separator = at->next, *next = separator;
    for (const uint32_t *last = at->sizes_end + LINE_CELLS_MAX - 1;;) {
        const uint8_t *cell =
            rules->runs ? find_next(false, &at->view, next, rules, delimiter) : next;
        next = cell;
        if (rules->runs && *cell == '\n')
            break;
        if (rules->quotes && *cell == '"')
            next = after_quotes(cell, rules);
        next = find_next(true, &at->view, next, rules, delimiter);
        while (HZ_UNLIKELY(at->sizes_end == last) && *next != '\n')
            next++;
        if (!belongs_to_template(cell, next, rules)) {
            at->template_end = hz_put_line(at->template_end, separator, (size_t)(cell - separator));
            *at->sizes_end++ = (uint32_t)(next - cell);
            separator = next;
        }
        next += *next == '\r' && next[1] == '\n';
        if (*next == '\n')
            break;
        next++;
    }
    at->template_end = hz_put_line(at->template_end, separator, (size_t)(next - separator));
    at->next = next + 1;
}

/* The fast path for a delimited line: cuts it if it has `cell_count` cells and ends as `crlf` says,
 * which fixes its template. Otherwise it returns false, and leaves the cursor. */
HZ_INLINE bool cut_regular_line(line_cursor *at, uint8_t delimiter, size_t cell_count, bool crlf)
{
    const uint8_t *cell = at->next, *start = cell;
    uint32_t *size = at->sizes_end, *last = size + cell_count - 1;
    uint64_t line_ends = 0, quoted = 0;
    for (; !line_ends; start += 32) {
        uint64_t ends = 0, quotes = 0;
        HZ_UNROLL
        for (size_t done = 0; done < 32; done += 16) {
            hz_bytes16 bytes = hz_load128(start + done);
            ends |= hz_mask16(bytes == delimiter) << done;
            quotes |= hz_mask16(bytes == '"') << done;
            line_ends |= hz_mask16(bytes == '\n') << done;
        }
        uint64_t in_line = line_ends ^ (line_ends - 1);
        if ((quotes &= in_line) | quoted) {
            for (unsigned shift = 1; shift < 64; shift *= 2) /* bit i: an odd number up to i */
                quotes ^= quotes << shift;
            ends &= ~(quotes ^ quoted);
            quoted ^= 0 - (quotes >> 63);
        }
        for (ends &= in_line; ends; ends &= ends - 1) {
            if (size == last)
                return false;
            const uint8_t *end = start + __builtin_ctzll(ends);
            *size++ = (uint32_t)(end - cell);
            cell = end + 1;
        }
    }
    const uint8_t *end = start - 32 + __builtin_ctzll(line_ends);
    if (size != last || quoted || (end > cell && end[-1] == '\r') != crlf)
        return false;
    *size = (uint32_t)(end - cell) - crlf;
    at->sizes_end = size + 1;
    at->next = end + 1;
    return true;
}

/* Returns the cells of a template that has nothing but delimiters between them, or else 0. */
static size_t count_regular_cells(const uint8_t *template, const uint8_t *end, uint8_t delimiter)
{
    size_t count = 1;
    for (template++; *template == delimiter && template[1] == '\n'; template += 2)
        count++;
    return end - template == 1 + (*template == '\r') ? count : 0;
}

/* Giving cells their columns ----------------------------------------------------------------- */

/* A column is named by the separator before its cells, and by how many such separators the line had
 * already. So a field keeps its column when a key or a word before it is missing.
 * *search is the name to start from, and becomes the name that was found. */
static uint32_t find_column(hz_sheet *sheet, uint64_t *search, uint32_t template)
{
    enum { SLOTS = sizeof sheet->names / sizeof *sheet->names };
    _Static_assert(SLOTS > 2 * HZ_COLUMNS_MAX, "a search soon meets a free slot");
    for (uint64_t name = *search;; name = name * HZ_HASH_FACTOR + 1) {
        size_t slot = (name >> 32) % SLOTS;
        while (sheet->names[slot].last_user && sheet->names[slot].name != name)
            slot = (slot + 1) % SLOTS;
        if (!sheet->names[slot].last_user) {
            if (sheet->column_count == HZ_COLUMNS_MAX)
                return HZ_COLUMNS_MAX - 1;
            sheet->names[slot].name = name;
            sheet->names[slot].column = sheet->column_count++;
        }
        if (sheet->names[slot].last_user != template + 1) {
            sheet->names[slot].last_user = template + 1;
            *search = name;
            return sheet->names[slot].column;
        }
    }
}

/* Spaces are left out of a name, because they only align. */
static uint64_t name_separator(const uint8_t *separator, size_t size, uint64_t name)
{
    enum { NAMING_BYTES = 24 };
    for (size_t named = 0; size-- > 0 && named < NAMING_BYTES;)
        if (separator[size] != ' ') {
            name = (name + separator[size]) * HZ_HASH_FACTOR;
            named++;
        }
    return name;
}

static void add_template(hz_sheet *sheet, uint32_t template, const uint8_t *end)
{
    const uint8_t *next = sheet->text + sheet->separators_size;
    sheet->by_template[template].first_separator = sheet->separator_count;
    sheet->by_template[template].uses = 0;
    uint64_t kind_of_line = *next * HZ_HASH_FACTOR; /* comments and indented lines stay apart */
    uint64_t last_name = 0, search = 0;
    for (uint32_t column = HZ_END_OF_LINE; next < end;) {
        size_t size = (size_t)((const uint8_t *)memchr(next, '\n', (size_t)(end - next)) - next);
        bool in_range = size == 2 && memcmp(next, "..", 2) == 0 && column != HZ_END_OF_LINE;
        uint64_t name = name_separator(next, size, kind_of_line + (column == HZ_END_OF_LINE));
        if (name != last_name) /* going on spares a wide row the search through all before */
            search = name;
        next += size + 1;
        if (next == end)
            column = HZ_END_OF_LINE;
        else if (!in_range) /* both ends of a range are of one column */
            column = find_column(sheet, &search, template);
        last_name = in_range ? 0 : name;
        sheet->separators[sheet->separator_count++] = (hz_separator){(uint32_t)size, column};
    }
    sheet->separators_size = (uint32_t)(end - sheet->text);
}

static void sort_cells(hz_sheet *sheet)
{
    uint32_t counts[HZ_COLUMNS_MAX];
    sheet->is_ordered = true;
    memset(counts, 0, sheet->column_count * sizeof *counts);
    for (uint32_t template = 0; template < sheet->template_count; template++) {
        const hz_separator *separator =
            sheet->separators + sheet->by_template[template].first_separator;
        for (; separator->column != HZ_END_OF_LINE; separator++) {
            counts[separator->column] += sheet->by_template[template].uses;
            sheet->is_ordered &= separator->column < separator[1].column;
        }
    }
    hz_span *next_cells[HZ_COLUMNS_MAX];
    sheet->column_starts[0] = 0;
    for (uint32_t column = 0; column < sheet->column_count; column++) {
        sheet->column_starts[column + 1] = sheet->column_starts[column] + counts[column];
        next_cells[column] = sheet->cells + sheet->column_starts[column];
    }
    const uint32_t *size = sheet->cell_sizes;
    uint64_t position = 0;
    for (uint32_t line = 0; line < sheet->line_count; line++) {
        const hz_separator *separator =
            sheet->separators + sheet->by_template[sheet->line_templates[line]].first_separator;
        for (uint32_t column; (column = separator->column) != HZ_END_OF_LINE; separator++) {
            uint64_t cell_size = *size++;
            position += separator->size;
            hz_store64(next_cells[column]++, position | cell_size << 32); /* as one hz_span */
            position += cell_size;
        }
        position += separator->size + 1;
    }
}

/* Cutting all lines -------------------------------------------------------------------------- */

HZ_INLINE void cut_lines(hz_sheet *sheet, const uint8_t *content, size_t size, cut_rules rules,
                         uint8_t delimiter)
{
    sheet->line_count = sheet->separator_count = sheet->column_count = sheet->separators_size = 0;
    memset(sheet->names, 0, sizeof sheet->names);
    hz_strings templates = hz_no_strings(sheet->text, &sheet->strings_buffer);
    line_cursor at = {content, look_at(content, &rules, delimiter), NULL, sheet->cell_sizes};
    uint32_t template = 0;
    size_t regular_cells = 0; /* of the last line */
    bool crlf = false;
    while (at.next < content + size && sheet->line_count < HZ_CELLS_MAX &&
           at.sizes_end <= sheet->cell_sizes + HZ_CELLS_MAX - LINE_CELLS_MAX &&
           sheet->separator_count < HZ_SEPARATORS_MAX - LINE_CELLS_MAX) {
        if (regular_cells && cut_regular_line(&at, delimiter, regular_cells, crlf)) {
            sheet->by_template[template].uses++;
            sheet->line_templates[sheet->line_count++] = template;
            continue;
        }
        uint8_t *start = at.template_end = sheet->text + sheet->separators_size;
        if (!rules.runs)
            at.view = look_at(at.next, &rules, delimiter); /* the fast path has left it behind */
        cut_line(&at, &rules, delimiter);
        if (!rules.runs) {
            regular_cells = count_regular_cells(start, at.template_end, delimiter);
            crlf = at.template_end[-2] == '\r';
        }
        uint32_t known = templates.count;
        template = hz_number_string(
            &templates, (hz_span){sheet->separators_size, (uint32_t)(at.template_end - start)});
        if (template == known)
            add_template(sheet, template, at.template_end);
        sheet->by_template[template].uses++;
        sheet->line_templates[sheet->line_count++] = template;
    }
    sheet->size = (uint32_t)(at.next - content);
    sheet->template_count = templates.count;
    sort_cells(sheet);
}

void hz_cut_lines(hz_sheet *sheet, const uint8_t *content, size_t size, hz_dialect dialect)
{
    static const uint8_t delimiters[] = {[HZ_DIALECT_COMMAS] = ',', [HZ_DIALECT_SEMICOLONS] = ';',
                                         [HZ_DIALECT_TABS] = '\t',  [HZ_DIALECT_BARS] = '|',
                                         [HZ_DIALECT_SPACES] = ' ', [HZ_DIALECT_CTRL_A] = 1};
    static const cut_rules delimited = {"", .quotes = true},
                           json = {",:{}[]", .quotes = true, .runs = true, .keep = KEEP_KEYS},
                           words = {" \t;", .quotes = true, .runs = true},
                           messages = {" \t=,[]()", .runs = true, .keep = KEEP_WORDS},
                           aligned = {"\t", .gaps = true, .runs = true},
                           annotated = {"\t;#.[]", .gaps = true, .runs = true};
    size -= hz_min(size, HZ_SPAN_SLACK);
    while (size > 0 && content[size - 1] != '\n')
        size--;
    switch (dialect) { /* each gets a loop of its own */
    case HZ_DIALECT_JSON: return cut_lines(sheet, content, size, json, 0);
    case HZ_DIALECT_WORDS: return cut_lines(sheet, content, size, words, 0);
    case HZ_DIALECT_MESSAGES: return cut_lines(sheet, content, size, messages, 0);
    case HZ_DIALECT_ALIGNED: return cut_lines(sheet, content, size, aligned, 0);
    case HZ_DIALECT_ANNOTATED: return cut_lines(sheet, content, size, annotated, 0);
    default: return cut_lines(sheet, content, size, delimited, delimiters[dialect]);
    }
}

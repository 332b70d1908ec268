/* Writes a range of records as columns, if a trial on a sample says that this pays. */
#include "../../huffman/entropy.h"
#include "columns.h"
#include "values.h"

/* From this level on, LZ77 finds far more in a range than in a sample of it. */
#define THOROUGH_LEVEL 5

typedef struct {
    hz_columns columns;
    hz_list layout;
} columns_encoder;

static size_t encoder_size(size_t size, size_t lz77_size)
{
    (void)lz77_size;
    return size < HZ_RECORDS_MIN ? 0 : sizeof(columns_encoder);
}

/* Lists -------------------------------------------------------------------------------------- */

/* Estimates the bytes that LZ77 would take for some symbols, which take `plain` bytes with one
 * table. A symbol counts as matched if the eight from it on have come before. */
static size_t estimate_lz77(const uint8_t *symbols, size_t count, size_t plain)
{
    enum { SLOTS_LOG = 12, MATCH_BITS = 16 };
    uint16_t tags[1 << SLOTS_LOG] = {0};
    size_t repeated = 0, matches = 0;
    bool in_match = false;
    for (size_t at = 0; at + 8 <= count; at++) {
        uint64_t hash = hz_load64(symbols + at) * HZ_HASH_FACTOR;
        uint16_t *slot = &tags[hash >> (64 - SLOTS_LOG)], tag = (uint16_t)(hash >> 36);
        bool seen = *slot == tag;
        *slot = tag;
        repeated += seen;
        matches += seen > in_match;
        in_match = seen;
    }
    size_t matched = hz_min(repeated + 7 * matches, count);
    return plain * (count - matched) / count + matches * MATCH_BITS / 8;
}

/* Puts one half of a list, with LZ77 only if that wins on a sample. It is slow on symbols without
 * repeats, and its blocks cost more than plain ones. */
static void put_symbols(hz_part_writer *writer, const uint8_t *symbols, size_t count)
{
    enum { LZ77_MIN = 256, TRIAL = 4096 };
    hz_coding coding = HZ_ONE_TABLE;
    if (count >= LZ77_MIN) {
        size_t size = hz_min(count, TRIAL);
        const uint8_t *sample = symbols + (count - size) / 2;
        uint32_t counts[HZ_SYMBOLS];
        hz_histogram(counts, sample, size);
        size_t plain = hz_max(hz_entropy(counts, HZ_SYMBOLS) / HZ_BIT, size) / 8;
        bool is_promising = writer->level >= THOROUGH_LEVEL ||
                            estimate_lz77(sample, size, plain) < plain - plain / 64;
        if (size < count && counts[sample[0]] == size) {
            coding = HZ_LZ77;
        } else if (is_promising) {
            plain = hz_try_part(writer, sample, size, HZ_ONE_TABLE);
            if (hz_try_part(writer, sample, size, HZ_LZ77) < plain - plain / 32)
                coding = HZ_LZ77;
        }
        if (coding != HZ_LZ77 && size < count / 4)
            coding = HZ_TABLES;
    }
    hz_put_part(writer, symbols, count, coding);
}

static void put_list(hz_part_writer *writer, const hz_list *list)
{
    size_t count = list->count;
    while (count > 0 && list->heads[count - 1] == 0)
        count--;
    put_symbols(writer, list->heads, count);
    put_symbols(writer, list->tails, list->tails_size);
}

/* Blocks ------------------------------------------------------------------------------------- */

static void put_modes(hz_part_writer *writer, hz_columns *columns)
{
    uint8_t modes[HZ_COLUMNS_MAX];
    for (size_t column = 0; column < columns->sheet.column_count; column++)
        modes[column] = columns->plans[column].mode;
    hz_put_part(writer, modes, columns->sheet.column_count, HZ_ONE_TABLE);
}

static void put_templates(hz_part_writer *writer, hz_columns *columns, hz_list_end *layout)
{
    const hz_sheet *sheet = &columns->sheet;
    hz_list_end lines = hz_open_list(&columns->choices);
    for (size_t line = 0; line < sheet->line_count; line++)
        hz_append(&lines, sheet->line_templates[line]);
    hz_close_list(&columns->choices, lines);
    put_list(writer, &columns->choices);

    hz_append(layout, sheet->separator_count);
    uint32_t last = HZ_END_OF_LINE;
    for (size_t index = 0; index < sheet->separator_count; index++) {
        uint32_t column = sheet->separators[index].column;
        hz_append(layout, column == HZ_END_OF_LINE ? HZ_LINE_ENDS
                          : column == last + 1     ? HZ_NEXT_COLUMN /* 0 after the end of a line */
                                                   : HZ_FIRST_COLUMN + column);
        last = column;
    }
}

/* Returns the end of the column's text, or NULL if it has too many shapes. */
static uint8_t *put_column(hz_part_writer *writer, hz_columns *columns, size_t column,
                           uint8_t *text, hz_list_end *layout)
{
    const hz_plan *plan = &columns->plans[column];
    const uint32_t *starts = columns->sheet.column_starts;
    uint8_t *end;
    if (plan->mode & HZ_HAS_DICTIONARY) {
        hz_write_references(columns, column, starts[column + 1] - starts[column], plan->guess);
        put_list(writer, &columns->choices);
        hz_append(layout, plan->value_count);
        hz_append(layout, plan->guess == HZ_NO_GUESS ? HZ_GUESS_LAST : (uint64_t)plan->guess);
        end = hz_write_values(columns, text, plan->values, plan->value_count, plan->mode);
    } else {
        end = hz_write_cells(columns, text, column);
    }
    if (!end)
        return NULL;
    hz_append(layout, (uint64_t)(end - text));
    if ((plan->mode & HZ_FORM_MASK) >= HZ_DECIMAL)
        put_list(writer, &columns->choices);
    if ((plan->mode & HZ_FORM_MASK) != HZ_TEXT)
        put_list(writer, &columns->numbers);
    return end;
}

/* Returns the size of the parts, or SIZE_MAX / 2. */
static size_t put_block(hz_part_writer *writer, columns_encoder *encoder, const uint8_t *content,
                        size_t size, hz_dialect dialect)
{
    const uint8_t *start = writer->out_next;
    hz_columns *columns = &encoder->columns;
    hz_sheet *sheet = &columns->sheet;
    columns->content = content;
    hz_cut_lines(sheet, content, size, dialect);
    hz_plan_columns(columns);
    put_modes(writer, columns);

    hz_list_end layout = hz_open_list(&encoder->layout);
    put_templates(writer, columns, &layout);
    uint8_t *text = sheet->text + sheet->separators_size;
    for (size_t column = 0, shape_count = 0; column < sheet->column_count; column++) {
        text = put_column(writer, columns, column, text, &layout);
        shape_count += columns->shape_count;
        if (!text || shape_count > HZ_SHAPES_MAX)
            return SIZE_MAX / 2;
    }
    hz_close_list(&encoder->layout, layout);
    put_list(writer, &encoder->layout);
    memcpy(text, content + sheet->size, size - sheet->size); /* what was not cut */
    text += size - sheet->size;
    hz_put_part(writer, sheet->text, (size_t)(text - sheet->text), HZ_LZ77);
    return writer->failed ? SIZE_MAX / 2 : (size_t)(writer->out_next - start);
}

/* Trials ------------------------------------------------------------------------------------- */

/* What a sample may take as columns, in percent of what LZ77 makes of it. Columns do
 * better as the sample grows, since they have tables to pay for and dictionaries to fill. If
 * the last sample leaves it open, or the range has copies, the frame codes it both ways. */
typedef struct {
    unsigned sure, hopeless;
} verdict;

typedef struct {
    const hz_part_writer *writer;
    columns_encoder *encoder;
    const uint8_t *range;
    size_t size;
    uint32_t dialects; /* a bit for each that is left to choose from */
} trial;

/* Whole lines from the middle of the range: `least` bytes, or more if the lines are long. */
static hz_span choose_sample(const trial *of, size_t least)
{
    enum { LINES_MIN = 96 };
    size_t start = (of->size - least) / 2, taken = 0;
    while (start > 0 && of->range[start - 1] != '\n')
        start--;
    for (size_t lines = 0; taken < least || (lines < LINES_MIN && taken < of->size / 8); lines++) {
        const uint8_t *line_end = memchr(of->range + start + taken, '\n', of->size - start - taken);
        if (!line_end)
            break;
        taken = (size_t)(line_end + 1 - of->range) - start;
    }
    taken = hz_min(taken + HZ_SPAN_SLACK + 1, of->size - start);
    return (hz_span){(uint32_t)start, (uint32_t)taken};
}

/* Leaves only the best of the dialects, and returns its percentage. */
static size_t try_dialects(trial *of, hz_span sample)
{
    size_t best = SIZE_MAX;
    for (unsigned dialects = of->dialects; dialects; dialects &= dialects - 1) {
        hz_part_writer writer = *of->writer;
        hz_dialect dialect = (hz_dialect)__builtin_ctz(dialects);
        size_t cost =
            put_block(&writer, of->encoder, of->range + sample.start, sample.size, dialect);
        if (cost < best) {
            best = cost;
            of->dialects = 1u << dialect;
        }
    }
    size_t matched = hz_try_part(of->writer, of->range + sample.start, sample.size, HZ_LZ77);
    return hz_min(best, 2 * sample.size) * 100 / hz_min(matched, sample.size);
}

/* What LZ77 would take for the range if all of it were like its outer thirds. */
static uint64_t estimate_from_sides(const trial *of, size_t sample_size)
{
    uint64_t matched = 0;
    for (size_t sixths = 1; sixths < 6; sixths += 4) {
        const uint8_t *sample = of->range + (of->size - sample_size) * sixths / 6;
        matched += hz_min(hz_try_part(of->writer, sample, sample_size, HZ_LZ77), sample_size);
    }
    return matched * of->size / (2 * sample_size);
}

static bool encode(hz_part_writer *writer, const uint8_t *range, size_t size, uint32_t hints,
                   void *workspace)
{
    static const verdict quick[] = {{86, 120}, {96, 96}}, thorough[] = {{0, 125}, {65, 103}};
    const verdict *verdicts = writer->level < THOROUGH_LEVEL ? quick : thorough;
    trial tried = {writer, workspace, range, size, hints & ~HZ_HAS_COPIES};
    size_t least = hz_min(hz_max(size / 64, 12 << 10), 32 << 10);
    const size_t sample_sizes[] = {least, hz_max(size / 8, 3 * least)};
    bool sure = *writer->memo != 0; /* the range before won clearly, with that dialect */
    tried.dialects = sure ? *writer->memo : tried.dialects;
    for (size_t turn = 0; turn < 2 && !sure; turn++) {
        size_t percent = try_dialects(&tried, choose_sample(&tried, sample_sizes[turn]));
        if (percent > verdicts[turn].hopeless)
            return false;
        sure = percent <= verdicts[turn].sure;
    }
    /* The samples so far are from the middle, which may be unlike the rest. */
    uint64_t to_beat = sure && !(hints & HZ_HAS_COPIES) ? estimate_from_sides(&tried, least) : 0;
    size_t coded =
        put_block(writer, workspace, range, size, (hz_dialect)__builtin_ctz(tried.dialects));
    writer->beats_lz77 = coded < to_beat;
    *writer->memo = coded < to_beat * 3 / 4 ? tried.dialects : 0;
    return coded < size;
}

const hz_transform hz_columns_transform = {
    .size_max = HZ_COLUMNS_BLOCK_MAX,
    .find = hz_find_records,
    .encode = encode,
    .decode = hz_decode_columns,
    .encoder_workspace_size = encoder_size,
    .decoder_workspace_size = hz_columns_decoder_size,
};

/* Encodes a BWT block, and judges whether LZ77 could do better. */
#include "sorting_encode.h"

#include "../../huffman/bits.h"
#include "cuts.h"
#include "grouping.h"
#include "suffixes.h"

enum {
    SYMBOLS_PER_RUN_MAX = 3,
    SYMBOLS_PER_CUT = 3,
    /* Each region is sorted or set aside as a sample of it suggests. */
    REGION_SLICES = (256 << 10) / HZ_SLICE_SIZE,
    SAMPLE_SIZE = 64 << 10,
    /* Below this size, the frame may as well run LZ77 and compare. */
    JUDGED_MIN = 2 << 20,
    /* Trials use this level. Level 9 takes five times as long, and saves about a sixteenth. */
    QUICK_LEVEL = 7,
};

typedef struct {
    hz_grouping *grouping;
    uint8_t *kinds;
    hz_cut *cuts;
    uint8_t *raw_bits;
    uint8_t *bytes;    /* in turn: the text, the column, the groups, what is set aside */
    uint32_t *numbers; /* in turn: anchors, suffixes, symbols; or an LZ77 encoder */
} memory;

static void *take(uintptr_t *next, size_t size)
{
    *next += hz_aligned(size);
    return (void *)(*next - hz_aligned(size));
}

/* Returns the end of the memory. */
static uintptr_t lay_out(memory *m, uintptr_t next, size_t size, size_t lz77_size)
{
    size_t sorting = (size + hz_suffix_scratch_count(size)) * sizeof(uint32_t);
    /* This comes first, to share its pages with the tables of the LZ77 encoder that lends the
     * memory. */
    m->numbers = take(&next, hz_max(sorting, lz77_size));
    m->grouping = take(&next, sizeof *m->grouping);
    m->kinds = take(&next, hz_slice_count(size));
    m->cuts = take(&next, hz_cuts_max(size) * sizeof *m->cuts);
    m->raw_bits = take(&next, size + 32); /* no run or cut has more raw bytes than content */
    m->bytes = take(&next, size);
    return next;
}

size_t hz_bwt_encoder_size(size_t size, size_t lz77_size)
{
    return lay_out(&(memory){0}, 0, size, lz77_size);
}

/* Symbols ------------------------------------------------------------------------------------ */

/* Symbols wait as context << 8 | symbol until the contexts have their groups. */
typedef struct {
    uint32_t *next, *end;
    uint32_t (*counts)[HZ_SYMBOLS];
    hz_bit_writer raw_bits;
} symbol_list;

HZ_INLINE void put_symbol(symbol_list *list, size_t context, size_t symbol)
{
    *list->next++ = (uint32_t)(context << 8 | symbol);
    list->counts[context][symbol]++;
}

HZ_INLINE void put_number(symbol_list *list, size_t context, uint32_t number)
{
    if (number < HZ_SMALL_NUMBERS) {
        put_symbol(list, context, number);
        return;
    }
    unsigned width = hz_log2(number) - 2;
    put_symbol(list, context, 4 * width + (number >> width));
    hz_put_bits(&list->raw_bits, number & ((1u << width) - 1), width);
}

/* Returns false if the list is full. It holds a symbol for each byte; more would not pay. */
static bool put_column(symbol_list *list, const uint8_t *column, size_t size, uint8_t absent)
{
    hz_model model;
    hz_start_model(&model, absent);
    for (size_t start = 0, end; start < size; start = end) {
        if (list->end - list->next < SYMBOLS_PER_RUN_MAX)
            return false;
        uint8_t byte = column[start];
        for (end = start + 1; end < size && column[end] == byte;)
            end++;
        size_t rank = 0, length = end - start;
        while (hz_byte_at(&model, rank) != byte)
            rank++;
        put_symbol(list, hz_token_context(&model),
                   HZ_LONG_RUN * hz_min(rank, HZ_FAR_RANK) + hz_min(length, HZ_LONG_RUN) - 1);
        if (rank >= HZ_FAR_RANK)
            put_symbol(list, hz_far_rank_context(&model), rank - HZ_FAR_RANK);
        if (length >= HZ_LONG_RUN)
            put_number(list, hz_long_run_context(&model, byte), (uint32_t)length - HZ_LONG_RUN);
        hz_note_run(&model, rank, (uint32_t)length);
    }
    return true;
}

static bool put_cuts(symbol_list *list, const hz_cut *cuts, size_t count)
{
    if ((size_t)(list->end - list->next) < SYMBOLS_PER_CUT * count)
        return false;
    for (size_t index = 0; index < count; index++) {
        put_number(list, HZ_CUT_GAP_CONTEXT, cuts[index].start - (index ? cuts[index - 1].end : 0));
        put_number(list, HZ_CUT_SIZE_CONTEXT, cuts[index].end - cuts[index].start - 1);
        put_number(list, HZ_CUT_DISTANCE_CONTEXT, cuts[index].distance);
    }
    return true;
}

static void put_groups(hz_part_writer *writer, const memory *m, const uint32_t *symbols_end)
{
    const hz_grouping *grouping = m->grouping;
    uint8_t *next[HZ_GROUPS_MAX], *start = m->bytes;
    for (size_t group = 0; group < grouping->group_count; start += grouping->group_sizes[group++])
        next[group] = start;
    for (const uint32_t *symbol = m->numbers; symbol < symbols_end; symbol++)
        *next[grouping->map[*symbol >> 8]]++ = (uint8_t)*symbol;
    for (size_t group = 0; group < grouping->group_count; group++) {
        size_t size = grouping->group_sizes[group];
        hz_put_part(writer, next[group] - size, size, HZ_TABLES);
    }
}

/* Sorting ------------------------------------------------------------------------------------ */

/* Joins what lies between the cuts, and returns its size. `text` may be the range itself. */
static uint32_t gather_text(uint8_t *text, hz_sliced_range range, const hz_cut *cuts, size_t count)
{
    uint32_t size = 0;
    for (size_t index = 0; index <= count; index++) {
        uint32_t start = index ? cuts[index - 1].end : 0;
        uint32_t end = index < count ? cuts[index].start : range.size;
        memmove(text + size, range.bytes + start, end - start);
        size += end - start;
    }
    return size;
}

/* Replaces the text with the byte before each of its sorted suffixes. */
static void sort_into_column(uint8_t *text, uint32_t size, uint32_t *suffixes, uint32_t *chain_rows)
{
    enum { AHEAD = 48 };
    hz_sort_suffixes(suffixes, text, size, suffixes + size);
    uint8_t *column = (uint8_t *)suffixes; /* it grows behind the suffixes that are being read */
    for (uint32_t row = 0; row < size; row++) {
        __builtin_prefetch(text + suffixes[hz_min(row + AHEAD, size - 1)]);
        uint32_t position = suffixes[row];
        if (position % HZ_CHAIN_SIZE == 0)
            chain_rows[position / HZ_CHAIN_SIZE] = row;
        column[row] = text[(position ? position : size) - 1];
    }
    memcpy(text, column, size);
}

/* Puts all the parts but the last. Returns false if the range has nothing that sorting shrinks. */
static bool put_sorted(hz_part_writer *writer, const memory *m, hz_sliced_range range,
                       size_t *cut_count, hz_progress progress)
{
    *cut_count = hz_find_cuts(m->cuts, range, m->numbers);
    uint32_t size = gather_text(m->bytes, range, m->cuts, *cut_count), chain_rows[HZ_CHAINS_MAX];
    if (size == 0)
        return false;
    hz_report(progress, 1, 8);
    sort_into_column(m->bytes, size, m->numbers, chain_rows);
    hz_report(progress, 6, 8);

    memset(m->grouping->counts, 0, sizeof m->grouping->counts);
    symbol_list list = {m->numbers, m->numbers + range.size, m->grouping->counts,
                        hz_start_bits(m->raw_bits)};
    uint8_t absent = m->bytes[0] == 0;
    if (!put_column(&list, m->bytes, size, absent) || !put_cuts(&list, m->cuts, *cut_count))
        return false;
    hz_group_contexts(m->grouping);

    uint8_t header[(3 + HZ_CHAINS_MAX) * HZ_VARINT_MAX_BYTES];
    uint8_t *header_end = hz_put_varint(hz_put_varint(header, size), (uint32_t)*cut_count);
    *header_end++ = absent;
    for (size_t chain = 0; chain < hz_chain_count(size); chain++)
        header_end = hz_put_varint(header_end, chain_rows[chain]);
    hz_put_part(writer, header, (size_t)(header_end - header), HZ_STORED);
    hz_put_part(writer, m->grouping->map, HZ_CONTEXTS, HZ_ONE_TABLE);
    hz_put_part(writer, m->raw_bits, (list.raw_bits.position + 7) / 8, HZ_STORED);
    put_groups(writer, m, list.next);
    hz_report(progress, 8, 8);
    return !writer->failed;
}

static void put_aside(hz_part_writer *writer, const memory *m, const uint8_t *range,
                      size_t cut_count)
{
    size_t size = 0;
    for (const hz_cut *cut = m->cuts; cut < m->cuts + cut_count; cut++) {
        if (cut->distance == 0) {
            memcpy(m->bytes + size, range + cut->start, cut->end - cut->start);
            size += cut->end - cut->start;
        }
    }
    hz_put_part(writer, m->bytes, size, HZ_LZ77);
}

/* Choosing ----------------------------------------------------------------------------------- */

static size_t size_with_lz77(hz_part_writer trial, const uint8_t *bytes, size_t size,
                             unsigned level, hz_progress progress)
{
    trial.level = level;
    trial.progress = progress;
    return hz_put_part(&trial, bytes, size, HZ_LZ77);
}

/* Whether m->bytes[0..size) sorts into less than so many percent of what LZ77 leaves. */
static bool sorts_well(const hz_part_writer *writer, const memory *m, size_t size, size_t percent)
{
    if (size > SAMPLE_SIZE) { /* the middle of each half */
        size_t half = SAMPLE_SIZE / 2, margin = (size - SAMPLE_SIZE) / 4;
        memmove(m->bytes, m->bytes + margin, half);
        memmove(m->bytes + half, m->bytes + size - margin - half, half);
        size = SAMPLE_SIZE;
    }
    size_t matched = size_with_lz77(*writer, m->bytes, size, QUICK_LEVEL, HZ_NO_PROGRESS),
           cut_count;
    uint8_t all_text[SAMPLE_SIZE / HZ_SLICE_SIZE] = {HZ_TEXT};
    hz_sliced_range sample = {m->bytes, (uint32_t)size, all_text};
    hz_part_writer trial = *writer;
    return put_sorted(&trial, m, sample, &cut_count, HZ_NO_PROGRESS) &&
           (size_t)(trial.out_next - writer->out_next) * 100 / percent < matched;
}

/* Lists that count upwards are text, and yet match far better than they sort; UTF-16 is binary, and
 * sorts well. So the commoner kind of a region is tried, and then counts as text only if it passes.
 * Text gains more than binary from being sorted with the rest, and so passes more easily. */
static void judge_region(const hz_part_writer *writer, const memory *m, hz_sliced_range region)
{
    size_t slices[HZ_SLICE_KINDS] = {0};
    for (size_t slice = 0; slice < hz_slice_count(region.size); slice++)
        slices[region.kinds[slice]]++;
    hz_slice_kind kind = slices[HZ_TEXT] >= slices[HZ_BINARY] ? HZ_TEXT : HZ_BINARY;
    size_t size = hz_gather_slices(m->bytes, region, kind);
    bool sorted = size > 0 && sorts_well(writer, m, size, kind == HZ_TEXT ? 106 : 95);
    for (size_t slice = 0; slice < hz_slice_count(region.size); slice++)
        if (region.kinds[slice] == kind || region.kinds[slice] == HZ_TEXT)
            region.kinds[slice] = sorted ? HZ_TEXT : HZ_BINARY;
}

static void choose_text(const hz_part_writer *writer, const memory *m, hz_sliced_range range,
                        hz_progress progress)
{
    hz_judge_slices(range);
    size_t slices = hz_slice_count(range.size), regions = (slices - 1) / REGION_SLICES + 1;
    for (size_t index = 0; index < regions; index++) {
        size_t first = slices * index / regions, start = first * HZ_SLICE_SIZE;
        size_t end = hz_min(slices * (index + 1) / regions * HZ_SLICE_SIZE, range.size);
        hz_sliced_range region = {range.bytes + start, (uint32_t)(end - start),
                                  range.kinds + first};
        judge_region(writer, m, region);
        hz_report(progress, index + 1, regions);
    }
}

/* The sorted text is dropped from one size on, and below another it is kept without a doubt. */
typedef struct {
    size_t wins_below, loses_from;
} targets;

static targets set_targets(const hz_part_writer *writer, const memory *m, hz_sliced_range range,
                           hz_progress progress)
{
    if (range.size < JUDGED_MIN)
        return (targets){0, SIZE_MAX};
    /* Where the text is the lesser half, asking the slow parser about it comes cheaper than a doubt
     * about the whole range. The margin is for the matches between the text and the rest. */
    size_t size = hz_gather_slices(m->bytes, range, HZ_TEXT);
    if (size <= range.size / 2) {
        size_t matched = size_with_lz77(*writer, m->bytes, size, writer->level, progress);
        return (targets){matched - matched / 32, matched - matched / 32};
    }
    /* Otherwise the measure is what the text adds to the rest when both are matched. */
    size = hz_gather_slices(m->bytes, range, HZ_BINARY);
    size += hz_gather_slices(m->bytes + size, range, HZ_NOISE);
    size_t rest = size_with_lz77(*writer, m->bytes, size, QUICK_LEVEL, HZ_NO_PROGRESS);
    size_t whole = size_with_lz77(*writer, range.bytes, range.size, QUICK_LEVEL, progress);
    size_t added = hz_max(whole, rest) - rest;
    return (targets){added - added / 16, added};
}

bool hz_encode_bwt(hz_part_writer *writer, const uint8_t *bytes, size_t size, uint32_t hints,
                   void *workspace)
{
    (void)hints;
    memory m;
    lay_out(&m, (uintptr_t)workspace, size, writer->lz77_size);
    writer->workspace = m.numbers;
    /* Trials do not report. Each step takes a share of what is left, by its usual time. */
    hz_progress progress = writer->progress;
    writer->progress = HZ_NO_PROGRESS;
    hz_sliced_range range = {bytes, (uint32_t)size, m.kinds};
    choose_text(writer, &m, range, hz_progress_share(progress, 20));
    targets target = set_targets(writer, &m, range, hz_progress_share(progress, 35));

    const uint8_t *start = writer->out_next;
    size_t cut_count;
    if (!put_sorted(writer, &m, range, &cut_count, hz_progress_share(progress, 60)))
        return false;
    size_t sorted = (size_t)(writer->out_next - start);
    if (sorted >= target.loses_from)
        return false;
    writer->beats_lz77 = sorted < target.wins_below;
    writer->progress = hz_progress_share(progress, writer->beats_lz77 ? 100 : 30);
    put_aside(writer, &m, bytes, cut_count);
    return true;
}

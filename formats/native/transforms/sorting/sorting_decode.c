/* Decodes a BWT block within its own content: the column goes to the end of it, the text takes
 * the column's place, and then moves forward to where it belongs as the cuts are filled. */
#include "sorting_decode.h"

#include "../../huffman/bits.h"
#include "model.h"

/* The rows whose suffixes start with one byte lie together, so a row tells its byte. A table has
 * the answer for the first of each 2^this rows, and the others seldom differ. */
#define ROWS_SHIFT 12

typedef struct {
    const uint8_t *next, *end;
} group;

typedef struct {
    uint32_t text_size, cut_count, absent;
    uint32_t rows[HZ_CHAINS_MAX]; /* where each chain is */
    const uint8_t *map;
    group groups[HZ_GROUPS_MAX]; /* those that the block lacks are empty */
    hz_bit_reader raw_bits;
    hz_model model;
    uint32_t counts[256];
    uint8_t first_bytes[HZ_BWT_MAX >> ROWS_SHIFT];
    uint32_t successors[]; /* for each row, that of the suffix which is one byte shorter */
} decoder;

size_t hz_bwt_decoder_size(size_t size) { return sizeof(decoder) + size * sizeof(uint32_t); }

static bool read_field(const uint8_t **next, const uint8_t *end, uint32_t *value, size_t most)
{
    return hz_get_varint(next, end, value) == HZ_OK && *value <= most;
}

static bool read_header(decoder *d, hz_part header, size_t size)
{
    const uint8_t *next = header.bytes, *end = next + header.size;
    if (!read_field(&next, end, &d->text_size, size) ||
        !read_field(&next, end, &d->cut_count, size) || !read_field(&next, end, &d->absent, 255))
        return false;
    for (size_t chain = 0; chain < hz_chain_count(d->text_size); chain++)
        if (!read_field(&next, end, &d->rows[chain], d->text_size - 1))
            return false;
    return d->text_size > 0 && next == end;
}

/* Stands for a symbol or a number that is not there, and is too large for any of them. */
#define MISSING ((uint32_t)1 << 30)

HZ_INLINE uint32_t read_symbol(decoder *d, size_t context)
{
    group *from = &d->groups[d->map[context]];
    return HZ_LIKELY(from->next != from->end) ? *from->next++ : MISSING;
}

HZ_INLINE uint32_t read_number(decoder *d, size_t context)
{
    uint32_t symbol = read_symbol(d, context);
    if (symbol < HZ_SMALL_NUMBERS)
        return symbol;
    if (symbol >= HZ_NUMBER_SYMBOLS)
        return MISSING;
    unsigned width = symbol / 4 - 1;
    return (4 + symbol % 4) << width | hz_get_bits(&d->raw_bits, width);
}

static bool read_column(decoder *d, uint8_t *column)
{
    hz_model *model = &d->model;
    hz_start_model(model, (uint8_t)d->absent);
    memset(d->counts, 0, sizeof d->counts);
    for (size_t left = d->text_size; left > 0;) {
        uint32_t token = read_symbol(d, hz_token_context(model));
        if (token >= HZ_TOKENS)
            return false;
        uint32_t rank = token / HZ_LONG_RUN, length = token % HZ_LONG_RUN + 1;
        if (rank == HZ_FAR_RANK && (rank += read_symbol(d, hz_far_rank_context(model))) >= HZ_RANKS)
            return false;
        uint8_t byte = hz_byte_at(model, rank);
        if (length == HZ_LONG_RUN)
            length += read_number(d, hz_long_run_context(model, byte));
        if (length > left)
            return false;
        if (HZ_LIKELY(length <= 32 && left >= 32))
            memset(column, byte, 32); /* one store or two; later runs overwrite the excess */
        else
            memset(column, byte, length);
        column += length;
        left -= length;
        d->counts[byte] += length;
        hz_note_run(model, rank, length);
    }
    return true;
}

/* Fills the successors and first_bytes. ends[b] becomes the first row after those of byte b. */
static void link_rows(decoder *d, const uint8_t *column, uint32_t ends[256])
{
    uint32_t fronts[256], backs[256], whole = d->rows[0];
    for (uint32_t byte = 0, row = 0, sampled = 0; byte < 256; byte++) {
        fronts[byte] = row;
        row += d->counts[byte];
        backs[byte] = ends[byte] = row;
        for (; sampled << ROWS_SHIFT < row; sampled++)
            d->first_bytes[sampled] = (uint8_t)byte;
    }
    /* The whole text's row holds its last byte, which as a suffix comes first among its like. */
    d->successors[fronts[column[whole]]++] = whole;
    /* Within a run each step waits for the one before it, so two go at once, from either end. */
    for (uint32_t low = 0, high = d->text_size; low < high; low++) {
        if (low != whole)
            d->successors[fronts[column[low]]++] = low;
        if (--high != whole && high != low)
            d->successors[--backs[column[high]]] = high;
    }
}

/* Every row and every successor is below text_size, so any column and any starts are safe. */
static void restore_text(decoder *d, uint8_t *text)
{
    uint32_t ends[256], rows[HZ_CHAINS_MAX];
    link_rows(d, text, ends);
    size_t size = d->text_size;
    memcpy(rows, d->rows, hz_chain_count(size) * sizeof *rows);
    for (size_t step = 0; step < hz_min(size, HZ_CHAIN_SIZE); step++) {
        uint32_t *row = rows;
        for (size_t position = step; position < size; position += HZ_CHAIN_SIZE, row++) {
            size_t byte = d->first_bytes[*row >> ROWS_SHIFT];
            while (HZ_UNLIKELY(*row >= ends[byte]))
                byte++;
            *row = d->successors[*row];
            __builtin_prefetch(&d->successors[*row]);
            text[position] = (uint8_t)byte;
        }
    }
}

/* Copies as if a byte at a time. Each turn doubles how much of the period can go at once. */
static void repeat(uint8_t *to, size_t distance, size_t size)
{
    const uint8_t *from = to - distance;
    for (size_t taken; size > 0; to += taken, size -= taken) {
        taken = hz_min(size, (size_t)(to - from));
        memcpy(to, from, taken);
    }
}

/* The space between `next` and `text` is what the remaining cuts have to fill, so none of them
 * reaches the text that still waits. */
static bool fill_cuts(decoder *d, uint8_t *out, uint8_t *end, hz_part aside)
{
    uint8_t *next = out, *text = end - d->text_size;
    for (uint32_t cut = 0; cut < d->cut_count; cut++) {
        uint32_t gap = read_number(d, HZ_CUT_GAP_CONTEXT);
        uint32_t size = read_number(d, HZ_CUT_SIZE_CONTEXT) + 1;
        uint32_t distance = read_number(d, HZ_CUT_DISTANCE_CONTEXT);
        if (gap > (size_t)(end - text) || size > (size_t)(text - next))
            return false;
        memmove(next, text, gap);
        next += gap;
        text += gap;
        if (distance > (size_t)(next - out) || (distance == 0 && size > aside.size))
            return false;
        if (distance > 0) {
            repeat(next, distance, size);
        } else {
            memcpy(next, aside.bytes, size);
            aside = (hz_part){aside.bytes + size, aside.size - size};
        }
        next += size;
    }
    return next == text && aside.size == 0;
}

static bool is_used_up(const decoder *d)
{
    for (size_t index = 0; index < HZ_GROUPS_MAX; index++)
        if (d->groups[index].next != d->groups[index].end)
            return false;
    return (d->raw_bits.position + 7) / 8 == d->raw_bits.size;
}

hz_status hz_decode_bwt(uint8_t *out, size_t size, const hz_part *parts, size_t part_count,
                        void *workspace)
{
    decoder *d = workspace;
    size_t group_count = part_count - HZ_BWT_FIRST_GROUP - 1; /* wraps if parts are missing */
    if (group_count > HZ_GROUPS_MAX || parts[HZ_BWT_MAP].size != HZ_CONTEXTS ||
        !read_header(d, parts[HZ_BWT_HEADER], size))
        return HZ_MALFORMED;
    d->map = parts[HZ_BWT_MAP].bytes;
    hz_part raw_bits = parts[HZ_BWT_RAW_BITS];
    d->raw_bits = (hz_bit_reader){raw_bits.bytes, raw_bits.size, 0};
    memset(d->groups, 0, sizeof d->groups);
    for (size_t index = 0; index < group_count; index++) {
        hz_part part = parts[HZ_BWT_FIRST_GROUP + index];
        d->groups[index] = (group){part.bytes, part.bytes + part.size};
    }
    uint8_t *text = out + size - d->text_size;
    if (!read_column(d, text))
        return HZ_MALFORMED;
    restore_text(d, text);
    return fill_cuts(d, out, out + size, parts[part_count - 1]) && is_used_up(d) ? HZ_OK
                                                                                 : HZ_MALFORMED;
}

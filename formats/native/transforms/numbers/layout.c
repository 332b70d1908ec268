/* Chooses how to read a range: first the size of a record, then where its numbers lie, and then the
 * differences. Each step narrows the next, since trying every layout would take too long. */
#include "layout.h"

#include "find.h"
#include "planes.h"

enum {
    SLICES = HZ_SLICES,
    SLICE_RECORDS = 96,
    WARM_UP = 2, /* records at the start of a slice, which lack the ones that they differ from */
    SLICE_CAPACITY = SLICE_RECORDS + WARM_UP,
};

typedef struct {
    const uint8_t *range;
    size_t size;
    uint32_t to_beat;
    uint8_t planes[HZ_RECORD_MAX][SLICES * SLICE_CAPACITY], slice[HZ_RECORD_MAX][SLICE_CAPACITY];
    uint8_t scratch[2 * HZ_RECORD_MAX * SLICE_CAPACITY];
    uint32_t plane_costs[HZ_RECORD_MAX]; /* of the layout last estimated */
} sampler;

size_t hz_layout_workspace_size(void) { return sizeof(sampler); }

_Static_assert(8 * (SLICE_CAPACITY + 1) <= HZ_NUMBERS_RANGE_MIN,
               "a range holds a slice after any lead");

/* Each plane has a table to pay for, so a short range has few. */
static size_t largest_record(size_t size) { return hz_min(HZ_RECORD_MAX, hz_max(size / 2048, 8)); }

static const uint8_t *slice_of(const sampler *from, hz_layout layout, size_t slice)
{
    size_t record_size = hz_record_size(layout),
           spare = from->size / record_size - SLICE_CAPACITY - 1;
    return from->range + layout.lead + spare * (2 * slice + 1) / (2 * SLICES) * record_size;
}

/* A sample shows less entropy than its source has: about 0.72 bits for each symbol that it uses. */
static uint32_t cost_of(const uint8_t *symbols, size_t count)
{
    uint32_t counts[HZ_SYMBOLS], used = 0;
    hz_histogram(counts, symbols, count);
    for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++)
        used += counts[symbol] > 0;
    return (hz_entropy(counts, HZ_SYMBOLS) + used * (HZ_BIT * 3 / 4)) * 16 / (uint32_t)count;
}

static uint32_t estimate(sampler *from, hz_layout layout)
{
    size_t record_size = hz_record_size(layout), sum = 0;
    for (size_t slice = 0; slice < SLICES; slice++) {
        hz_split_planes(from->slice[0], SLICE_CAPACITY, slice_of(from, layout, slice),
                        SLICE_CAPACITY, layout, from->scratch);
        for (size_t plane = 0; plane < record_size; plane++)
            memcpy(from->planes[plane] + slice * SLICE_RECORDS, from->slice[plane] + WARM_UP,
                   SLICE_RECORDS);
    }
    for (size_t plane = 0; plane < record_size; plane++)
        sum += from->plane_costs[plane] = cost_of(from->planes[plane], SLICES * SLICE_RECORDS);
    return (uint32_t)(sum / record_size);
}

/* Puts a number at the top of a word, where sums wrap as they do at its own width. A slice is
 * longer than these loads reach. */
static uint64_t load_to_top(const uint8_t *bytes, hz_layout layout)
{
    uint64_t word = hz_load64(bytes), unused = 64 - 8 * layout.width;
    return (layout.big_endian ? __builtin_bswap64(word) >> unused : word) << unused;
}

static uint32_t bit_length(uint64_t difference, size_t width)
{
    uint64_t zigzag = (difference << 1 ^ -(difference >> 63)) >> (64 - 8 * width);
    return zigzag ? 65 - (uint32_t)__builtin_clzll(zigzag) : 0;
}

/* The lengths of the differences, and of theirs in turn. They are least where the numbers are read
 * as they were written, and take no histogram. */
static uint32_t roughness(const sampler *from, hz_layout layout)
{
    size_t record_size = hz_record_size(layout), size = hz_max(64, 4 * record_size);
    uint32_t bits = 0;
    for (size_t slice = 0; slice < SLICES; slice++) {
        const uint8_t *bytes = slice_of(from, layout, slice);
        for (size_t at = 0; at < size; at += layout.width) {
            uint64_t middle = load_to_top(bytes + at + record_size, layout);
            uint64_t step = middle - load_to_top(bytes + at, layout);
            uint64_t next_step = load_to_top(bytes + at + 2 * record_size, layout) - middle;
            bits += bit_length(step, layout.width) + bit_length(next_step - step, layout.width);
        }
    }
    return bits;
}

/* Of numbers wider than a byte. Its width is 0 if none fit the record. */
static hz_layout smoothest_layout(const sampler *from, unsigned record_size)
{
    hz_layout best = {0};
    uint32_t least = UINT32_MAX / 2;
    for (unsigned width = 2; width <= 8; width++) {
        if (!hz_is_number_width(width) || record_size % width)
            continue;
        for (unsigned way = 0; way < 2 * width; way++) {
            hz_layout layout = {way % width, width, record_size / width,
                                .big_endian = way >= width};
            uint32_t bits = roughness(from, layout);
            /* Halves of a number are nearly as smooth, and little-endian is the likelier. */
            bits += layout.big_endian ? bits / 64 : 0;
            if (bits < least + (width > best.width ? least / 16 : 0)) {
                least = bits;
                best = layout;
            }
        }
    }
    return best;
}

/* A later layout is slower, or has more tables, so it has to be better by more than chance. */
static uint32_t consider(hz_choice *best, sampler *from, hz_layout layout)
{
    uint32_t cost = estimate(from, layout);
    if (cost + cost / 128 < best->cost)
        *best = (hz_choice){.layout = layout, .cost = cost};
    return cost;
}

static void consider_differences(hz_choice *best, sampler *from, hz_layout layout)
{
    layout.fold = layout.width > 1 ? HZ_ZIGZAG : HZ_UNFOLDED;
    layout.distances[0] = layout.channels;
    uint32_t cost = consider(best, from, layout);
    if (cost > best->cost + best->cost / 16)
        return;
    layout.distances[1] = layout.channels; /* a slope goes on, as in sound */
    consider(best, from, layout);
    layout.distances[1] = 1; /* the channels move together, as colours do */
    if (layout.channels > 1 && layout.channels <= 4)
        consider(best, from, layout);
}

/* The sign and the exponent are in the plane that costs least, but for planes of padding. */
static hz_layout as_floats(const sampler *from, unsigned width)
{
    unsigned top = 0;
    uint32_t least = UINT32_MAX;
    for (unsigned plane = 0; plane < width; plane++)
        if (from->plane_costs[plane] > HZ_BIT && from->plane_costs[plane] < least)
            least = from->plane_costs[top = plane];
    return (hz_layout){(top + 1) % width, width, 1, .fold = HZ_ROTATED};
}

static hz_choice best_for_record(sampler *from, unsigned record_size)
{
    hz_layout bytes = {.width = 1, .channels = record_size};
    hz_choice best = {.layout = bytes, .cost = estimate(from, bytes)};
    uint32_t plain_cost = best.cost;
    if (record_size == 2 || record_size == 4) {
        /* What this saves is less than a sample can tell, so it only has to do no harm. */
        hz_layout floats = as_floats(from, record_size);
        uint32_t cost = estimate(from, floats);
        if (cost <= plain_cost + plain_cost / 100)
            best = (hz_choice){.layout = floats, .cost = cost};
    }
    bytes.distances[0] = record_size;
    uint32_t bytewise_cost = estimate(from, bytes);
    if (bytewise_cost > plain_cost + plain_cost / 64) /* no number follows from the one before */
        return best;
    if (bytewise_cost > from->to_beat + from->to_beat / 4)
        return best;

    hz_layout numbers = smoothest_layout(from, record_size);
    if (numbers.width > 0)
        consider_differences(&best, from, numbers);
    consider_differences(&best, from, bytes);
    return best;
}

/* One table for all the bytes of the sample. */
static uint32_t cost_without_planes(sampler *from, unsigned record_size)
{
    hz_layout bytes = {.width = 1, .channels = record_size};
    size_t size = hz_min(SLICE_RECORDS * record_size, 256);
    for (size_t slice = 0; slice < SLICES; slice++)
        memcpy(from->scratch + slice * size, slice_of(from, bytes, slice), size);
    return cost_of(from->scratch, SLICES * size);
}

/* The shortest size of a record at which the bytes are about as alike as at any. */
static unsigned likest_record(const uint8_t *range, size_t size)
{
    unsigned likest = 1;
    uint32_t best = 0;
    for (unsigned stride = 1; stride <= largest_record(size); stride += stride < 16 ? 1 : 4) {
        uint32_t score = 0;
        for (size_t slice = 0; slice < SLICES; slice++) {
            size_t start = (size - HZ_LIKENESS_SLICE) * (2 * slice + 1) / (2 * SLICES);
            score += hz_likeness(range + start, stride);
        }
        if (score > best + best / 12) {
            best = score;
            likest = stride;
        }
    }
    return likest;
}

hz_choice hz_choose_layout(const uint8_t *range, size_t size, unsigned stride, uint32_t to_beat,
                           void *workspace)
{
    sampler *from = workspace;
    from->range = range;
    from->size = size;
    from->to_beat = to_beat;
    /* A tone's period passes for a long record too, so short ones get their turn. */
    unsigned likest = likest_record(range, size);
    unsigned shorter = stride < likest && stride <= 8 ? stride : likest > 8 ? 2 : likest;
    hz_choice best = best_for_record(from, shorter);
    if (likest != shorter) {
        hz_choice longer = best_for_record(from, likest);
        best = longer.cost + longer.cost / (likest > 8 ? 12 : 32) < best.cost ? longer : best;
    }
    best.plain_cost = cost_without_planes(from, shorter);
    return best;
}

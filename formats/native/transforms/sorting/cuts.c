/* Tells text from binary data and noise, and finds the long repeats within the text. */
#include "cuts.h"

#include "../../huffman/huffman.h"
#include "format.h"

static hz_slice_kind judge(const uint8_t *slice, size_t size)
{
    uint32_t counts[HZ_SYMBOLS], controls = 0;
    hz_histogram(counts, slice, size);
    for (unsigned byte = 0; byte < ' '; byte++)
        controls += (byte >= '\t' && byte <= '\r') || byte == '\033' ? 0 : counts[byte];
    if (controls <= size / 32)
        return HZ_TEXT;
    /* Random bytes have about size + size * size / 256. */
    return hz_sum_of_squares(counts) < size + size * size / 192 ? HZ_NOISE : HZ_BINARY;
}

static size_t slice_size(hz_sliced_range range, size_t slice)
{
    return hz_min(HZ_SLICE_SIZE, range.size - slice * HZ_SLICE_SIZE);
}

void hz_judge_slices(hz_sliced_range range)
{
    for (size_t slice = 0; slice < hz_slice_count(range.size); slice++)
        range.kinds[slice] = judge(range.bytes + slice * HZ_SLICE_SIZE, slice_size(range, slice));
}

size_t hz_gather_slices(uint8_t *out, hz_sliced_range range, hz_slice_kind kind)
{
    size_t size = 0;
    for (size_t slice = 0; slice < hz_slice_count(range.size); slice++) {
        if (range.kinds[slice] == kind) {
            memcpy(out + size, range.bytes + slice * HZ_SLICE_SIZE, slice_size(range, slice));
            size += slice_size(range, slice);
        }
    }
    return size;
}

/* Repeats ------------------------------------------------------------------------------------ */

/* An *anchor* is a place where a hash of the last WINDOW bytes has three zero bits on top, so a
 * repeat has its anchors where the original has. Sorting pays much for the second copy of a string
 * and next to nothing for the hundredth. So each anchor of a repeat adds to its worth, and the
 * more, the rarer that anchor is in the whole range. */
enum {
    WINDOW = 16,
    REPEAT_MIN = 32,
    BYTE_WORTH = 1,
    ANCHOR_WORTH = 200, /* is divided by the anchor's count */
    CUT_WORTH = 500,
};

_Static_assert(HZ_BWT_MAX < 1 << 26, "an anchor holds any position");

typedef struct {
    uint32_t position : 26; /* after the last such anchor */
    uint32_t count : 6;     /* at least 1 for every anchor, once all are counted */
} anchor;

typedef struct {
    const uint8_t *bytes;
    anchor *anchors;
    unsigned shift; /* from a hash to its slot */
    hz_cut *cuts_next;
} finder;

size_t hz_cuts_max(size_t size) { return size / REPEAT_MIN + hz_slice_count(size); }

/* Moves `position` past the next anchor and returns its slot, or to `end` and returns NULL. */
HZ_INLINE anchor *next_anchor(const finder *f, uint32_t *position, uint32_t end, uint64_t *hash)
{
    while (*position < end) {
        *hash = (*hash << 64 / WINDOW) + (f->bytes[(*position)++] + 1) * 0x9E3779B97F4A7C15;
        if (*hash >> 61 == 0)
            return &f->anchors[*hash * 0xD6E8FEB86659FD93 >> f->shift];
    }
    return NULL;
}

static void count_anchors(const finder *f, uint32_t position, uint32_t end)
{
    uint64_t hash = 0;
    for (anchor *slot; (slot = next_anchor(f, &position, end, &hash));)
        slot->count += slot->count < 63;
}

/* Extends a match at `position` both ways, within start..end. */
static hz_cut extend(const uint8_t *bytes, uint32_t position, uint32_t distance, uint32_t start,
                     uint32_t end)
{
    hz_cut match = {position, position, distance};
    start = (uint32_t)hz_max(start, distance);
    while (match.start > start && bytes[match.start - 1] == bytes[match.start - 1 - distance])
        match.start--;
    while (match.end < end && bytes[match.end] == bytes[match.end - distance])
        match.end++;
    return match;
}

/* A match is followed to its end before the next is looked for, and none reaches back into the one
 * before it: each byte is compared about once. */
static void find_repeats(finder *f, uint32_t position, uint32_t end)
{
    uint64_t hash = 0;
    hz_cut match = {position, position, 0};
    uint32_t worth = 0;
    for (;;) {
        anchor *slot = next_anchor(f, &position, end, &hash);
        if (!slot || position > match.end) {
            uint32_t size = match.end - match.start, free_from = match.end;
            if (size >= REPEAT_MIN && worth + BYTE_WORTH * size >= CUT_WORTH)
                *f->cuts_next++ = match;
            if (!slot)
                return;
            match = (hz_cut){free_from, free_from, 0};
            if (slot->position > 0) {
                uint32_t distance = position - slot->position;
                hz_cut found = extend(f->bytes, position, distance, free_from, end);
                match = found.end - found.start >= REPEAT_MIN ? found : match;
            }
            worth = 0;
        }
        worth = (uint32_t)hz_min(worth + ANCHOR_WORTH / slot->count, CUT_WORTH);
        slot->position = position;
    }
}

/* The end of the slices from `start` on that are all text, or all not. */
static uint32_t end_of_like_slices(hz_sliced_range range, uint32_t start)
{
    size_t slice = start / HZ_SLICE_SIZE, count = hz_slice_count(range.size);
    bool is_text = range.kinds[slice] == HZ_TEXT;
    while (slice < count && (range.kinds[slice] == HZ_TEXT) == is_text)
        slice++;
    return (uint32_t)hz_min(slice * HZ_SLICE_SIZE, range.size);
}

size_t hz_find_cuts(hz_cut *cuts, hz_sliced_range range, void *scratch)
{
    unsigned slots_log = hz_log2(range.size / 2 | 64);
    finder f = {range.bytes, scratch, 64 - slots_log, cuts};
    memset(f.anchors, 0, sizeof *f.anchors << slots_log);
    for (uint32_t start = 0, end; start < range.size; start = end) {
        end = end_of_like_slices(range, start);
        if (range.kinds[start / HZ_SLICE_SIZE] == HZ_TEXT)
            count_anchors(&f, start, end);
    }
    for (uint32_t start = 0, end; start < range.size; start = end) {
        end = end_of_like_slices(range, start);
        if (range.kinds[start / HZ_SLICE_SIZE] == HZ_TEXT)
            find_repeats(&f, start, end);
        else
            *f.cuts_next++ = (hz_cut){start, end, 0};
    }
    return (size_t)(f.cuts_next - cuts);
}

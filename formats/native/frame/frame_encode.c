/* Encodes a frame: finds the ranges to transform and the machine code to filter, writes the blocks,
 * and falls back on plain blocks if those are smaller. */
#include "../transforms/filter.h"
#include "frame.h"
#include "transformed_encode.h"

enum {
    /* What a block's kind and size, and the kind of its stream, take at most. */
    STORED_BLOCK_OVERHEAD = 2 + HZ_VARINT_MAX_BYTES,
    RANGES_MAX = 2048, /* what lies beyond so many is left to LZ77 */
};

/* The start of the workspace. The LZ77 encoder follows it, and then the scratch memory. */
typedef struct {
    _Atomic uint32_t position; /* for the progress */
    _Alignas(HZ_WORKSPACE_ALIGNMENT) hz_range ranges[RANGES_MAX];
} frame_state;

/* Beyond the content's size, the buffer holds the list of filters, and the streams of one block
 * before they are coded. */
size_t hz_frame_bound(size_t content_size)
{
    return content_size + hz_min(content_size, HZ_STREAM_MAX / 4) + 8192;
}

static size_t lz77_share_size(unsigned level, size_t content_size)
{
    return hz_max(hz_lz77_size(level, content_size),
                  sizeof(hz_lz77_encoder) + hz_lendable_size(level, content_size));
}

size_t hz_encoder_workspace_size(unsigned level, size_t content_size)
{
    return sizeof(frame_state) + lz77_share_size(level, content_size) +
           (level > 0 ? hz_aligned(content_size) : 0) + /* a copy for the filters to work on */
           hz_transforms_workspace_size(level, content_size);
}

/* Filters keep out of the ranges, whose numbers may look like calls. But a range that may be
 * declined as code would lose far more without its filter. */
static size_t find_filters(hz_filter *filters, const uint8_t *content, uint32_t size,
                           const hz_range *ranges, size_t range_count)
{
    size_t count = 0;
    uint32_t start = 0;
    for (size_t index = 0; index < range_count; index++) {
        if (ranges[index].may_be_code)
            continue;
        count += hz_find_filters(filters + count, HZ_FILTERS_MAX - count, content, start,
                                 ranges[index].start);
        start = ranges[index].end;
    }
    return count + hz_find_filters(filters + count, HZ_FILTERS_MAX - count, content, start, size);
}

static uint8_t *write_filters(uint8_t *out, const hz_filter *filters, size_t count)
{
    *out++ = (uint8_t)count;
    for (size_t index = 0; index < count; index++) {
        *out++ = (uint8_t)filters[index].kind;
        out = hz_put_varint(out, filters[index].start - (index ? filters[index - 1].end : 0));
        out = hz_put_varint(out, filters[index].end - filters[index].start);
    }
    return out;
}

/* The last resort, which bounds how much any content can grow: no filters, and the largest plain
 * blocks. */
static size_t write_plain_frame(uint8_t *out, const uint8_t *content, size_t content_size)
{
    uint8_t *out_next = write_filters(out, NULL, 0);
    for (size_t start = 0; start < content_size; start += HZ_STREAM_MAX) {
        size_t size = hz_min(content_size - start, HZ_STREAM_MAX);
        uint32_t counts[HZ_SYMBOLS];
        hz_histogram(counts, content + start, size);
        out_next = hz_put_plain_block(out_next, content + start, size, counts);
    }
    return (size_t)(out_next - out);
}

size_t hz_frame_encode(uint8_t *out, const uint8_t *content, size_t content_size, unsigned level,
                       void *workspace)
{
    if (content_size == 0)
        return 0;
    frame_state *state = workspace;
    state->position = 0;
    hz_range *ranges = state->ranges;
    hz_lz77_encoder *lz77 = (hz_lz77_encoder *)(state + 1);
    uint8_t *scratch = (uint8_t *)lz77 + lz77_share_size(level, content_size);
    uint32_t end = (uint32_t)content_size;

    bool parsed = level > 0 && content_size > HZ_FIRST_SEARCH + HZ_PARSE_MARGIN;
    hz_filter filters[HZ_FILTERS_MAX] = {0};
    size_t range_count = 0, filter_count = 0;
    if (parsed) {
        range_count = hz_find_ranges_to_transform(ranges, RANGES_MAX, content, end, level, scratch);
        filter_count = find_filters(filters, content, end, ranges, range_count);
    }
    const uint8_t *filtered = content;
    if (filter_count > 0) {
        filtered = memcpy(scratch, content, content_size);
        for (size_t index = 0; index < filter_count; index++)
            hz_apply_filter(scratch, filters[index]);
        scratch += hz_aligned(content_size);
    }

    hz_start_lz77(lz77, level, content_size, filtered, write_filters(out, filters, filter_count),
                  out + hz_frame_bound(content_size));
    lz77->progress = (hz_progress){&state->position, 0, end};
    lz77->can_lend = true;
    size_t transformed = hz_encode_content(lz77, end, ranges, range_count, level, scratch);

    size_t size = (size_t)(lz77->blocks.out_next - out);
    size_t plain_size =
        1 + content_size + (content_size / HZ_STREAM_MAX + 1) * STORED_BLOCK_OVERHEAD;
    bool mostly_matched = parsed && transformed < content_size / 2;
    if (!lz77->blocks.overflowed && size <= plain_size &&
        !(mostly_matched && hz_plain_is_smaller(filtered, content_size, size)))
        return size;
    return write_plain_frame(out, content, content_size);
}

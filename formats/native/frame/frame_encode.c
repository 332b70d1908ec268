#include "../transforms/filter.h"
#include "transformed_encode.h"

enum {
    /* What a block's kind and size, and the kind of its stream, take at most. */
    STORED_BLOCK_OVERHEAD = 2 + HZ_VARINT_MAX_BYTES,
    RUNS_MAX = 2048, /* what lies beyond so many is left to the match stage */
};

/* Beyond the content's size there is room for the list of filters, and for the streams of one
 * block before they are coded. */
size_t hz_frame_bound(size_t content_size)
{
    return content_size + hz_min(content_size, HZ_STREAM_MAX / 4) + 8192;
}

static size_t stage_size(unsigned level, size_t content_size)
{
    return hz_max(hz_match_stage_size(level, content_size),
                  sizeof(hz_match_stage) + hz_lendable_size(level, content_size));
}

size_t hz_encoder_workspace_size(unsigned level, size_t content_size)
{
    return RUNS_MAX * sizeof(hz_run) + stage_size(level, content_size) +
           (level > 0 ? hz_aligned(content_size) : 0) + /* a copy for the filters to work on */
           hz_transforms_workspace_size(level, content_size);
}

/* Filters keep out of the runs, whose numbers may look like calls. But a run that may be declined
 * as code would lose far more without its filter. */
static size_t find_filters(hz_filter *filters, const uint8_t *content, uint32_t size,
                           const hz_run *runs, size_t run_count)
{
    size_t count = 0;
    uint32_t start = 0;
    for (size_t index = 0; index < run_count; index++) {
        if (runs[index].may_be_code)
            continue;
        count += hz_find_filters(filters + count, HZ_FILTERS_MAX - count, content, start,
                                 runs[index].start);
        start = runs[index].end;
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

_Static_assert(RUNS_MAX * sizeof(hz_run) % HZ_WORKSPACE_ALIGNMENT == 0, "the stage is aligned");

size_t hz_frame_encode(uint8_t *out, const uint8_t *content, size_t content_size, unsigned level,
                       void *workspace)
{
    if (content_size == 0)
        return 0;
    hz_run *runs = workspace;
    hz_match_stage *stage = (hz_match_stage *)(runs + RUNS_MAX);
    uint8_t *spare = (uint8_t *)stage + stage_size(level, content_size);
    uint32_t end = (uint32_t)content_size;

    bool parsed = level > 0 && content_size > HZ_FIRST_SEARCH + HZ_PARSE_MARGIN;
    hz_filter filters[HZ_FILTERS_MAX] = {0};
    size_t run_count = 0, filter_count = 0;
    if (parsed) {
        run_count = hz_find_runs_to_transform(runs, RUNS_MAX, content, end, level, spare);
        filter_count = find_filters(filters, content, end, runs, run_count);
    }
    const uint8_t *filtered = content;
    if (filter_count > 0) {
        filtered = memcpy(spare, content, content_size);
        for (size_t index = 0; index < filter_count; index++)
            hz_apply_filter(spare, filters[index]);
        spare += hz_aligned(content_size);
    }

    hz_start_match_stage(stage, level, content_size, filtered,
                         write_filters(out, filters, filter_count),
                         out + hz_frame_bound(content_size));
    stage->can_lend = true;
    size_t transformed = hz_encode_content(stage, end, runs, run_count, level, spare);

    size_t size = (size_t)(stage->blocks.out_next - out);
    size_t plain_size =
        1 + content_size + (content_size / HZ_STREAM_MAX + 1) * STORED_BLOCK_OVERHEAD;
    bool mostly_matched = parsed && transformed < content_size / 2;
    if (!stage->blocks.out_of_room && size <= plain_size &&
        !(mostly_matched && hz_plain_is_smaller(filtered, content_size, size)))
        return size;
    return write_plain_frame(out, content, content_size);
}

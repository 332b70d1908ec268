#include "repeats.h"

ptrdiff_t hz_resolve_repeats(hz_run *runs, const hz_repeat *repeats, size_t count,
                             const uint32_t *source_sizes, size_t source_count,
                             uint32_t content_size)
{
    /* Every field has 32 bits and each sum is bounded before the next, so none leaves 64. */
    int64_t diagonals[HZ_SOURCES_MAX] = {0}, position = 0, stored = 0;
    hz_run *next = runs;
    for (const hz_repeat *repeat = repeats; repeat < repeats + count; repeat++) {
        uint32_t source = repeat->source;
        int64_t start = position + repeat->gap;
        if (source >= source_count || repeat->size == 0 || start + repeat->size > content_size)
            return HZ_MALFORMED;
        diagonals[source] += repeat->shift & 1 ? ~(int64_t)(repeat->shift >> 1) : repeat->shift >> 1;
        int64_t offset = source == HZ_ZEROS ? 0 : start + diagonals[source];
        if (source == HZ_ZEROS ? repeat->shift != 0
                               : offset < 0 || offset + repeat->size > source_sizes[source])
            return HZ_MALFORMED;
        if (repeat->gap)
            *next++ = (hz_run){(uint32_t)position, repeat->gap, HZ_OWN_FRAME, (uint32_t)stored};
        *next++ = (hz_run){(uint32_t)start, repeat->size, source, (uint32_t)offset};
        stored += repeat->gap;
        position = start + repeat->size;
    }
    uint32_t rest = (uint32_t)(content_size - position);
    if (rest)
        *next++ = (hz_run){(uint32_t)position, rest, HZ_OWN_FRAME, (uint32_t)stored};
    return stored + rest == source_sizes[HZ_OWN_FRAME] ? next - runs : HZ_MALFORMED;
}

bool hz_copy_runs(uint8_t *content, size_t content_size, const hz_run *runs, size_t count,
                  uint32_t source, const uint8_t *stored, size_t stored_size)
{
    for (const hz_run *run = runs; run < runs + count; run++) {
        if (run->source != source)
            continue;
        if ((uint64_t)run->start + run->size > content_size)
            return false;
        if (source == HZ_ZEROS)
            memset(content + run->start, 0, run->size);
        else if ((uint64_t)run->offset + run->size <= stored_size)
            memcpy(content + run->start, stored + run->offset, run->size);
        else
            return false;
    }
    return true;
}

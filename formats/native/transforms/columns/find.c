/* Finds the ranges of records in a frame, by a look at a few lines here and there. It only has to
 * be cheap and to miss little: a trial decides whether a range is worth its columns. */
#include "columns.h"
#include "cut.h"

enum { PROBE_STEP = 32 << 10, EDGE_PRECISION = 512 };

/* Ranges ------------------------------------------------------------------------------------- */

/* Where the lines that suit `dialects` begin or end, between a place `inside` them and one that is
 * not. The result is the start of a line, or `outside`. */
static const uint8_t *find_edge(const uint8_t *inside, const uint8_t *outside, const uint8_t *end,
                                uint32_t dialects)
{
    while (inside - outside > EDGE_PRECISION || outside - inside > EDGE_PRECISION) {
        const uint8_t *middle = inside + (outside - inside) / 2;
        *(hz_are_alike(hz_probe(dialects, middle, end), dialects) ? &inside : &outside) = middle;
    }
    const uint8_t *edge =
        hz_after_next(hz_line_end_of(dialects), inside > outside ? inside : outside, end);
    return edge ? edge : outside;
}

/* The last probe of the range that begins at `at`. A probe that fails may only have met a comment
 * or some odd records, so it is repeated a little further on. */
static const uint8_t *last_alike(const uint8_t *at, const uint8_t *end, uint32_t dialects)
{
    enum { RETRY_STEP = 2 << 10, RETRIES = 5 };
    for (ptrdiff_t step = PROBE_STEP; step <= PROBE_STEP + RETRIES * RETRY_STEP && step < end - at;)
        if (hz_are_alike(hz_probe(dialects, at + step, end), dialects)) {
            at += step;
            step = PROBE_STEP;
        } else {
            step += RETRY_STEP;
        }
    return at;
}

/* How large a block of these lines may be, if their cells are to fit the encoder. */
static size_t block_size_max(const uint8_t *lines, size_t unit_size)
{
    enum { SAMPLE = 4096 };
    size_t marks = 1;
    for (const uint8_t *at = lines; at < lines + SAMPLE; at++)
        marks += ((*at <= ' ') & (*at > 0) & (at[unit_size] > ' ')) | (*at == ',') | (*at == ';') |
                 (*at == '|') | (*at == '\t');
    return hz_min(HZ_COLUMNS_BLOCK_MAX, HZ_CELLS_MAX / 16 * 15 / marks * SAMPLE);
}

/* Lists content[start..end) as ranges of about one size, which begin with a line where they can. */
static size_t list_ranges(hz_range *ranges, size_t capacity, const uint8_t *content, size_t start,
                          size_t end, uint32_t dialects)
{
    size_t most = block_size_max(content + (start + end) / 2, dialects & HZ_IN_UTF16 ? 2 : 1),
           count = 0;
    for (; count < capacity && start < end; start = ranges[count++].end) {
        size_t stop = start + (end - start) / ((end - start - 1) / most + 1), edge = stop;
        while (edge < end && edge > stop - HZ_LONGEST_LINE &&
               content[edge - 1] != hz_line_end_of(dialects))
            edge--;
        ranges[count] =
            (hz_range){.start = (uint32_t)start, .end = (uint32_t)edge, .hints = dialects};
    }
    return count;
}

/* `recoding` is HZ_RECODING to find the records that need it, and 0 for the others. */
static size_t find(uint32_t recoding, hz_range *ranges, size_t capacity, const uint8_t *content,
                   uint32_t start, uint32_t end, unsigned level, void *workspace)
{
    /* Columns take twice the time of LZ77 at level 1, and that level is there to be fast. */
    if (level < 2 || end - start < HZ_RECORDS_MIN)
        return 0;
    const uint8_t *unclaimed = content + start, *stop = content + end - HZ_PROBE_SLACK;
    size_t count = 0;
    for (const uint8_t *at = unclaimed + PROBE_STEP / 4; stop - at > PROBE_STEP; at += PROBE_STEP) {
        uint32_t dialects = hz_probe(recoding, at, stop);
        if (!dialects)
            continue;
        const uint8_t *last = last_alike(at, stop, dialects);
        if (last == at)
            continue;
        const uint8_t *first = at - unclaimed <= PROBE_STEP ? unclaimed : at - PROBE_STEP;
        if (first != unclaimed ||
            !hz_are_alike(hz_probe(dialects, unclaimed + EDGE_PRECISION, stop), dialects))
            first = find_edge(at, first, stop, dialects);
        const uint8_t *second_line = hz_after_next(hz_line_end_of(dialects), first, at);
        if (first == content && second_line) /* a frame may begin within a line */
            first = second_line;
        const uint8_t *after = stop - last <= PROBE_STEP ? stop : last + PROBE_STEP;
        after = find_edge(last, after, stop, dialects);
        if (stop - after < PROBE_STEP / 2) /* a probe finds too few lines there */
            after = content + end;
        if (after - first >= (ptrdiff_t)HZ_RECORDS_MIN) {
            count += list_ranges(ranges + count, capacity - count, content,
                                 (size_t)(first - content), (size_t)(after - content), dialects);
            unclaimed = after;
        }
        if (stop - after <= PROBE_STEP)
            break;
        at = after - PROBE_STEP + PROBE_STEP / 4;
    }
    if (count > 0)
        hz_mark_copies(ranges, count, content, level, workspace);
    return count;
}

size_t hz_find_records(hz_range *ranges, size_t capacity, const uint8_t *content, uint32_t start,
                       uint32_t end, unsigned level, void *workspace)
{
    return find(0, ranges, capacity, content, start, end, level, workspace);
}

size_t hz_find_recoded_records(hz_range *ranges, size_t capacity, const uint8_t *content,
                               uint32_t start, uint32_t end, unsigned level, void *workspace)
{
    return find(HZ_RECODING, ranges, capacity, content, start, end, level, workspace);
}

/* The parser of the fast levels. At the first position that has a candidate, it tries the
 * candidates of the next few probes and the recent offsets, and takes the longest. Then it looks
 * back: a match that covers nearly all of the match before it replaces that one. This finds much
 * of what lazy matching finds, and no step of it branches on the content. */
#include "candidates.h"
#include "parse.h"

enum {
    REACH = 24,        /* how far ahead one step looks for the start of a match */
    FIRST_SEARCH = 80, /* leaves room to look back from a candidate of a probe that is ahead */
    MIN_SCORE = 5,
    RECENT_BONUS = 2,  /* a recent offset saves about as many bytes as this */
    REPLACE_SLACK = 2, /* replacing a match may turn this many of its bytes into literals */
    PATIENCE = 1024,   /* after this many bytes without a match, the search starts to skip */
    MAX_SKIP = 2048,
};

typedef struct {
    hz_density density;
    unsigned tries;  /* probes whose candidates one step tries */
    unsigned recent; /* recent offsets that it tries: 0 to 2 */
} shape;

typedef struct {
    hz_batch batch;
    uint32_t table[];
} fast_state;

typedef struct {
    size_t position, last_start;
    ptrdiff_t recent[2]; /* negative, like a batch's distances */
    size_t count;
} cursor;

static size_t state_size(const hz_settings *settings)
{
    return sizeof(fast_state) + (sizeof(uint32_t) << settings->table_log);
}

static void start(hz_parser *parser)
{
    fast_state *state = parser->state;
    for (size_t slot = 0, slots = (size_t)1 << parser->settings.table_log; slot < slots; slot++)
        state->table[slot] = FIRST_SEARCH << HZ_TAG_BITS;
    parser->position = FIRST_SEARCH;
}

/* A rating is one number, so that the best is simply the greatest. From the top down it holds
 * the length plus the bonus, the bonus, and the distance, so the nearer of two equals wins. */
HZ_INLINE int64_t rate(size_t length, size_t bonus, ptrdiff_t distance)
{
    return (int64_t)(((length + bonus) << 32) + (bonus << 24)) + distance;
}

HZ_INLINE int64_t try_candidate(const uint8_t *first, ptrdiff_t distance, hz_variant_id variant)
{
    uint32_t equal = hz_equal_mask(first, first + distance, variant);
    return rate(hz_trailing_ones(equal, variant), 0, distance);
}

/* A recent offset may start one byte late: it often goes on after a single byte that differs. */
HZ_INLINE int64_t try_recent(const uint8_t *first, ptrdiff_t distance, hz_variant_id variant)
{
    uint32_t equal = hz_equal_mask(first, first + distance, variant) | 1;
    return rate(hz_trailing_ones(equal, variant), RECENT_BONUS, distance);
}

HZ_INLINE int64_t better(int64_t a, int64_t b) { return a > b ? a : b; }

/* Takes the match from `first` to `end`, and as far back as it goes. */
HZ_INLINE void add_match(cursor *at, hz_matches *matches, const uint8_t *content, size_t first,
                         size_t end, ptrdiff_t distance, hz_variant_id variant)
{
    const uint8_t *behind = content + first - 32;
    size_t start = first - hz_leading_ones(hz_equal_mask(behind, behind + distance, variant), variant);
    at->count += start > at->last_start + REPLACE_SLACK;
    at->last_start = hz_max(start, matches->ends[at->count - 1]);
    matches->starts[at->count] = (uint32_t)at->last_start;
    matches->ends[at->count] = (uint32_t)end;
    matches->offsets[at->count] = (uint32_t)-distance;
    at->recent[1] = (ptrdiff_t)hz_select_below((size_t)(distance ^ at->recent[0]), 1, (size_t)at->recent[1], (size_t)at->recent[0]);
    at->recent[0] = distance;
    at->position = end;
}

HZ_INLINE void parse_batch(const hz_parser *parser, const hz_batch *batch, cursor *at,
                           hz_matches *matches, size_t stop, shape shape, hz_variant_id variant)
{
    const uint8_t *content = parser->content;
    size_t base = at->position, stride = shape.density.stride;
    while (at->position < stop) {
        const uint8_t *here = content + at->position;
        size_t probe = (uint32_t)(at->position - base) / stride;
        uint64_t found = hz_load64(batch->found + probe / 8) >> probe % 8;
        probe += (size_t)__builtin_ctzll(found | 1 << REACH / stride);
        size_t ahead = base + probe * stride + stride - 1 - at->position;

        uint32_t runs = 0;
        for (unsigned index = 0; index < shape.recent; index++) {
            uint32_t equal = hz_equal_mask(here, here + at->recent[index], variant);
            runs |= equal & equal >> 1 & equal >> 2;
        }
        if (shape.recent)
            ahead = hz_min(ahead, hz_trailing_ones(~runs, variant));

        const uint8_t *first = here + ahead;
        int64_t best = INT64_MIN;
        for (unsigned index = 0; index < shape.recent; index++)
            best = better(best, try_recent(first, at->recent[index], variant));
        for (unsigned index = 0; index < shape.tries; index++)
            best = better(best, try_candidate(first, batch->distances[probe + index], variant));
        if (HZ_UNLIKELY(best < rate(MIN_SCORE, 0, -(1 << 24)))) {
            at->position = hz_min(at->position + ahead + 1, stop);
            continue;
        }
        ptrdiff_t distance = best | -(1 << 24);
        best += 1 << 24;
        size_t end = at->position + ahead + (size_t)(best >> 32) - (shape.recent ? (uint8_t)(best >> 24) : 0);
        if (HZ_UNLIKELY(content[end] == content[(ptrdiff_t)end + distance]))
            end += hz_match_length(content + end, content + parser->size, (uint32_t)-distance, variant);
        add_match(at, matches, content, at->position + ahead + 1, end, distance, variant);
    }
}

HZ_INLINE size_t parse_shaped(hz_parser *parser, hz_matches *matches, uint32_t until, shape shape,
                              hz_variant_id variant)
{
    fast_state *state = parser->state;
    uint32_t *recent = parser->recent.offsets;
    cursor at = {parser->position, 0, {-(ptrdiff_t)recent[0], -(ptrdiff_t)recent[1]}, 0};
    size_t stride = shape.density.stride;
    matches->ends[0] = parser->anchor;
    while (at.position < until) {
        size_t base = at.position, idle = base - matches->ends[at.count];
        size_t groups = (until - base - 1) / (stride * HZ_PROBE_GROUP) + 1;
        size_t probes = hz_min(groups * HZ_PROBE_GROUP, idle > PATIENCE ? 32 : HZ_BATCH_PROBES);
        for (size_t line = 0; line < probes * stride; line += 64)
            __builtin_prefetch(parser->content + hz_min(base + 1024 + line, parser->size));
        hz_find_candidates(&state->batch, state->table, parser->settings.table_log, parser->content,
                           (uint32_t)base, probes, shape.density, variant);
        parse_batch(parser, &state->batch, &at, matches, hz_min(base + probes * stride, parser->size - HZ_PARSE_MARGIN), shape, variant);
        /* Uneven skips let a later copy of this content meet the places that were searched. */
        if (idle > PATIENCE && matches->ends[at.count] < base)
            at.position += hz_min(idle / 16, MAX_SKIP) + ((uint32_t)base * HZ_HASH_FIRST >> 26);
    }
    parser->position = (uint32_t)at.position;
    parser->anchor = matches->ends[at.count];
    recent[0] = (uint32_t)-at.recent[0];
    recent[1] = (uint32_t)-at.recent[1];
    return at.count;
}

HZ_INLINE size_t parse_chunk(hz_parser *parser, hz_matches *matches, uint32_t until,
                             hz_variant_id variant)
{
#ifdef SHAPE
    return parse_shaped(parser, matches, until, (shape){SHAPE}, variant);
#endif
    switch (parser->settings.effort) {
    case 0:
        return parse_shaped(parser, matches, until, (shape){{3, 1, 6}, 2, 1}, variant);
    case 1:
        return parse_shaped(parser, matches, until, (shape){{2, 1, 5}, 3, 1}, variant);
    case 2:
        return parse_shaped(parser, matches, until, (shape){{1, 2, 5}, 4, 2}, variant);
    default:
        return parse_shaped(parser, matches, until, (shape){{1, 2, 5}, 6, 2}, variant);
    }
}

#if HZ_X86
static HZ_TARGET_AVX2 __attribute__((flatten)) size_t parse_avx2(hz_parser *parser, hz_matches *matches, uint32_t until)
{
    return parse_chunk(parser, matches, until, HZ_AVX2);
}
#endif

static size_t parse(hz_parser *parser, hz_matches *matches, uint32_t until)
{
#if HZ_X86
    if (hz_variant() >= HZ_AVX2)
        return parse_avx2(parser, matches, until);
#endif
    return parse_chunk(parser, matches, until, HZ_PORTABLE);
}

const hz_method hz_fast_method = {state_size, start, parse};

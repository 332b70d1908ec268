/* Parses greedily, for the fast levels. At the first position that has a candidate, it tries the
 * last offset and the candidates of the next few probes, and takes the longest. With the look
 * back, this finds much of what lazy matching finds, and hardly a step branches on the content.
 *
 * Each step waits for the one before it, so the two halves of a batch are parsed side by side. */
#include "greedy.h"

enum {
    WINDOW = 1 << HZ_WINDOW_LOG,
    MIN_SCORE = 5,
    FEW_REPEATS = 32, /* fewer than one match in so many */
    FEW_MATCHES = 40, /* fewer than one in so many bytes */
    RECENT_BONUS = 2, /* a recent offset saves about as many bytes as this */
    BUSY_MATCHES = 8, /* after a batch with more, a long one follows */
    LANE_MIN = 128,   /* bytes; a shorter batch has one lane */
    LANE_MATCHES_MAX = HZ_BATCH_PROBES * 3 / 2 / HZ_MIN_MATCH + 1, /* at the widest stride */
    PREFETCH_AHEAD = 12,                                           /* probes */
};

_Static_assert(HZ_REACH / 2 + 1 + PREFETCH_AHEAD + 5 <= HZ_BATCH_PADDING, "steps stay in a batch");

/* These are constants wherever they are used. */
typedef struct {
    unsigned stride;
    unsigned tries; /* probes whose candidates one step tries */
    bool recent;    /* whether it tries the last offset too */
} parse_effort;

/* A match that a lane has chosen, before the look back. */
typedef struct {
    uint32_t start, end;
    ptrdiff_t distance;
} choice;

/* The parse of one half of a batch. */
typedef struct {
    size_t position;
    ptrdiff_t recent;
    choice *next;
} lane;

typedef struct {
    hz_batch batch;
    choice choices[2][LANE_MATCHES_MAX];
    bool few_repeats, few_matches; /* in the last chunk */
} fast_state;

/* A rating is one number, so that the best is simply the greatest. From the top down it holds
 * the length plus the bonus, the bonus, and the distance: the nearer of two equals wins. */
HZ_INLINE int64_t rate(size_t length, size_t bonus, ptrdiff_t distance)
{
    return (int64_t)(((length + bonus) << 32) + bonus * WINDOW) + distance;
}

/* A distance is negative and within the window, so all its higher bits are ones. */
HZ_INLINE ptrdiff_t distance_of(int64_t rating) { return rating | -WINDOW; }

HZ_INLINE size_t length_of(int64_t rating, parse_effort effort)
{
    size_t bonus = effort.recent ? (uint32_t)(rating + WINDOW) / WINDOW : 0;
    return (size_t)((rating + WINDOW) >> 32) - bonus;
}

/* Rates the best match at `first`. A recent offset may start one byte late, as it often goes on
 * after a single byte that differs. */
HZ_INLINE int64_t choose(const uint8_t *first, ptrdiff_t recent, const int32_t *distances,
                         parse_effort effort, hz_variant_id variant)
{
    int64_t best = INT64_MIN;
    if (effort.recent) {
        uint32_t equal = hz_equal_mask(first, first + recent, variant) | 1;
        best = rate(hz_trailing_ones(equal, variant), RECENT_BONUS, recent);
    }
    for (unsigned index = 0; index < effort.tries; index++) {
        uint32_t equal = hz_equal_mask(first, first + distances[index], variant);
        best = hz_better(best, rate(hz_trailing_ones(equal, variant), 0, distances[index]));
    }
    return best;
}

/* Chooses the next match of a lane, or moves it past the place that it tried. The batch stands
 * for the content from `base` on. */
HZ_INLINE void step(const hz_parser *parser, const hz_batch *batch, const uint8_t *content,
                    size_t base, lane *at, size_t stop, parse_effort effort, hz_variant_id variant)
{
    /* The added bit ends the look ahead. It may lead past the batch, into its padding. */
    size_t probe = (uint32_t)(at->position - base) / effort.stride;
    probe += (size_t)__builtin_ctzll(hz_found_from(batch, probe) | 1 << HZ_REACH / effort.stride);
    uint32_t runs = effort.recent ? hz_find_runs(content + at->position, at->recent, variant) : 0;
    size_t first = base + (probe + 1) * effort.stride - 1;
    /* A later step will compare these candidates, whose content is seldom in the cache. */
    HZ_UNROLL
    for (size_t ahead = PREFETCH_AHEAD; ahead < PREFETCH_AHEAD + effort.tries; ahead++)
        __builtin_prefetch(content + first + PREFETCH_AHEAD * effort.stride +
                           batch->distances[probe + ahead]);
    if (effort.recent)
        first = hz_min(first, at->position + hz_trailing_ones(~runs, variant));

    int64_t best = choose(content + first, at->recent, batch->distances + probe, effort, variant);
    if (HZ_UNLIKELY(best < rate(MIN_SCORE, 0, -WINDOW))) {
        at->position = hz_min(first + 1, stop);
        return;
    }
    ptrdiff_t distance = distance_of(best);
    size_t end = first + length_of(best, effort);
    if (HZ_UNLIKELY(end == first + 32)) /* all that was compared */
        end += hz_match_length(content + end, content + parser->size, (uint32_t)-distance, variant);
    *at->next++ = (choice){(uint32_t)first + effort.recent, (uint32_t)end, distance};
    at->position = end;
    at->recent = distance;
}

/* Does what hz_take_match does, for many. The loads that may miss the cache get a loop of their
 * own, where none waits for the match before it. */
HZ_INLINE void take_choices(hz_cursor *at, hz_matches *matches, const uint8_t *content,
                            choice *first, const choice *end, hz_variant_id variant)
{
    for (choice *next = first; next < end; next++)
        next->start -= (uint32_t)hz_equal_before(content + next->start, next->distance, variant);
    size_t count = at->count, last_start = at->last_start, last_end = matches->ends[count];
    size_t end_before = matches->ends[count - (count > 0)];
    for (const choice *next = first; next < end; next++) {
        size_t replacing = last_start + HZ_REPLACE_SLACK;
        end_before = hz_select_below(replacing, next->start, last_end, end_before);
        count += replacing < next->start;
        last_start = hz_max(next->start, end_before);
        last_end = next->end;
        hz_set_match(matches, count, last_start, last_end, (size_t)-next->distance);
    }
    at->count = count;
    at->last_start = last_start;
}

HZ_INLINE void parse_batch(const hz_parser *parser, hz_cursor *at, ptrdiff_t *recent,
                           hz_matches *matches, size_t stop, parse_effort effort,
                           hz_variant_id variant)
{
    fast_state *state = parser->state;
    const uint8_t *content = parser->content;
    size_t base = at->position;
    size_t middle = stop - base < 2 * LANE_MIN ? base : base + (stop - base) / 2;
    lane front = {base, *recent, state->choices[0]};
    lane back = {middle, *recent, state->choices[1]};
    while (front.position < middle && back.position < stop) {
        step(parser, &state->batch, content, base, &front, middle, effort, variant);
        step(parser, &state->batch, content, base, &back, stop, effort, variant);
    }
    while (front.position < middle)
        step(parser, &state->batch, content, base, &front, middle, effort, variant);
    while (back.position < stop)
        step(parser, &state->batch, content, base, &back, stop, effort, variant);

    take_choices(at, matches, content, state->choices[0], front.next, variant);
    /* The front's last match may cover the first ones of the back, or leave too little of one. */
    choice *next = state->choices[1];
    while (next < back.next && next->end < front.position + MIN_SCORE - 1)
        next++;
    take_choices(at, matches, content, next, back.next, variant);
    at->position = hz_max(front.position, back.position);
    *recent = back.recent;
}

HZ_INLINE size_t parse_with(hz_parser *parser, hz_matches *matches, uint32_t until,
                            parse_effort effort, hz_variant_id variant)
{
    ptrdiff_t recent = -(ptrdiff_t)parser->recent.offsets[0];
    hz_cursor at = {.position = parser->position};
    fast_state *state = parser->state;
    hz_finder finder = parser->settings.finders[0];
    finder.stride = (uint8_t)effort.stride;
    for (size_t count_before = 0; at.position < until;) {
        /* A long batch is wasted where nothing matches, and where one match covers it. */
        bool is_busy = at.count > count_before + BUSY_MATCHES;
        size_t most_probes = is_busy ? HZ_BATCH_PROBES : HZ_SHORT_BATCH_PROBES;
        count_before = at.count;
        size_t stop = hz_search_batch(parser, &finder, &state->batch, at, matches, most_probes);
        parse_batch(parser, &at, &recent, matches, stop, effort, variant);
        hz_skip_if_idle(&at, matches);
    }
    parser->position = (uint32_t)at.position;
    parser->recent.offsets[0] = (uint32_t)-recent;
    return at.count;
}

/* Where offsets seldom repeat, as in prose, trying the last one is not worth its time. */
HZ_INLINE bool has_few_repeats(const hz_matches *matches, size_t count)
{
    const uint32_t *offsets = matches->offsets;
    uint32_t repeats = 0;
    for (size_t index = 2; index <= count; index++)
        repeats += offsets[index] == offsets[index - 1];
    return repeats * FEW_REPEATS < count;
}

/* Each effort gets a loop of its own. */
HZ_INLINE size_t parse_adapted(hz_parser *parser, hz_matches *matches, uint32_t until,
                               parse_effort most, hz_variant_id variant)
{
    parse_effort without_recent = {most.stride, most.tries, false};
    if (((const fast_state *)parser->state)->few_repeats)
        return parse_with(parser, matches, until, without_recent, variant);
    return parse_with(parser, matches, until, most, variant);
}

HZ_INLINE size_t parse_chunk(hz_parser *parser, hz_matches *matches, uint32_t until,
                             hz_variant_id variant)
{
    fast_state *state = parser->state;
    size_t count, start = parser->position;
    if (parser->first_chunk)
        state->few_repeats = state->few_matches = false;
    /* Where matches are long or rare, the probes take most of the time, and fewer find nearly the
     * same. The place that a wider stride takes is mostly one that a narrower takes too. */
    bool is_sparse = parser->settings.finders[0].stride == 3 || state->few_matches;
    if (parser->settings.tries < 5 && is_sparse)
        count = parse_adapted(parser, matches, until, (parse_effort){3, 2, true}, variant);
    else if (parser->settings.tries < 5)
        count = parse_adapted(parser, matches, until, (parse_effort){2, 2, true}, variant);
    else if (is_sparse)
        count = parse_adapted(parser, matches, until, (parse_effort){3, 5, true}, variant);
    else
        count = parse_adapted(parser, matches, until, (parse_effort){2, 5, true}, variant);
    state->few_repeats = has_few_repeats(matches, count);
    state->few_matches = count * FEW_MATCHES < parser->position - start;
    return count;
}

static size_t parse_fast(hz_parser *parser, hz_matches *matches, uint32_t until)
{
    return parse_chunk(parser, matches, until, HZ_PORTABLE);
}

static HZ_FOR_AVX2 size_t parse_fast_avx2(hz_parser *parser, hz_matches *matches, uint32_t until)
{
    return parse_chunk(parser, matches, until, HZ_AVX2);
}

const hz_method hz_fast_method = {sizeof(fast_state), parse_fast, parse_fast_avx2};

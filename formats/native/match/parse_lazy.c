/* Parses lazily, for the middle levels. It has finders for several lengths, and weighs the
 * candidates of the next few positions by what they cover, the literals before them, and their
 * offsets. */
#include "greedy.h"

enum {
    TRIES = 4,        /* positions whose candidates one step tries */
    RECENT_TRIES = 2, /* positions at which a recent offset may start */
    LOOK_BACK = 8,    /* the window, 32 bytes that are compared at once, starts this far back */
    LOOK_FAR = 256,   /* matches this long are equally good */
    /* Scores are roughly in bits. */
    COVERED_WORTH = 4,
    LITERAL_COST = 8, /* of a byte before the match: it is not covered, and nothing else will */
    /* A rating is one number, so that the best is simply the greatest. From the top down it holds
     * the score, the end and the start within the window, and the distance. */
    START_SHIFT = 32,
    END_SHIFT = 38,
    SCORE_SHIFT = 48,
};

#define NO_MATCH INT64_MIN

HZ_INLINE size_t field(int64_t rating, unsigned from_bit, unsigned to_bit)
{
    return (uint64_t)rating % ((uint64_t)1 << to_bit) >> from_bit;
}

/* Rates the match that covers window[at]. `equal` compares the window with it. `at` is at most
 * LOOK_BACK + TRIES, so the shift is defined, and `far` keeps the end within its field. */
HZ_INLINE int64_t rate(const uint8_t *window, const uint8_t *far, uint32_t equal, unsigned at,
                       int32_t distance, int64_t offset_cost, hz_variant_id variant)
{
    uint32_t before = (1u << at) - 1;
    int64_t start = 32 - (int64_t)hz_leading_ones(equal | ~before, variant);
    int64_t end = (int64_t)hz_trailing_ones(equal | before, variant);
    if (HZ_UNLIKELY(end == 32))
        end += hz_match_length(window + 32, far, (uint32_t)-distance, variant);
    const int64_t point = (int64_t)1 << SCORE_SHIFT;
    int64_t rating = end * (COVERED_WORTH * point + ((int64_t)1 << END_SHIFT)) -
                     start * (LITERAL_COST * point - ((int64_t)1 << START_SHIFT)) -
                     offset_cost * point + (uint32_t)distance;
    /* A match has to save more than its command and offset cost. */
    return (int64_t)hz_select_below((uint64_t)(end - start) * 6, (uint64_t)offset_cost + 8,
                                    (uint64_t)NO_MATCH, (uint64_t)rating);
}

HZ_INLINE int64_t choose(const hz_parser *parser, const uint8_t *window, unsigned at, size_t probe,
                         hz_variant_id variant)
{
    const hz_batch *batches = parser->state;
    const uint8_t *far =
        window + hz_min(LOOK_FAR, (size_t)(parser->content + parser->size - window));
    int64_t best = NO_MATCH;
    for (unsigned index = 0; index < HZ_RECENT_OFFSETS; index++) {
        int32_t distance = -(int32_t)parser->recent.offsets[index];
        uint32_t equal = hz_equal_mask(window, window + distance, variant);
        unsigned late = (unsigned)__builtin_ctz((equal & equal >> 1) >> at | 1 << RECENT_TRIES);
        best = hz_better(best, rate(window, far, equal, at + late, distance, index / 2, variant));
    }
    for (size_t finder = 0; finder < parser->finder_count; finder++) {
        for (unsigned ahead = 0; ahead < TRIES; ahead++) {
            int32_t distance = batches[finder].distances[probe + ahead];
            uint32_t equal = hz_equal_mask(window, window + distance, variant);
            best = hz_better(best, rate(window, far, equal, at + ahead, distance,
                                        hz_log2((uint32_t)-distance), variant));
        }
    }
    return best;
}

HZ_INLINE void parse_batch(hz_parser *parser, hz_cursor *at, hz_matches *matches, size_t stop,
                           hz_variant_id variant)
{
    const hz_batch *batches = parser->state;
    const uint8_t *content = parser->content;
    for (size_t base = at->position; at->position < stop;) {
        uint64_t found = 1 << HZ_REACH;
        for (size_t finder = 0; finder < parser->finder_count; finder++)
            found |= hz_found_from(&batches[finder], at->position - base);
        for (unsigned index = 0; index < HZ_RECENT_OFFSETS; index++)
            found |= hz_find_runs(content + at->position, -(ptrdiff_t)parser->recent.offsets[index],
                                  variant);
        size_t first = at->position + (size_t)__builtin_ctzll(found);
        size_t window = hz_max(first - LOOK_BACK, matches->ends[at->count]);

        int64_t best =
            choose(parser, content + window, (unsigned)(first - window), first - base, variant);
        if (best == NO_MATCH) {
            at->position = hz_min(first + 1, stop);
            continue;
        }
        uint32_t offset = -(uint32_t)best;
        size_t start = window + field(best, START_SHIFT, END_SHIFT);
        size_t end = window + field(best, END_SHIFT, SCORE_SHIFT);
        if (end == window + LOOK_FAR)
            end += hz_match_length(content + end, content + parser->size, offset, variant);
        hz_take_match(at, matches, content, start, end, -(ptrdiff_t)offset, variant);
        hz_use_offset(&parser->recent, hz_offset_choice(&parser->recent, offset), offset);
    }
}

HZ_INLINE size_t parse_chunk(hz_parser *parser, hz_matches *matches, uint32_t until,
                             hz_variant_id variant)
{
    hz_cursor at = {.position = parser->position};
    while (at.position < until) {
        size_t stop = hz_search_batch(parser, parser->settings.finders, parser->state, at, matches,
                                      HZ_SHORT_BATCH_PROBES);
        parse_batch(parser, &at, matches, stop, variant);
        hz_skip_if_idle(&at, matches);
    }
    parser->position = (uint32_t)at.position;
    return at.count;
}

static size_t parse_lazy(hz_parser *parser, hz_matches *matches, uint32_t until)
{
    return parse_chunk(parser, matches, until, HZ_PORTABLE);
}

static HZ_FOR_AVX2 size_t parse_lazy_avx2(hz_parser *parser, hz_matches *matches, uint32_t until)
{
    return parse_chunk(parser, matches, until, HZ_AVX2);
}

const hz_method hz_lazy_method = {HZ_FINDERS_MAX * sizeof(hz_batch), parse_lazy, parse_lazy_avx2};

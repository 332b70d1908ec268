/* The parser of the middle levels. It has finders for several lengths, and weighs the candidates
 * of the next few positions by what they cover, the literals before them, and their offsets. */
#include "greedy.h"

enum {
    TRIES = 4,        /* positions whose candidates one step tries */
    RECENT_TRIES = 2, /* positions at which it tries each recent offset */
    LOOK_BACK = 8,
    /* Scores are roughly in bits. */
    COVERED_WORTH = 4,
    LITERAL_COST = 8, /* of a byte before the match: it is not covered, and nothing else will */
    NEVER = INT32_MIN,
};

typedef struct {
    int32_t score;
    uint32_t start, end; /* within the window */
    int32_t distance;
} choice;

/* Tries the match that covers window[at]. `equal` compares the window with it. */
HZ_INLINE void try_match(choice *best, const uint8_t *window, const uint8_t *content_end,
                         uint32_t equal, unsigned at, int32_t distance, int32_t offset_cost,
                         hz_variant_id variant)
{
    uint32_t before = (1u << at) - 1;
    uint32_t start = 32 - (uint32_t)hz_leading_ones(equal | ~before, variant);
    uint32_t end = (uint32_t)hz_trailing_ones(equal | before, variant);
    if (HZ_UNLIKELY(end == 32) && distance != best->distance)
        end += hz_match_length(window + 32, content_end, (uint32_t)-distance, variant);
    int32_t score = (int32_t)(COVERED_WORTH * end - LITERAL_COST * start) - offset_cost;
    /* A match has to save more than its command and offset cost. */
    bool pays = (int32_t)(end - start) * 6 >= offset_cost + 8;
    if (pays & (score > best->score))
        *best = (choice){score, start, end, distance};
}

HZ_INLINE choice choose(const hz_parser *parser, const uint8_t *window, unsigned at, size_t probe,
                        hz_variant_id variant)
{
    const hz_batch *batches = parser->state;
    const uint8_t *content_end = parser->content + parser->size;
    choice best = {.score = NEVER};
    for (unsigned index = 0; index < HZ_RECENT_OFFSETS; index++) {
        int32_t distance = -(int32_t)parser->recent.offsets[index];
        uint32_t equal = hz_equal_mask(window, window + distance, variant);
        /* Of its runs of two bytes or more, the first that starts soon. */
        unsigned run = (unsigned)__builtin_ctz((equal & equal >> 1) >> at | 1 << RECENT_TRIES);
        try_match(&best, window, content_end, equal, at + run, distance, (int32_t)index / 2, variant);
    }
    for (size_t finder = parser->finder_count; finder-- > 0;) {
        for (unsigned ahead = 0; ahead < TRIES; ahead++) {
            int32_t distance = batches[finder].distances[probe + ahead];
            try_match(&best, window, content_end, hz_equal_mask(window, window + distance, variant),
                      at + ahead, distance, (int32_t)hz_log2((uint32_t)-distance), variant);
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
            found |= hz_find_runs(content + at->position, -(ptrdiff_t)parser->recent.offsets[index], variant);
        size_t first = at->position + (size_t)__builtin_ctzll(found);
        size_t window = hz_max(first - LOOK_BACK, matches->ends[at->count]);

        choice best = choose(parser, content + window, (unsigned)(first - window), first - base, variant);
        if (best.score == NEVER) {
            at->position = hz_min(first + 1, stop);
            continue;
        }
        hz_take_match(at, matches, content, window + best.start, window + best.end, best.distance, variant);
        uint32_t offset = (uint32_t)-best.distance;
        hz_use_offset(&parser->recent, hz_offset_choice(&parser->recent, offset), offset);
    }
}

HZ_INLINE size_t parse_chunk(hz_parser *parser, hz_matches *matches, uint32_t until,
                             hz_variant_id variant)
{
    hz_cursor at = {.position = parser->position};
    while (at.position < until) {
        size_t stop = hz_search_batch(parser, parser->state, at, matches, until, 1);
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

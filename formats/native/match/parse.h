/* Finds the LZ77 matches of a frame, one chunk at a time:
 *
 *   1. candidates.c looks up a batch of positions in hash tables.
 *   2. A parser chooses among those candidates and the recent offsets: greedily (parse_fast.c),
 *      lazily (parse_lazy.c), or by the cheapest path (parse_optimal.c).
 *
 * levels.c gives each level its parser and its tables. */
#ifndef HZ_PARSE_H
#define HZ_PARSE_H

#include "candidates.h"
#include "symbols.h"

/* A parser hands over its matches after about this much content, while they are still in cache. */
#define HZ_CHUNK_SIZE 8192

/* The most matches of a chunk. A parser may run on into the next chunk, but not through it. */
#define HZ_CHUNK_MATCHES_MAX (2 * HZ_CHUNK_SIZE / HZ_MIN_MATCH)

/* No search starts this close to the end of the content, so vector loads need no checks. It holds
 * a batch's last group of probes, which is whole, with the bytes that those hash; and the reach of
 * a step, with the 32 bytes that it compares. No match passes the end without hz_match_length. */
#define HZ_PARSE_MARGIN 112

/* The matches of a chunk, from index 1 on. ends[0] is where the match before them ended. */
typedef struct {
    uint32_t starts[HZ_CHUNK_MATCHES_MAX + 16];
    uint32_t ends[HZ_CHUNK_MATCHES_MAX + 16];
    uint32_t offsets[HZ_CHUNK_MATCHES_MAX + 16];
} hz_matches;

HZ_INLINE void hz_set_match(hz_matches *matches, size_t index, size_t start, size_t end,
                            size_t offset)
{
    matches->starts[index] = (uint32_t)start;
    matches->ends[index] = (uint32_t)end;
    matches->offsets[index] = (uint32_t)offset;
}

typedef struct hz_parser hz_parser;

/* Moves `position` to `until` or beyond. Returns how many matches it found on the way. */
typedef size_t hz_parse_function(hz_parser *parser, hz_matches *matches, uint32_t until);

/* One way of parsing. */
typedef struct {
    size_t state_size;
    hz_parse_function *parse, *parse_avx2;
} hz_method;

extern const hz_method hz_fast_method, hz_lazy_method, hz_optimal_method;

#define HZ_FINDERS_MAX 8

typedef struct {
    const hz_method *method;
    hz_finder finders[HZ_FINDERS_MAX]; /* by the bytes that they hash; the unused are zero */
    unsigned tries; /* probes whose candidates one step of the fast parser tries */
    unsigned good_length;              /* the optimal parser takes such a match at once; to 512 */
} hz_settings;

/* The settings of a level from 1 up, with tables no larger than the content can use. */
hz_settings hz_level_settings(unsigned level, size_t content_size);

struct hz_parser {
    hz_settings settings;
    const uint8_t *content;
    uint32_t size;     /* of the content up to the end of this stretch */
    uint32_t position; /* where the search goes on: HZ_FIRST_SEARCH or beyond */
    bool first_chunk;
    hz_recent recent;
    size_t finder_count;
    uint32_t *tables[HZ_FINDERS_MAX];
    void *state; /* the method's own, and garbage before the first chunk */
};

/* How many bytes from `next` on, up to `end`, equal those `offset` before them. */
HZ_INLINE uint32_t hz_match_length(const uint8_t *next, const uint8_t *end, uint32_t offset,
                                   hz_variant_id variant)
{
    const uint8_t *start = next;
    for (; end - next >= 32; next += 32) {
        uint32_t equal = hz_equal_mask(next, next - offset, variant);
        if (equal != UINT32_MAX)
            return (uint32_t)(next - start) + (uint32_t)hz_trailing_ones(equal, variant);
    }
    while (next < end && *next == *(next - offset))
        next++;
    return (uint32_t)(next - start);
}

#endif

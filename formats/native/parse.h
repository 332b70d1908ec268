/* The parsers, which find the matches of a frame. */
#ifndef HZ_PARSE_H
#define HZ_PARSE_H

#include "block.h"
#include "vector.h"

/* A parser hands over its matches after about this much content, while they are still in cache. */
#define HZ_CHUNK_SIZE 8192

/* The most matches of a chunk. A parser may run on into the next chunk, but not through it. */
#define HZ_CHUNK_MATCHES_MAX (2 * HZ_CHUNK_SIZE / HZ_MIN_MATCH)

/* No match starts this close to the end of the content, so vector loads need no checks. */
#define HZ_PARSE_MARGIN 128

/* The matches of a chunk, from index 1 on. Index 0 stands for the match before them. */
typedef struct {
    uint32_t starts[HZ_CHUNK_MATCHES_MAX + 16];
    uint32_t ends[HZ_CHUNK_MATCHES_MAX + 16];
    uint32_t offsets[HZ_CHUNK_MATCHES_MAX + 16];
} hz_matches;

typedef struct hz_parser hz_parser;
typedef struct hz_settings hz_settings;

/* One way of parsing. */
typedef struct {
    size_t (*state_size)(const hz_settings *settings);
    void (*start)(hz_parser *parser);
    /* Moves `position` to `until` or beyond. Returns how many matches it found on the way. */
    size_t (*parse)(hz_parser *parser, hz_matches *matches, uint32_t until);
} hz_method;

struct hz_settings {
    const hz_method *method;
    unsigned window_log; /* log2 of the content's size, rounded up */
    unsigned table_log, long_table_log;
    unsigned depth;       /* how many candidates a search may try */
    unsigned good_length; /* a match this long ends the search */
    unsigned passes;
    unsigned effort;
};

struct hz_parser {
    hz_settings settings;
    const uint8_t *content;
    uint32_t size;
    uint32_t position; /* where the search goes on */
    uint32_t anchor;   /* where the last match ended */
    hz_recent recent;
    void *state;
};

extern const hz_method hz_fast_method;

/* The settings of a level from 1 up, with tables no larger than the content can use. */
hz_settings hz_level_settings(unsigned level, size_t content_size);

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

/* Holds the steps that the fast and the lazy parser share. Both choose a match and go on from its
 * end, and both then look back: a match that covers nearly all of the one before it replaces that
 * one. */
#ifndef HZ_GREEDY_H
#define HZ_GREEDY_H

#include "parse.h"

enum {
    HZ_REACH = 24,        /* how far ahead one step looks for the start of a match */
    HZ_REPLACE_SLACK = 3, /* replacing a match may turn this many of its bytes into literals */
    HZ_PATIENCE = 1024,   /* after this many bytes without a match, the search starts to skip */
    /* A skip is the idle stretch divided by this. Small compressed files, such as icons, have
     * their matches in headers a few kilobytes apart, and bolder skips jump over those. */
    HZ_SKIP_DIVISOR = 128,
    HZ_MAX_SKIP = 2048,
};

typedef struct {
    size_t position;
    size_t count;      /* of matches so far */
    size_t last_start; /* of the last match, or 0 if that cannot be replaced */
} hz_cursor;

HZ_INLINE int64_t hz_better(int64_t rating, int64_t other)
{
    return rating > other ? rating : other;
}

/* Bit i is set if three bytes from here[i] on equal those `distance` from there. */
HZ_INLINE uint32_t hz_find_runs(const uint8_t *here, ptrdiff_t distance, hz_variant_id variant)
{
    uint32_t equal = hz_equal_mask(here, here + distance, variant);
    return equal & equal >> 1 & equal >> 2;
}

/* How many of the 32 bytes before a match are equal as well. They exist at its source too, since no
 * candidate lies before HZ_FIRST_SEARCH, and a recent offset was a candidate's at an earlier
 * place. */
HZ_INLINE size_t hz_equal_before(const uint8_t *start, ptrdiff_t distance, hz_variant_id variant)
{
    return hz_leading_ones(hz_equal_mask(start - 32, start - 32 + distance, variant), variant);
}

/* Takes the match from `start` to `end`, with the equal bytes before it. A chunk's first match
 * replaces none, as `last_start` is 0, and ends[0] keeps it out of what is written already. */
HZ_INLINE void hz_take_match(hz_cursor *at, hz_matches *matches, const uint8_t *content,
                             size_t start, size_t end, ptrdiff_t distance, hz_variant_id variant)
{
    start -= hz_equal_before(content + start, distance, variant);
    at->count += start > at->last_start + HZ_REPLACE_SLACK;
    at->last_start = hz_max(start, matches->ends[at->count - 1]);
    hz_set_match(matches, at->count, at->last_start, end, (size_t)-distance);
    at->position = end;
}

/* Searches a batch with every finder, from the cursor on, and asks for the content of a later one.
 * Returns where the batch ends. */
HZ_INLINE size_t hz_search_batch(const hz_parser *parser, const hz_finder *finders,
                                 hz_batch *batches, hz_cursor at, const hz_matches *matches,
                                 size_t most_probes)
{
    size_t stride = finders[0].stride;
    bool idle = at.position - matches->ends[at.count] > HZ_PATIENCE;
    size_t probes = idle ? 2 * HZ_PROBE_GROUP : most_probes;
    while (at.position + (probes - HZ_PROBE_GROUP) * stride >= parser->size - HZ_PARSE_MARGIN)
        probes -= HZ_PROBE_GROUP;
    for (size_t line = 0; line < hz_min(probes * stride, 1024); line += 64)
        __builtin_prefetch(parser->content + hz_min(at.position + 1024 + line, parser->size));
    for (size_t index = 0; index < parser->finder_count; index++)
        hz_find_candidates(&batches[index], parser->tables[index], finders[index], parser->content,
                           (uint32_t)at.position, probes);
    return hz_min(at.position + probes * stride, parser->size - HZ_PARSE_MARGIN);
}

/* After a batch, skips the more the longer nothing has matched. The skips are uneven, so that a
 * later copy of this content meets some of the places that were searched. It may leave the cursor
 * past the end of the content: every caller tests the position before it searches again. */
HZ_INLINE void hz_skip_if_idle(hz_cursor *at, const hz_matches *matches)
{
    size_t idle = at->position - matches->ends[at->count];
    if (idle > HZ_PATIENCE)
        at->position += hz_min(idle / HZ_SKIP_DIVISOR, HZ_MAX_SKIP) +
                        ((uint32_t)at->position * 0x9E3779B1u >> 26);
}

#endif

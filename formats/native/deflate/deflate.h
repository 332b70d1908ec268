/* Recompression of deflate streams. docs/format-deflate.md has the format.
 *
 *     split:   find the streams of a file, and inflate them only to choose where its parts end
 *     recode:  inflate a part, guess the tokens of each stream, and note the wrong guesses
 *     rebuild: guess again, correct, and write the very same bits
 *
 * Nothing here allocates. A workspace needs malloc's alignment, and may hold any bytes. */
#ifndef HZ_DEFLATE_H
#define HZ_DEFLATE_H

#include "inflate.h"
#include "models.h"

/* The least room holds a window or the longest header, and some content. */
#define HZ_DEFLATE_ROOM_MIN (48 << 10)
#define HZ_DEFLATE_ROOM_MAX (64 << 20)
#define HZ_DEFLATE_SPANS_MAX 16384

/* A stream, or as much of one as lies within a part. */
typedef struct {
    uint32_t start, size;  /* in the part's original bytes */
    uint32_t content_size; /* at most this much inflates from them */
    hz_deflate_hint hint;
    bool is_resumed; /* it began before the part */
} hz_deflate_span;

/* The most bytes of recipe that a span may need. One that needs more stays as it is: compressed,
 * the recipe would take about a sixth of its size, which is all that hz gains on much data. */
HZ_INLINE size_t hz_deflate_recipe_limit(const hz_deflate_span *span)
{
    return 64 + span->size / 3 + (span->is_resumed ? HZ_DEFLATE_HEADER_MAX : 0);
}

/* What the splitter has learnt of a part. */
typedef struct {
    size_t size;  /* of the original bytes */
    size_t bound; /* on the size of the recoded ones */
    /* Where a resumed span starts: */
    hz_deflate_place place;
    uint32_t skipped_bits; /* of its first byte */
    uint32_t window_size;
    uint32_t span_count;
    hz_deflate_span spans[]; /* the window follows the last of them */
} hz_deflate_cut;

HZ_INLINE size_t hz_deflate_cut_size(size_t span_count, size_t window_size)
{
    return sizeof(hz_deflate_cut) + span_count * sizeof(hz_deflate_span) + window_size;
}

#define HZ_DEFLATE_CUT_SIZE_MAX hz_deflate_cut_size(HZ_DEFLATE_SPANS_MAX, HZ_DEFLATE_WINDOW)

typedef struct {
    uint64_t taken, inflated; /* bytes of the file so far, and of its streams' content */
    bool is_in_stream;
    uint32_t skipped_bits;
    hz_deflate_hint hint;
    hz_deflate_sliding_inflater sliding;
} hz_deflate_splitter;

void hz_deflate_init_splitter(hz_deflate_splitter *splitter);

/* Takes the next part from the start of `data`: at least one byte, if there is one. Its bound is at
 * most `room`, once that is brought within its limits. `cut` has HZ_DEFLATE_CUT_SIZE_MAX bytes. */
void hz_deflate_split(hz_deflate_splitter *splitter, hz_deflate_cut *cut, const uint8_t *data,
                      size_t size, size_t room, bool is_last);

size_t hz_deflate_recode_workspace_size(const hz_deflate_cut *cut);

/* Writes at most cut->bound bytes and returns their number, or 0 if no stream is worth it. */
size_t hz_deflate_recode(uint8_t *out, const uint8_t *original, const hz_deflate_cut *cut,
                         void *workspace);

size_t hz_deflate_rebuild_workspace_size(void);

/* Fills exactly `out`, or fails. `recoded` is untrusted. */
hz_status hz_deflate_rebuild(uint8_t *out, size_t out_size, const uint8_t *recoded,
                             size_t recoded_size, void *workspace);

#endif

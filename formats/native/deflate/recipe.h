/* The layout of a recoded part, which recode.c writes and rebuild.c reads.
 *
 *     version | content size | content | window size, lead bits, section sizes | sections */
#ifndef HZ_DEFLATE_RECIPE_H
#define HZ_DEFLATE_RECIPE_H

#include "../common.h"

#define HZ_DEFLATE_VERSION 0
#define HZ_DEFLATE_CONTENT_OFFSET 5
#define HZ_DEFLATE_CONTENT_MAX (1 << 27)

/* Numbers of one kind stand together, so that each kind gets a Huffman table that suits it. */
enum {
    HZ_DEFLATE_GAPS,        /* the bytes outside the streams */
    HZ_DEFLATE_STREAMS,     /* where the streams lie, their models and their blocks */
    HZ_DEFLATE_RUNS,        /* how many guesses are right before each wrong one */
    HZ_DEFLATE_CORRECTIONS, /* the token that stands in place of a wrong guess */
    HZ_DEFLATE_DISTANCES,   /* its distance, where that is not the nearest possible */
    HZ_DEFLATE_SECTIONS,
};

/* The most that a part takes apart from its content and its sections. */
#define HZ_DEFLATE_PART_OVERHEAD \
    (HZ_DEFLATE_CONTENT_OFFSET + (2 + HZ_DEFLATE_SECTIONS) * HZ_VARINT_MAX_BYTES)

/* The first number of a block: one kind, and any of the flags. */
enum {
    HZ_DEFLATE_STORED = 0,
    HZ_DEFLATE_PREDICTED = 1, /* its header is the one that zlib would write */
    HZ_DEFLATE_VERBATIM = 2,  /* its header is in the recipe */
    HZ_DEFLATE_KIND_MASK = 3,
    HZ_DEFLATE_FINAL = 4,
    HZ_DEFLATE_RESUMED = 8, /* its header lies before the part */
    HZ_DEFLATE_CUT = 16,    /* its end lies after the part, or is missing */
    HZ_DEFLATE_BLOCK_MAX = 31,
};

/* A section that is being written. Past its capacity it only counts. */
typedef struct {
    uint8_t *bytes;
    size_t size, capacity;
} hz_deflate_sink;

HZ_INLINE void hz_deflate_put_bytes(hz_deflate_sink *sink, const uint8_t *bytes, size_t count)
{
    if (sink->size + count <= sink->capacity)
        memcpy(sink->bytes + sink->size, bytes, count);
    sink->size += count;
}

HZ_INLINE void hz_deflate_put(hz_deflate_sink *sink, size_t number)
{
    for (bool has_more = true; has_more; number >>= 7) {
        has_more = number >= 0x80;
        uint8_t byte = (uint8_t)((number & 0x7F) | (size_t)has_more << 7);
        hz_deflate_put_bytes(sink, &byte, 1);
    }
}

/* A section that is being read. */
typedef struct {
    const uint8_t *next, *end;
} hz_deflate_source;

HZ_INLINE size_t hz_deflate_left(const hz_deflate_source *source)
{
    return (size_t)(source->end - source->next);
}

/* Reads a number that must be at most `most`. */
HZ_INLINE hz_status hz_deflate_get(hz_deflate_source *source, uint32_t *number, size_t most)
{
    HZ_TRY(hz_get_varint(&source->next, source->end, number));
    return *number <= most ? HZ_OK : HZ_MALFORMED;
}

#endif

/* What the model writes and reads: a list of tokens for each context, and one string of raw bits.
 * A list is coded in chunks, so only the current chunk of each is in memory. */
#ifndef HZ_JPEG_LISTS_H
#define HZ_JPEG_LISTS_H

#include "grouping.h"

/* The steps in which an estimate picks its list. */
#define HZ_JPEG_LEVELS 32

/* The steps of how far an edge's prediction stands out from its estimate. */
#define HZ_JPEG_TRUSTS 4

#define HZ_JPEG_EXTENTS 15
#define HZ_JPEG_MAGNITUDE_TOKENS 24

/* The first list of each kind. */
enum {
    HZ_JPEG_EXTENT_LISTS = 0,
    HZ_JPEG_INNER_LISTS = HZ_JPEG_EXTENT_LISTS + 2 * HZ_JPEG_EXTENTS,
    HZ_JPEG_EDGE_LISTS = HZ_JPEG_INNER_LISTS + HZ_JPEG_LEVELS,
    HZ_JPEG_DC_LISTS = HZ_JPEG_EDGE_LISTS + HZ_JPEG_LEVELS * HZ_JPEG_TRUSTS,
    HZ_JPEG_LISTS = HZ_JPEG_DC_LISTS + HZ_JPEG_LEVELS,
};

typedef struct {
    uint8_t *next, *end; /* within the chunk */
} hz_jpeg_cursor;

typedef struct {
    hz_jpeg_cursor cursors[HZ_JPEG_LISTS];
    hz_jpeg_buffer chunks[HZ_JPEG_LISTS];
    uint8_t *workspace;
    uint8_t spare; /* where a cursor points after a fault, so that the model need not ask */
    hz_status status;

    hz_jpeg_buffer written[HZ_JPEG_LISTS], raw;
    hz_jpeg_bit_writer raw_out; /* the bits that it holds follow `raw` */

    hz_jpeg_input unread[HZ_JPEG_LISTS];
    hz_bit_reader raw_in;
} hz_jpeg_lists;

/* `lists` starts as all zeros, and is freed even if this fails. */
hz_status hz_jpeg_start_lists(hz_jpeg_lists *lists);
void hz_jpeg_free_lists(hz_jpeg_lists *lists);

/* Enlarges the chunk of a list, or codes it if it is full. */
void hz_jpeg_make_room(hz_jpeg_lists *lists, size_t list);

/* Appends the raw bits and all the lists to `out`. */
void hz_jpeg_write_lists(hz_jpeg_lists *lists, hz_jpeg_buffer *out);

/* Finds the raw bits and all the lists in `in`. */
hz_status hz_jpeg_open_lists(hz_jpeg_lists *lists, hz_jpeg_input *in);

/* Decodes the next chunk of a list. On a fault it sets `status`, and gives zeros. */
void hz_jpeg_load_chunk(hz_jpeg_lists *lists, size_t list);

/* Whether all tokens and raw bits have been taken, and no more. */
bool hz_jpeg_lists_are_spent(const hz_jpeg_lists *lists);

HZ_INLINE void hz_jpeg_put_token(hz_jpeg_lists *lists, size_t list, unsigned token)
{
    hz_jpeg_cursor *cursor = &lists->cursors[list];
    if (HZ_UNLIKELY(cursor->next == cursor->end))
        hz_jpeg_make_room(lists, list);
    *cursor->next++ = (uint8_t)token;
}

/* The result is one that a list of this kind may hold. */
HZ_INLINE unsigned hz_jpeg_take_token(hz_jpeg_lists *lists, size_t list)
{
    hz_jpeg_cursor *cursor = &lists->cursors[list];
    if (HZ_UNLIKELY(cursor->next == cursor->end))
        hz_jpeg_load_chunk(lists, list);
    return *cursor->next++;
}

/* `width` may be 0. */
HZ_INLINE uint32_t hz_jpeg_take_raw(hz_bit_reader *raw, unsigned width)
{
    uint64_t window = hz_peek_bits(raw);
    raw->position += width;
    return (uint32_t)(window >> 1 >> (63 - width));
}

#endif

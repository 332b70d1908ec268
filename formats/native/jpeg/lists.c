#include "lists.h"

hz_status hz_jpeg_start_lists(hz_jpeg_lists *lists)
{
    lists->workspace = malloc(HZ_JPEG_GROUPING_WORKSPACE);
    return lists->workspace ? HZ_OK : HZ_JPEG_NO_MEMORY;
}

void hz_jpeg_free_lists(hz_jpeg_lists *lists)
{
    for (size_t list = 0; list < HZ_JPEG_LISTS; list++) {
        free(lists->chunks[list].bytes);
        free(lists->written[list].bytes);
    }
    free(lists->raw.bytes);
    free(lists->workspace);
}

static void point_at_spare(hz_jpeg_lists *lists, size_t list)
{
    lists->cursors[list] = (hz_jpeg_cursor){&lists->spare, &lists->spare + 1};
}

static void encode_chunk(hz_jpeg_lists *lists, size_t list, size_t count)
{
    hz_jpeg_append_varint(&lists->written[list], count);
    hz_jpeg_encode_chunk(&lists->written[list], lists->chunks[list].bytes, count, lists->workspace);
}

void hz_jpeg_make_room(hz_jpeg_lists *lists, size_t list)
{
    hz_jpeg_buffer *chunk = &lists->chunks[list];
    if (chunk->size == HZ_JPEG_CHUNK_MAX) {
        encode_chunk(lists, list, chunk->size);
        chunk->size = 0;
    }
    size_t room = hz_min(chunk->size + 1024, HZ_JPEG_CHUNK_MAX - chunk->size);
    uint8_t *next = lists->status == HZ_OK ? hz_jpeg_reserve(chunk, room) : NULL;
    if (next) {
        lists->cursors[list] = (hz_jpeg_cursor){next, next + room};
        chunk->size += room;
    } else {
        lists->status = HZ_JPEG_NO_MEMORY;
        point_at_spare(lists, list);
    }
}

void hz_jpeg_write_lists(hz_jpeg_lists *lists, hz_jpeg_buffer *out)
{
    uint8_t last = (uint8_t)(lists->raw_out.held << (8 - lists->raw_out.count));
    hz_jpeg_append(&lists->raw, &last, lists->raw_out.count > 0);
    hz_jpeg_append_section(out, &lists->raw);
    out->failed |= lists->status != HZ_OK;
    for (size_t list = 0; list < HZ_JPEG_LISTS && !out->failed; list++) {
        const uint8_t *end = lists->cursors[list].next;
        if (end)
            encode_chunk(lists, list, (size_t)(end - lists->chunks[list].bytes));
        hz_jpeg_append_section(out, &lists->written[list]);
    }
}

hz_status hz_jpeg_open_lists(hz_jpeg_lists *lists, hz_jpeg_input *in)
{
    hz_jpeg_input bits;
    HZ_TRY(hz_jpeg_take_section(in, &bits));
    lists->raw_in = (hz_bit_reader){bits.next, hz_jpeg_left(&bits), 0};
    for (size_t list = 0; list < HZ_JPEG_LISTS; list++)
        HZ_TRY(hz_jpeg_take_section(in, &lists->unread[list]));
    return HZ_OK;
}

static size_t token_limit(size_t list)
{
    if (list < HZ_JPEG_INNER_LISTS)
        return HZ_JPEG_EXTENTS;
    return list < HZ_JPEG_EDGE_LISTS ? HZ_JPEG_MAGNITUDE_TOKENS : 2 * HZ_JPEG_MAGNITUDE_TOKENS - 1;
}

static hz_status decode_chunk(hz_jpeg_lists *lists, size_t list)
{
    hz_jpeg_input *in = &lists->unread[list];
    uint32_t count;
    HZ_TRY(hz_jpeg_take_varint(in, &count));
    if (count == 0 || count > HZ_JPEG_CHUNK_MAX)
        return HZ_MALFORMED;
    uint8_t *chunk = hz_jpeg_reserve(&lists->chunks[list], count + HZ_JPEG_CHUNK_SLACK);
    if (!chunk)
        return HZ_JPEG_NO_MEMORY;
    lists->cursors[list] = (hz_jpeg_cursor){chunk, chunk + count};
    return hz_jpeg_decode_chunk(chunk, count, token_limit(list), in, lists->workspace);
}

void hz_jpeg_load_chunk(hz_jpeg_lists *lists, size_t list)
{
    if (lists->status == HZ_OK)
        lists->status = decode_chunk(lists, list);
    if (lists->status != HZ_OK)
        point_at_spare(lists, list);
}

bool hz_jpeg_lists_are_spent(const hz_jpeg_lists *lists)
{
    for (size_t list = 0; list < HZ_JPEG_LISTS; list++)
        if (lists->cursors[list].next != lists->cursors[list].end ||
            hz_jpeg_left(&lists->unread[list]) > 0)
            return false;
    return (lists->raw_in.position + 7) / 8 == lists->raw_in.size;
}

/* Decodes a transformed block: first all its parts, and then its content from them.
 *
 * The scratch memory is a stack. A block takes its list of parts and their bytes from it, and lends
 * the rest to a BWT block within a part, and after that to its transform. */
#include "transformed_decode.h"

#include "transform_table.h"

_Static_assert(HZ_PARTS_MAX * sizeof(hz_part) % HZ_WORKSPACE_ALIGNMENT == 0, "parts are aligned");

static size_t parts_capacity(size_t size)
{
    return HZ_PARTS_MAX * sizeof(hz_part) + hz_aligned(hz_parts_total_max(size) + HZ_PART_SLACK);
}

static size_t scratch_for_kind(hz_block_kind kind, size_t size)
{
    const hz_transform *transform = hz_transforms[kind];
    if (!transform)
        return 0;
    size = hz_min(size, transform->size_max);
    size_t nested =
        kind == HZ_BWT_BLOCK ? 0 : scratch_for_kind(HZ_BWT_BLOCK, hz_part_size_max(size));
    return parts_capacity(size) + hz_max(nested, transform->decoder_workspace_size(size));
}

size_t hz_decoder_scratch_size(size_t content_size)
{
    size_t most = 0;
    for (unsigned kind = 0; kind < HZ_BLOCK_KINDS; kind++)
        most = hz_max(most, scratch_for_kind((hz_block_kind)kind, content_size));
    return most;
}

/* A part that is one stored stream is used where it lies in the frame, if the slack is there. */
static bool take_stored_part(hz_block_decoder *decoder, hz_part *part)
{
    const uint8_t *next = decoder->in_next, *end = decoder->in_end;
    uint32_t size;
    if ((size_t)(end - next) < 2 + HZ_VARINT_MAX_BYTES + part->size + HZ_PART_SLACK ||
        *next++ != HZ_PLAIN_BLOCK || hz_get_varint(&next, end, &size) != HZ_OK ||
        size != part->size || size > HZ_STREAM_MAX || *next++ != HZ_STORED_STREAM)
        return false;
    part->bytes = next;
    decoder->in_next = next + size;
    return true;
}

static hz_status read_parts(hz_block_decoder *decoder, hz_part *parts, size_t count,
                            size_t block_size)
{
    uint8_t *free_bytes = (uint8_t *)(parts + HZ_PARTS_MAX);
    size_t total_left = hz_parts_total_max(block_size);
    for (hz_part *part = parts; part < parts + count; part++) {
        uint32_t size;
        HZ_TRY(hz_read_size(decoder, &size, hz_min(hz_part_size_max(block_size), total_left)));
        total_left -= size;
        *part = (hz_part){free_bytes, size};
        if (size == 0 || take_stored_part(decoder, part))
            continue;
        HZ_TRY(hz_decode_blocks(decoder, free_bytes, size));
        free_bytes += size;
    }
    return HZ_OK;
}

/* Decodes the rest of a transformed block to content_next, where its `size` bytes fit. */
static hz_status decode_transformed(hz_block_decoder *decoder, hz_block_kind kind, size_t size)
{
    const hz_transform *transform = hz_transforms[kind];
    /* The nesting ends because a part allows fewer kinds than the content around it. */
    hz_block_kind within = decoder->within;
    if (within != HZ_PLAIN_BLOCK && (kind != HZ_BWT_BLOCK || within == HZ_BWT_BLOCK))
        return HZ_MALFORMED;
    if (size > transform->size_max)
        return HZ_MALFORMED;
    uint32_t part_count;
    HZ_TRY(hz_read_size(decoder, &part_count, HZ_PARTS_MAX));
    if (part_count == 0)
        return HZ_MALFORMED;
    if (!decoder->scratch)
        return HZ_NEEDS_WORKSPACE;

    uint8_t *content = decoder->content, *out = decoder->content_next, *end = decoder->content_end;
    hz_recent recent = decoder->recent;
    hz_part *parts = (hz_part *)decoder->scratch;
    /* The transform starts at one place for all blocks, so that it touches the same pages. */
    decoder->scratch += parts_capacity(hz_min((size_t)(end - content), transform->size_max));
    decoder->within = kind;
    HZ_TRY(read_parts(decoder, parts, part_count, size));
    HZ_TRY(transform->decode(out, size, parts, part_count, decoder->scratch));
    decoder->within = within;
    decoder->scratch = (uint8_t *)parts;
    decoder->recent = recent;
    decoder->content = content;
    decoder->content_next = out + size;
    decoder->content_end = end;
    return HZ_OK;
}

static hz_status decode_block(hz_block_decoder *decoder)
{
    if (decoder->in_next == decoder->in_end)
        return HZ_TRUNCATED;
    uint8_t kind = *decoder->in_next++;
    if (kind >= HZ_BLOCK_KINDS)
        return HZ_UNKNOWN_KIND;
    uint32_t size;
    HZ_TRY(hz_read_size(decoder, &size, (size_t)(decoder->content_end - decoder->content_next)));
    if (size == 0)
        return HZ_MALFORMED;
    if (kind == HZ_PLAIN_BLOCK)
        return hz_decode_plain_block(decoder, size);
    if (kind == HZ_MATCH_BLOCK)
        return hz_decode_match_block(decoder, size);
    return decode_transformed(decoder, (hz_block_kind)kind, size);
}

hz_status hz_decode_blocks(hz_block_decoder *decoder, uint8_t *content, size_t size)
{
    decoder->content = decoder->content_next = content;
    decoder->content_end = content + size;
    decoder->recent = HZ_RECENT_AT_START;
    while (decoder->content_next < decoder->content_end)
        HZ_TRY(decode_block(decoder));
    return HZ_OK;
}

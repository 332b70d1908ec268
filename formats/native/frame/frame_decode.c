/* Decodes a frame: reads the list of filters, decodes the blocks, and undoes the filters. */
#include "../transforms/filter.h"
#include "frame.h"
#include "transformed_decode.h"

size_t hz_decoder_workspace_size(size_t content_size)
{
    size_t scratch = content_size ? hz_decoder_scratch_size(content_size) : 0;
    return hz_aligned(sizeof(hz_block_decoder)) + scratch;
}

/* Reads the filter that follows one which ended at `previous_end`. */
static hz_status read_filter(hz_block_decoder *decoder, hz_filter *filter, uint32_t previous_end,
                             size_t content_size)
{
    if (decoder->in_next == decoder->in_end)
        return HZ_TRUNCATED;
    uint8_t kind = *decoder->in_next++;
    if (kind >= HZ_FILTER_KINDS)
        return HZ_UNKNOWN_KIND;
    uint32_t gap, size;
    HZ_TRY(hz_get_varint(&decoder->in_next, decoder->in_end, &gap));
    HZ_TRY(hz_get_varint(&decoder->in_next, decoder->in_end, &size));
    /* Two varints and an end within the content are too small to wrap. */
    *filter = (hz_filter){(hz_filter_kind)kind, previous_end + gap, previous_end + gap + size};
    return filter->end <= content_size ? HZ_OK : HZ_MALFORMED;
}

hz_status hz_frame_decode(uint8_t *content, size_t content_size, const uint8_t *frame,
                          size_t frame_size, void *workspace, size_t workspace_size)
{
    if (content_size == 0 || content_size > HZ_FRAME_MAX)
        return content_size == 0 && frame_size == 0 ? HZ_OK : HZ_MALFORMED;
    if (frame_size == 0)
        return HZ_TRUNCATED;
    hz_block_decoder *decoder = workspace;
    decoder->in_next = frame;
    decoder->in_end = frame + frame_size;
    decoder->within = HZ_PLAIN_BLOCK;
    bool has_scratch = workspace_size >= hz_decoder_workspace_size(content_size);
    decoder->scratch = has_scratch ? (uint8_t *)workspace + hz_aligned(sizeof *decoder) : NULL;

    hz_filter filters[HZ_FILTERS_MAX];
    size_t filter_count = *decoder->in_next++;
    for (size_t index = 0; index < filter_count; index++)
        HZ_TRY(read_filter(decoder, &filters[index], index ? filters[index - 1].end : 0,
                           content_size));
    HZ_TRY(hz_decode_blocks(decoder, content, content_size));
    if (decoder->in_next != decoder->in_end)
        return HZ_MALFORMED;
    for (size_t index = 0; index < filter_count; index++)
        hz_undo_filter(content, filters[index]);
    return HZ_OK;
}

#include "block_decode.h"
#include "../transforms/filter.h"
#include "frame.h"

size_t hz_decoder_workspace_size(void) { return sizeof(hz_block_decoder); }

/* Reads the filter that follows one which ended at `previous_end`. */
static hz_status read_filter(hz_block_decoder *decoder, hz_filter *filter, uint32_t previous_end)
{
    if (decoder->in_next == decoder->in_end)
        return HZ_TRUNCATED;
    uint8_t kind = *decoder->in_next++;
    if (kind >= HZ_FILTER_KINDS)
        return HZ_UNKNOWN_KIND;
    uint32_t gap, size;
    hz_status status = hz_get_varint(&decoder->in_next, decoder->in_end, &gap);
    if (status == HZ_OK)
        status = hz_get_varint(&decoder->in_next, decoder->in_end, &size);
    if (status != HZ_OK)
        return status;
    *filter = (hz_filter){(hz_filter_kind)kind, previous_end + gap, previous_end + gap + size};
    return filter->end <= (size_t)(decoder->content_end - decoder->content) ? HZ_OK : HZ_MALFORMED;
}

hz_status hz_frame_decode(uint8_t *content, size_t content_size, const uint8_t *frame,
                          size_t frame_size, void *workspace)
{
    if (content_size == 0 || content_size > HZ_FRAME_MAX)
        return content_size == 0 && frame_size == 0 ? HZ_OK : HZ_MALFORMED;
    if (frame_size == 0)
        return HZ_TRUNCATED;
    hz_block_decoder *decoder = workspace;
    decoder->in_next = frame;
    decoder->in_end = frame + frame_size;
    decoder->content = decoder->content_next = content;
    decoder->content_end = content + content_size;
    decoder->recent = HZ_RECENT_AT_START;

    hz_filter filters[HZ_FILTERS_MAX];
    size_t filter_count = *decoder->in_next++;
    hz_status status = HZ_OK;
    for (size_t index = 0; index < filter_count && status == HZ_OK; index++)
        status = read_filter(decoder, &filters[index], index ? filters[index - 1].end : 0);
    while (decoder->content_next < decoder->content_end && status == HZ_OK)
        status = hz_decode_block(decoder);
    if (status != HZ_OK)
        return status;
    if (decoder->in_next != decoder->in_end)
        return HZ_MALFORMED;
    for (size_t index = 0; index < filter_count; index++)
        hz_undo_filter(content, filters[index]);
    return HZ_OK;
}

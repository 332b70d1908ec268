/* Writes and reads a recoded block: a header, and then the parts of a columns block. */
#include "recoded.h"

#include "columns.h"
#include "recoding.h"

/* The header's fields. With UTF-16, the odd bytes from both ends of the range follow them. */
enum { ENCODING, LINE_END, LEAD, TEXT_SIZE, FIELDS_SIZE = TEXT_SIZE + 4 };

enum { LAYOUT_SAMPLE = 2048 }; /* units */

/* The text follows the memory of the columns, which so touch the pages that they always do. */
static size_t text_offset(void)
{
    return hz_aligned(hz_columns_transform.encoder_workspace_size(HZ_COLUMNS_BLOCK_MAX, 0));
}

static size_t encoder_size(size_t size, size_t lz77_size)
{
    (void)lz77_size;
    return size < HZ_RECORDS_MIN ? 0 : text_offset() + size / 2 * 3 + 1;
}

static bool encode(hz_part_writer *writer, const uint8_t *range, size_t size, uint32_t hints,
                   void *workspace)
{
    uint8_t *text = (uint8_t *)workspace + text_offset();
    uint8_t header[FIELDS_SIZE + 2] = {[LINE_END] = hz_line_end_of(hints)};
    size_t text_size = size, header_size = FIELDS_SIZE;
    if (hints & HZ_IN_UTF16) {
        hz_unit_layout layout = hz_guess_unit_layout(range + size / 4 * 2, LAYOUT_SAMPLE);
        size_t count = (size - layout.lead) / 2;
        header[ENCODING] = (uint8_t)layout.encoding;
        header[LEAD] = (uint8_t)layout.lead;
        if (layout.lead)
            header[header_size++] = range[0];
        if (layout.lead + 2 * count < size)
            header[header_size++] = range[size - 1];
        text_size =
            (size_t)(hz_narrow_units(text, range + layout.lead, count, layout.encoding) - text);
    } else {
        memcpy(text, range, size);
    }
    if (text_size < HZ_RECORDS_MIN || text_size > size)
        return false;
    hz_swap_line_ends(text, text_size, header[LINE_END]);
    hz_store32(header + TEXT_SIZE, (uint32_t)text_size);
    hz_put_part(writer, header, header_size, HZ_STORED);
    return hz_columns_transform.encode(writer, text, text_size, hints & ~HZ_RECODING, workspace);
}

static size_t decoder_size(size_t size) { return hz_aligned(hz_columns_decoder_size(size)) + size; }

static hz_status decode(uint8_t *out, size_t size, const hz_part *parts, size_t part_count,
                        void *workspace)
{
    if (parts[0].size < FIELDS_SIZE)
        return HZ_MALFORMED;
    const uint8_t *header = parts[0].bytes, *odd = header + FIELDS_SIZE;
    if (header[ENCODING] >= HZ_ENCODINGS)
        return HZ_UNKNOWN_KIND;
    hz_encoding encoding = (hz_encoding)header[ENCODING];
    size_t odd_size = parts[0].size - FIELDS_SIZE, lead = header[LEAD];
    size_t text_size = hz_load32(header + TEXT_SIZE);
    if (part_count < 2 || lead > odd_size || odd_size > size || text_size == 0 || text_size > size)
        return HZ_MALFORMED;
    size_t coded_size = size - odd_size; /* of the text, as it was saved */
    if (encoding == HZ_BYTES ? coded_size != text_size : coded_size % 2 != 0)
        return HZ_MALFORMED;

    uint8_t *text = encoding == HZ_BYTES
                        ? out + lead
                        : (uint8_t *)workspace + hz_aligned(hz_columns_decoder_size(size));
    HZ_TRY(hz_decode_columns(text, text_size, parts + 1, part_count - 1, workspace));
    hz_swap_line_ends(text, text_size, header[LINE_END]);
    if (encoding != HZ_BYTES &&
        !hz_widen_units(out + lead, coded_size / 2, text, text_size, encoding))
        return HZ_MALFORMED;
    memcpy(out, odd, lead);
    memcpy(out + lead + coded_size, odd + lead, odd_size - lead);
    return HZ_OK;
}

const hz_transform hz_recoded_transform = {
    .size_max = HZ_COLUMNS_BLOCK_MAX,
    .find = hz_find_recoded_records,
    .encode = encode,
    .decode = decode,
    .encoder_workspace_size = encoder_size,
    .decoder_workspace_size = decoder_size,
};

/* Reads the header of a block with Huffman codes (RFC 1951, sections 3.2.6 and 3.2.7). */
#include "header.h"

const uint8_t hz_deflate_precode_order[HZ_DEFLATE_PRECODE_SYMBOLS] = {
    16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15};

static void set_fixed_lengths(hz_deflate_header *header)
{
    memset(header->litlen_lengths, 8, HZ_DEFLATE_LITLEN_SYMBOLS);
    memset(header->litlen_lengths + 144, 9, 256 - 144);
    memset(header->litlen_lengths + 256, 7, 280 - 256);
    memset(header->distance_lengths, 5, HZ_DEFLATE_DISTANCE_SYMBOLS);
}

static bool read_precode(hz_deflate_table *precode, hz_deflate_reader *in)
{
    uint8_t lengths[HZ_DEFLATE_PRECODE_SYMBOLS] = {0};
    unsigned listed = 4 + hz_deflate_read(in, 4);
    for (unsigned index = 0; index < listed; index++)
        lengths[hz_deflate_precode_order[index]] = (uint8_t)hz_deflate_read(in, 3);
    if (!hz_deflate_is_prefix_code(lengths, HZ_DEFLATE_PRECODE_SYMBOLS))
        return false;
    hz_deflate_build_table(precode, HZ_DEFLATE_PRECODE_BITS, HZ_DEFLATE_PRECODE, lengths,
                           HZ_DEFLATE_PRECODE_SYMBOLS);
    return true;
}

static bool read_lengths(uint8_t *lengths, unsigned count, hz_deflate_reader *in)
{
    hz_deflate_table precode;
    if (!read_precode(&precode, in))
        return false;
    for (unsigned filled = 0; filled < count;) {
        uint32_t entry = hz_deflate_look_up(&precode, HZ_DEFLATE_PRECODE_BITS, hz_deflate_peek(in));
        in->position += hz_deflate_code_length(entry);
        unsigned symbol = hz_deflate_value(entry);
        if (entry & HZ_DEFLATE_IS_INVALID || (symbol == 16 && !filled))
            return false;
        if (symbol < 16) {
            lengths[filled++] = (uint8_t)symbol;
            continue;
        }
        unsigned run = symbol == 18 ? 11 + hz_deflate_read(in, 7)
                                    : 3 + hz_deflate_read(in, symbol == 16 ? 2 : 3);
        if (run > count - filled)
            return false;
        memset(lengths + filled, symbol == 16 ? lengths[filled - 1] : 0, run);
        filled += run;
    }
    return true;
}

static bool read_dynamic_lengths(hz_deflate_header *header, hz_deflate_reader *in)
{
    uint8_t lengths[HZ_DEFLATE_LITLEN_SYMBOLS + HZ_DEFLATE_DISTANCE_SYMBOLS];
    unsigned litlen_count = 257 + hz_deflate_read(in, 5);
    unsigned distance_count = 1 + hz_deflate_read(in, 5);
    if (!read_lengths(lengths, litlen_count + distance_count, in))
        return false;
    memset(header->litlen_lengths, 0, HZ_DEFLATE_LITLEN_SYMBOLS);
    memset(header->distance_lengths, 0, HZ_DEFLATE_DISTANCE_SYMBOLS);
    memcpy(header->litlen_lengths, lengths, litlen_count);
    memcpy(header->distance_lengths, lengths + litlen_count, distance_count);
    return lengths[HZ_DEFLATE_END_OF_BLOCK] &&
           hz_deflate_is_prefix_code(header->litlen_lengths, litlen_count) &&
           hz_deflate_is_prefix_code(header->distance_lengths, distance_count);
}

hz_status hz_deflate_read_header(hz_deflate_header *header, hz_deflate_reader *in)
{
    hz_deflate_reader again = *in;
    unsigned type = hz_deflate_read(in, 3) >> 1;
    bool is_valid = type == HZ_DEFLATE_TYPE_FIXED;
    if (is_valid)
        set_fixed_lengths(header);
    else if (type == HZ_DEFLATE_TYPE_DYNAMIC)
        is_valid = read_dynamic_lengths(header, in);
    if (hz_deflate_overran(in))
        return HZ_TRUNCATED;
    if (!is_valid)
        return HZ_MALFORMED;
    header->bit_count = (uint32_t)(in->position - again.position);
    for (unsigned done = 0; done < header->bit_count; done += 8)
        header->bytes[done / 8] =
            (uint8_t)hz_deflate_read(&again, (unsigned)hz_min(8, header->bit_count - done));
    return HZ_OK;
}

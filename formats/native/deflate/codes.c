/* Canonical Huffman codes, and the tables that decode them. */
#include "codes.h"

static uint32_t reversed(uint32_t code, unsigned length)
{
    code = (code & 0x5555) << 1 | (code >> 1 & 0x5555);
    code = (code & 0x3333) << 2 | (code >> 2 & 0x3333);
    code = (code & 0x0F0F) << 4 | (code >> 4 & 0x0F0F);
    return (uint32_t)__builtin_bswap16((uint16_t)code) >> (16 - length);
}

static void count_lengths(uint32_t *counts, const uint8_t *lengths, unsigned count)
{
    memset(counts, 0, (HZ_DEFLATE_CODE_BITS + 1) * sizeof *counts);
    for (unsigned symbol = 0; symbol < count; symbol++)
        if (lengths[symbol])
            counts[lengths[symbol]]++;
}

bool hz_deflate_is_prefix_code(const uint8_t *lengths, unsigned count)
{
    uint32_t claimed = 0;
    for (unsigned symbol = 0; symbol < count; symbol++)
        claimed += lengths[symbol] ? 1u << (HZ_DEFLATE_CODE_BITS - lengths[symbol]) : 0;
    return claimed <= 1u << HZ_DEFLATE_CODE_BITS;
}

void hz_deflate_assign_codes(uint16_t *codes, const uint8_t *lengths, unsigned count)
{
    uint32_t counts[HZ_DEFLATE_CODE_BITS + 1], next[HZ_DEFLATE_CODE_BITS + 1] = {0};
    count_lengths(counts, lengths, count);
    for (unsigned length = 1; length <= HZ_DEFLATE_CODE_BITS; length++)
        next[length] = 2 * (next[length - 1] + counts[length - 1]);
    for (unsigned symbol = 0; symbol < count; symbol++) {
        unsigned length = lengths[symbol];
        codes[symbol] = length ? (uint16_t)reversed(next[length]++, length) : 0;
    }
}

static uint32_t litlen_meaning(unsigned symbol, bool is_64)
{
    if (symbol < HZ_DEFLATE_END_OF_BLOCK)
        return symbol << 16 | HZ_DEFLATE_IS_LITERAL;
    if (symbol == HZ_DEFLATE_END_OF_BLOCK)
        return HZ_DEFLATE_IS_END;
    if (symbol > 285)
        return HZ_DEFLATE_IS_INVALID;
    if (symbol == 285)
        return is_64 ? HZ_DEFLATE_SHORTEST << 16 | 16 << 8 : HZ_DEFLATE_LONGEST << 16;
    unsigned index = symbol - 257, bits = index < 8 ? 0 : index / 4 - 1;
    return (HZ_DEFLATE_SHORTEST + ((index - 4 * bits) << bits)) << 16 | bits << 8;
}

static uint32_t distance_meaning(unsigned symbol, bool is_64)
{
    if (symbol >= 30 && !is_64)
        return HZ_DEFLATE_IS_INVALID;
    unsigned bits = symbol < 4 ? 0 : symbol / 2 - 1;
    return (1 + ((symbol - 2 * bits) << bits)) << 16 | bits << 8;
}

static uint32_t meaning(hz_deflate_alphabet alphabet, unsigned symbol)
{
    if (alphabet == HZ_DEFLATE_PRECODE)
        return symbol << 16;
    if (alphabet == HZ_DEFLATE_LITLEN || alphabet == HZ_DEFLATE_LITLEN_64)
        return litlen_meaning(symbol, alphabet == HZ_DEFLATE_LITLEN_64);
    return distance_meaning(symbol, alphabet == HZ_DEFLATE_DISTANCE_64);
}

void hz_deflate_build_table(hz_deflate_table *table, unsigned root, hz_deflate_alphabet alphabet,
                            const uint8_t *lengths, unsigned count)
{
    uint32_t counts[HZ_DEFLATE_CODE_BITS + 1];
    count_lengths(counts, lengths, count);
    table->end_code[0] = table->end_index[0] = 0;
    for (unsigned length = 1; length <= HZ_DEFLATE_CODE_BITS; length++) {
        table->end_code[length] = 2 * table->end_code[length - 1] + counts[length];
        /* This is the start as yet. The next loop moves it to the end. */
        table->end_index[length] = table->end_index[length - 1] + counts[length - 1];
    }
    for (unsigned symbol = 0; symbol < count; symbol++) {
        unsigned length = lengths[symbol];
        if (length)
            table->by_code[table->end_index[length]++] = meaning(alphabet, symbol) | length;
    }
    /* The table doubles for each length, which repeats the entries of the shorter codes. */
    table->short_codes[0] = 0;
    const uint32_t *entry = table->by_code;
    for (unsigned length = 1; length <= root; length++) {
        size_t half = (size_t)1 << (length - 1);
        memcpy(table->short_codes + half, table->short_codes, half * sizeof *entry);
        uint32_t end = table->end_code[length];
        for (uint32_t code = end - counts[length]; code < end; code++)
            table->short_codes[reversed(code, length)] = *entry++;
    }
}

uint32_t hz_deflate_look_up_long(const hz_deflate_table *table, unsigned root, uint64_t bits)
{
    uint32_t longest = reversed((uint32_t)bits & 0x7FFF, HZ_DEFLATE_CODE_BITS);
    for (unsigned length = root + 1; length <= HZ_DEFLATE_CODE_BITS; length++) {
        uint32_t code = longest >> (HZ_DEFLATE_CODE_BITS - length);
        if (code < table->end_code[length])
            return table->by_code[table->end_index[length] - (table->end_code[length] - code)];
    }
    return HZ_DEFLATE_IS_INVALID | HZ_DEFLATE_CODE_BITS;
}

#include "huffman.h"

size_t hz_code_lengths(uint8_t lengths[HZ_SYMBOLS], const uint32_t counts[HZ_SYMBOLS],
                       unsigned limit)
{
    uint32_t keys[HZ_SYMBOLS], weights[2][2 * HZ_SYMBOLS];
    bool is_leaf[HZ_MAX_CODE_LENGTH][2 * HZ_SYMBOLS];
    size_t used = 0, items = 0, bits = 0;
    memset(lengths, 0, HZ_SYMBOLS);
    for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol++) {
        if (!counts[symbol])
            continue;
        uint32_t key = counts[symbol] << 8 | symbol;
        size_t at = used++;
        for (; at && keys[at - 1] > key; at--)
            keys[at] = keys[at - 1];
        keys[at] = key;
    }
    if (used == 0)
        return 0;
    for (unsigned level = 0; level < limit; level++) {
        const uint32_t *pair = weights[~level & 1], *end = pair + (items & ~(size_t)1);
        size_t leaf = 0;
        for (items = 0; leaf < used || pair < end; items++) {
            bool take = pair == end || (leaf < used && keys[leaf] >> 8 <= pair[0] + pair[1]);
            is_leaf[level][items] = take;
            weights[level & 1][items] = take ? keys[leaf++] >> 8 : pair[0] + pair[1];
            pair += take ? 0 : 2;
        }
    }
    items = used == 1 ? 1 : 2 * used - 2;
    for (unsigned level = limit; level--;) {
        size_t leaves = 0;
        for (size_t item = 0; item < items; item++)
            leaves += is_leaf[level][item];
        for (size_t leaf = 0; leaf < leaves; leaf++) {
            lengths[keys[leaf] & 255]++;
            bits += keys[leaf] >> 8;
        }
        items = 2 * (items - leaves);
    }
    return bits;
}

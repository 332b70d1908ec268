/* Clusters the contexts. From the busiest down, each joins the group whose code suits it best, or
 * founds a group if a code of its own saves more than its table takes. */
#include "grouping.h"

#include <stdlib.h>

enum {
    GROUP_BITS = 8 * 14,  /* the headers of a part, of its block and of its stream */
    TABLE_ENTRY_BITS = 3, /* for each symbol that a table has */
    UNSEEN_LENGTH = HZ_MAX_CODE_LENGTH + 1,
};

static uint32_t total_of(const uint32_t counts[HZ_SYMBOLS])
{
    uint32_t total = 0;
    for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++)
        total += counts[symbol];
    return total;
}

/* Returns the bits of the code's table. */
static size_t make_code(uint8_t lengths[HZ_SYMBOLS], const uint32_t counts[HZ_SYMBOLS])
{
    _Static_assert(HZ_BWT_MAX / 8 + HZ_SYMBOLS < 1 << 24, "hz_code_lengths takes such counts");
    uint32_t scaled[HZ_SYMBOLS], scale = total_of(counts) >> 24 ? 8 : 1;
    for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++)
        scaled[symbol] = (counts[symbol] + scale - 1) / scale;
    hz_code_lengths(lengths, scaled, HZ_MAX_CODE_LENGTH);
    size_t bits = GROUP_BITS;
    for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++) {
        bits += lengths[symbol] ? TABLE_ENTRY_BITS : 0;
        lengths[symbol] = lengths[symbol] ? lengths[symbol] : UNSEEN_LENGTH;
    }
    return bits;
}

static uint32_t coded_bits(const uint32_t counts[HZ_SYMBOLS], const uint8_t lengths[HZ_SYMBOLS])
{
    _Static_assert(HZ_BWT_MAX * UNSEEN_LENGTH < UINT32_MAX, "a block's bits fit");
    uint32_t bits = 0;
    for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++)
        bits += counts[symbol] * lengths[symbol];
    return bits;
}

static size_t choose_group(const hz_grouping *grouping, const uint32_t counts[HZ_SYMBOLS])
{
    uint8_t own[HZ_SYMBOLS];
    size_t best = grouping->group_count, fewest = make_code(own, counts);
    fewest = best < HZ_GROUPS_MAX ? fewest + coded_bits(counts, own) : SIZE_MAX;
    for (size_t group = 0; group < grouping->group_count; group++) {
        size_t bits = coded_bits(counts, grouping->group_lengths[group]);
        if (bits < fewest) {
            best = group;
            fewest = bits;
        }
    }
    return best;
}

static int larger_first(const void *one, const void *other)
{
    return (hz_load64(one) < hz_load64(other)) - (hz_load64(one) > hz_load64(other));
}

void hz_group_contexts(hz_grouping *grouping)
{
    uint64_t order[HZ_CONTEXTS]; /* total << 32 | context: all differ, so any qsort agrees */
    for (size_t context = 0; context < HZ_CONTEXTS; context++)
        order[context] = (uint64_t)total_of(grouping->counts[context]) << 32 | context;
    qsort(order, HZ_CONTEXTS, sizeof *order, larger_first);

    grouping->group_count = 0;
    memset(grouping->map, 0, sizeof grouping->map);
    for (size_t turn = 0; turn < HZ_CONTEXTS && order[turn] >> 32; turn++) {
        uint32_t context = (uint32_t)order[turn];
        size_t group = choose_group(grouping, grouping->counts[context]);
        uint32_t *counts = grouping->group_counts[group];
        if (group == grouping->group_count) {
            memset(counts, 0, HZ_SYMBOLS * sizeof *counts);
            grouping->group_count++;
        }
        for (size_t symbol = 0; symbol < HZ_SYMBOLS; symbol++)
            counts[symbol] += grouping->counts[context][symbol];
        make_code(grouping->group_lengths[group], counts);
        grouping->group_sizes[group] = total_of(counts);
        grouping->map[context] = (uint8_t)group;
    }
}

/* Finds optimal code lengths by Huffman's method, then package-merge if a code is too long.
 *
 * Both merge the sorted leaves with a sorted list of packages and pair the result off into new
 * packages. Huffman's method feeds on its own packages; package-merge makes one list for each
 * depth from the packages of the depth below. So they share one loop, and package-merge computes
 * only the part of each list that is needed and differs from Huffman's. */
#include "huffman.h"

/* Ends a list: heavier than any package, and two of them still add up within 32 bits. */
#define NO_ITEM ((uint32_t)1 << 30)

/* A package holds each leaf at most once for each depth, and the counts add up to below 2^24. */
_Static_assert((uint32_t)HZ_MAX_CODE_LENGTH << 24 < NO_ITEM, "no package is as heavy");

/* Each count below this has a bucket for sorting. Few symbols of a small stream can have more. */
#define HEAVY 160

typedef struct {
    uint32_t packages[HZ_SYMBOLS + 2];  /* the weight of each pair, then NO_ITEM twice */
    uint16_t leaves_before[HZ_SYMBOLS]; /* how many leaves the pairs before this one hold */
} pairing;

/* Sorts distinct keys by counting, for 16 at a time, how many are smaller. That takes
 * quadratic time, but in vectors and with no branch that depends on the keys. */
static void sort_by_rank(uint32_t *keys, size_t count)
{
    typedef uint32_t four_keys __attribute__((vector_size(16)));
    uint32_t unsorted[HZ_SYMBOLS + 16];
    memcpy(unsorted, keys, count * sizeof *keys);
    memset(unsorted + count, 0, 16 * sizeof *keys);
    for (size_t first = 0; first < count; first += 16) {
        four_keys group[4], ranks[4] = {{0}};
        memcpy(group, unsorted + first, sizeof group);
        for (size_t other = 0; other < count; other++) {
            HZ_UNROLL
            for (size_t part = 0; part < 4; part++)
                ranks[part] -= (four_keys)(group[part] > unsorted[other]); /* true is -1 */
        }
        for (size_t index = 0; index < hz_min(16, count - first); index++)
            keys[ranks[index / 4][index % 4]] = unsorted[first + index];
    }
}

/* Fills `keys` with count << 8 | symbol for the used symbols, rising. Returns their number.
 * A count fits in 24 bits, and the symbol makes the keys distinct, as sort_by_rank needs. */
static size_t sort_symbols(uint32_t keys[HZ_SYMBOLS], const uint32_t counts[HZ_SYMBOLS])
{
    uint32_t unsorted[HZ_SYMBOLS];
    size_t used = 0;
    for (uint32_t symbol = 0; symbol < HZ_SYMBOLS; symbol++) {
        unsorted[used] = counts[symbol] << 8 | symbol;
        used += counts[symbol] != 0;
    }
    uint32_t next[HEAVY + 1] = {0};
    for (size_t index = 0; index < used; index++)
        next[hz_min(unsorted[index] >> 8, HEAVY)]++;
    uint32_t light = 0;
    for (size_t bucket = 0; bucket < HEAVY; bucket++) {
        uint32_t size = next[bucket];
        next[bucket] = light;
        light += size;
    }
    next[HEAVY] = light;
    for (size_t index = 0; index < used; index++)
        keys[next[hz_min(unsorted[index] >> 8, HEAVY)]++] = unsorted[index];
    sort_by_rank(keys + light, used - light);
    return used;
}

HZ_INLINE uint32_t lighter(uint32_t a, uint32_t b) { return a < b ? a : b; }

/* Makes the pairs from `first` to before `end`. Of equal weights, a leaf goes first. */
static void pair_off(pairing *list, const uint32_t *leaves, const uint32_t *packages, size_t first,
                     size_t end)
{
    size_t leaf = list->leaves_before[first], package = 2 * first - leaf;
    for (size_t pair = first; pair < end; pair++) {
        uint32_t leaf0 = leaves[leaf], leaf1 = leaves[leaf + 1];
        uint32_t package0 = packages[package], package1 = packages[package + 1];
        list->packages[pair] = lighter(leaf0, package1) + lighter(leaf1, package0);
        size_t packages_taken = (size_t)(package1 < leaf0) + (package0 < leaf1);
        package += packages_taken;
        leaf += 2 - packages_taken;
        list->leaves_before[pair + 1] = (uint16_t)leaf;
    }
}

static size_t packages_before(const pairing *list, size_t pair)
{
    return 2 * pair - list->leaves_before[pair];
}

/* Turns inner[d], the number of inner nodes at depth d or deeper, from that of Huffman's tree into
 * that of the best tree with none at depth `limit`.
 *
 * No package here is lighter than Huffman's of the same rank. So no inner[d] grows, which bounds
 * each list from above, and a list equals Huffman's up to the first package that has changed. */
static void limit_depth(size_t *inner, const pairing *huffman, const uint32_t *leaves, size_t used,
                        unsigned limit)
{
    pairing lists[HZ_MAX_CODE_LENGTH + 1];
    size_t firsts[HZ_MAX_CODE_LENGTH], first = 0, end = 0;
    lists[limit].packages[0] = lists[limit].packages[1] = NO_ITEM;
    for (unsigned depth = limit; depth-- > 0;) {
        pairing *list = &lists[depth];
        end = hz_min(inner[depth], (used + end) / 2);
        for (size_t changed = first; first < end; first++)
            if (packages_before(huffman, first + 1) > changed)
                break;
        firsts[depth] = first;
        list->leaves_before[first] = huffman->leaves_before[first];
        if (first > 0) /* the next list may pair this one with the first that has changed */
            list->packages[first - 1] = huffman->packages[first - 1];
        pair_off(list, leaves, lists[depth + 1].packages, first, end);
        list->packages[end] = list->packages[end + 1] = NO_ITEM;
    }
    for (unsigned depth = 0; depth < limit; depth++) {
        const pairing *list = inner[depth] < firsts[depth] ? huffman : &lists[depth];
        inner[depth + 1] = packages_before(list, inner[depth]);
    }
}

/* Fills inner[0..limit] for two or more leaves. */
static void shape_tree(size_t *inner, const uint32_t *leaves, size_t used, unsigned limit)
{
    pairing huffman; /* it reads its own packages, so those not yet made must lose to any leaf */
    for (size_t index = 0; index < HZ_SYMBOLS + 2; index++)
        huffman.packages[index] = NO_ITEM;
    huffman.leaves_before[0] = 0;
    pair_off(&huffman, leaves, huffman.packages, 0, used - 1);
    inner[0] = used - 1;
    for (unsigned depth = 0; depth < limit; depth++)
        inner[depth + 1] = packages_before(&huffman, inner[depth]);
    if (inner[limit] > 0)
        limit_depth(inner, &huffman, leaves, used, limit);
}

size_t hz_code_lengths(uint8_t lengths[HZ_SYMBOLS], const uint32_t counts[HZ_SYMBOLS],
                       unsigned limit)
{
    uint32_t keys[HZ_SYMBOLS], leaves[HZ_SYMBOLS + 2];
    size_t used = sort_symbols(keys, counts);
    for (size_t rank = 0; rank < used; rank++)
        leaves[rank] = keys[rank] >> 8;
    leaves[used] = leaves[used + 1] = NO_ITEM;

    /* The lightest reaching[n] symbols have codes of n bits or more. */
    size_t reaching[HZ_MAX_CODE_LENGTH + 2] = {[1] = used};
    if (used > 1) {
        size_t inner[HZ_MAX_CODE_LENGTH + 1];
        shape_tree(inner, leaves, used, limit);
        for (unsigned length = 1; length <= limit; length++)
            reaching[length] = 2 * inner[length - 1] - inner[length];
    }
    /* A fill of fixed size is quicker. It runs too far, and the shorter lengths overwrite that. */
    uint8_t ranked[2 * HZ_SYMBOLS];
    for (unsigned length = limit; length > 0; length--)
        memset(ranked + reaching[length + 1], (int)length, HZ_SYMBOLS);

    size_t bits = 0;
    memset(lengths, 0, HZ_SYMBOLS);
    for (size_t rank = 0; rank < used; rank++) {
        lengths[keys[rank] & 0xFF] = ranked[rank];
        bits += (size_t)leaves[rank] * ranked[rank];
    }
    return bits;
}

/* Hashes a batch of positions, swaps them into the table, and turns what it held into distances. */
#include "candidates.h"

/* A table entry is a position, modulo the window, above more bits of the hash. This tag turns
 * away nearly all false candidates without a look at the content. */
enum { TAG_BITS = 32 - HZ_WINDOW_LOG, TAG_MASK = (1 << TAG_BITS) - 1 };

/* A table with more slots is not in the second-level cache. */
enum { CACHED_SLOTS_LOG = 17 };

#define FIRST_FACTOR 0x9E3779B1u
#define SECOND_FACTOR 0x85EBCA77u

/* The hashes of some probes, few enough to stay in the first-level cache. */
typedef struct {
    _Alignas(32) uint32_t slots[HZ_SHORT_BATCH_PROBES], entries[HZ_SHORT_BATCH_PROBES];
} hashes;

/* The hash takes the first and the last word of the hashed bytes, and stirs in any between. */
HZ_INLINE uint32_t hash_bytes(const uint8_t *bytes, unsigned hashed)
{
    uint32_t first = hz_load32(bytes);
    if (hashed < 4)
        return (first << 8) * FIRST_FACTOR;
    for (size_t at = 4; at + 4 < hashed; at += 4)
        first = (first ^ first >> 15) * SECOND_FACTOR + hz_load32(bytes + at);
    return first * FIRST_FACTOR + hz_load32(bytes + hashed - 4) * SECOND_FACTOR;
}

HZ_INLINE size_t choose_step(const uint8_t *bytes, size_t stride)
{
    const uint32_t sign = 1u << 31; /* vectors compare signed words */
    size_t step = 0, greatest = hz_load32(bytes) ^ sign;
    for (size_t other = 1; other < stride; other++) {
        size_t word = hz_load32(bytes + other) ^ sign;
        step = hz_select_below(greatest, word, other, step);
        greatest = hz_max(greatest, word);
    }
    return step;
}

HZ_INLINE void hash_probes(hashes *restrict probes, hz_finder finder,
                           const uint8_t *restrict content, uint32_t start, size_t count)
{
    for (size_t probe = 0; probe < count; probe++) {
        size_t position = start + probe * finder.stride;
        position += choose_step(content + position, finder.stride);
        uint32_t hash = hash_bytes(content + position, finder.hashed);
        hash >>= HZ_WINDOW_LOG - finder.slots_log;
        probes->slots[probe] = hash >> TAG_BITS;
        probes->entries[probe] = (uint32_t)position << TAG_BITS | (hash & TAG_MASK);
    }
}

/* Leaves what each probe's slot held in `distances`. A group loads all its slots before it stores
 * any: a load that follows a store to an unknown slot stalls some CPUs. So no probe finds another
 * of its own group, which costs about 0.4% of size. The default level's table shows no such stall,
 * and its probes go one by one. */
HZ_INLINE void swap_entries(int32_t *distances, const hashes *probes, uint32_t *table,
                            hz_finder finder, size_t count)
{
    if (finder.stride == 2 && finder.slots_log == CACHED_SLOTS_LOG) {
#pragma GCC unroll 16
        for (size_t probe = 0; probe < count; probe++) {
            uint32_t *slot = &table[probes->slots[probe]];
            distances[probe] = (int32_t)*slot;
            *slot = probes->entries[probe];
        }
        return;
    }
    if (finder.slots_log > CACHED_SLOTS_LOG)
        for (size_t probe = 0; probe < count; probe++)
            __builtin_prefetch(&table[probes->slots[probe]], 0, 2);
    for (size_t group = 0; group < count; group += HZ_PROBE_GROUP) {
        /* Volatile, or compilers gather the words into vectors, which is slower. */
        volatile int32_t *held = distances + group;
        const uint32_t *slots = probes->slots + group, *entries = probes->entries + group;
        HZ_UNROLL
        for (size_t lane = 0; lane < HZ_PROBE_GROUP; lane++)
            held[lane] = (int32_t)table[slots[lane]];
        HZ_UNROLL
        for (size_t lane = 0; lane < HZ_PROBE_GROUP; lane += finder.insert_every)
            table[slots[lane]] = entries[lane];
    }
}

/* Turns the entries that the table held into distances. Probes only move forward, so an entry is
 * never of a later place than the probe, and a distance modulo the window is at most the true one.
 * It therefore stays within the content, and the parsers compare the bytes there. */
HZ_INLINE void check_probes(int32_t *restrict distances, uint8_t *found_bits, const hashes *probes,
                            size_t count)
{
    for (size_t group = 0; group < count; group += HZ_PROBE_GROUP) {
        int8_t found[HZ_PROBE_GROUP];
        for (size_t lane = 0; lane < HZ_PROBE_GROUP; lane++) {
            uint32_t apart = probes->entries[group + lane] - (uint32_t)distances[group + lane];
            int32_t agrees = -((apart & TAG_MASK) == 0);
            int32_t distance = -(int32_t)(apart >> TAG_BITS) & agrees;
            distances[group + lane] = distance - (distance == 0);
            found[lane] = (int8_t)agrees;
        }
        hz_store16(found_bits + group / 8, (uint16_t)hz_mask16((hz_flags16)hz_load128(found)));
    }
}

#if HZ_X86
/* The word at each of eight probes: `picks` has their places, four in each 16 bytes. */
HZ_INLINE HZ_TARGET_AVX2 hz_words8 words_at(const uint8_t *bytes, size_t stride, hz_words8 picks)
{
    return hz_pick_bytes(hz_load_halves(bytes, bytes + 4 * stride), picks);
}

static inline HZ_TARGET_AVX2 void hash_probes_avx2(hashes *probes, hz_finder finder,
                                                   const uint8_t *content, uint32_t start,
                                                   size_t count)
{
    const uint32_t stride = finder.stride, each_byte = 0x01010101;
    const hz_words8 lanes = {0, 1, 2, 3, 4, 5, 6, 7};
    const hz_words8 picks = lanes % 4 * stride * each_byte + 0x03020100;
    const __m256i unused_bits = _mm256_set1_epi32(HZ_WINDOW_LOG - finder.slots_log);
    hz_words8 positions = (start + lanes * stride) << TAG_BITS;
    for (size_t probe = 0; probe < count; probe += 8, positions += 8 * stride << TAG_BITS) {
        const uint8_t *bytes = content + start + probe * stride;
        hz_words8 first = words_at(bytes, stride, picks), steps = {0}; /* a step in each byte */
        for (uint32_t step = 1; step < stride; step++) {
            hz_words8 other = words_at(bytes, stride, picks + step * each_byte);
            hz_words8 greater = (hz_words8)((hz_signed8)other > (hz_signed8)first);
            steps = hz_max_signed(steps, greater & step * each_byte);
            first = hz_max_signed(first, other);
        }
        for (size_t at = 4; at + 4 < finder.hashed; at += 4)
            first =
                (first ^ first >> 15) * SECOND_FACTOR + words_at(bytes + at, stride, picks + steps);
        hz_words8 hash = (first << 8) * FIRST_FACTOR;
        if (finder.hashed >= 4)
            hash = first * FIRST_FACTOR +
                   words_at(bytes + finder.hashed - 4, stride, picks + steps) * SECOND_FACTOR;
        hash = (hz_words8)_mm256_srlv_epi32((__m256i)hash, unused_bits);
        hz_store256(probes->slots + probe, hash >> TAG_BITS);
        hz_store256(probes->entries + probe,
                    (positions + (steps >> 24 << TAG_BITS)) | (hash & TAG_MASK));
    }
}

static inline HZ_TARGET_AVX2 void check_probes_avx2(int32_t *all_distances, uint8_t *found_bits,
                                                    const hashes *probes, size_t count)
{
#pragma GCC unroll 2
    for (size_t eight = 0; eight < count / 8; eight++) {
        int32_t *distances = all_distances + 8 * eight;
        hz_words8 apart = hz_load256(probes->entries + 8 * eight) - hz_load256(distances);
        hz_words8 agrees = (hz_words8)((apart & TAG_MASK) == 0);
        hz_store256(distances, -hz_max_signed(apart >> TAG_BITS & agrees, (hz_words8){0} + 1));
        found_bits[eight] = (uint8_t)hz_mask8(agrees);
    }
}
#endif

HZ_INLINE void fill_batch(hz_batch *batch, uint32_t *table, hz_finder finder,
                          const uint8_t *content, uint32_t start, size_t count,
                          hz_variant_id variant)
{
    hashes probes;
    for (size_t done = 0, step; done < count; done += step, start += step * finder.stride) {
        step = hz_min(count - done, HZ_SHORT_BATCH_PROBES);
        int32_t *distances = batch->distances + done;
#if HZ_X86
        if (variant >= HZ_AVX2) {
            hash_probes_avx2(&probes, finder, content, start, step);
            swap_entries(distances, &probes, table, finder, step);
            check_probes_avx2(distances, batch->found + done / 8, &probes, step);
            continue;
        }
#endif
        (void)variant;
        hash_probes(&probes, finder, content, start, step);
        swap_entries(distances, &probes, table, finder, step);
        check_probes(distances, batch->found + done / 8, &probes, step);
    }
}

/* Each density gets loops of its own, with constants in them. */
HZ_INLINE void find(hz_batch *batch, uint32_t *table, hz_finder finder, const uint8_t *content,
                    uint32_t start, size_t count, hz_variant_id variant)
{
    uint8_t hashed = finder.hashed, log = finder.slots_log;
    uint8_t two_words = 5 + ((hashed - 5) & 3); /* the same from 5 to 8, and known to be there */
    if (finder.stride == 3)
        fill_batch(batch, table, (hz_finder){two_words, log, 1, 3}, content, start, count, variant);
    else if (finder.stride == 2)
        fill_batch(batch, table, (hz_finder){two_words, log, 1, 2}, content, start, count, variant);
    else if (finder.insert_every == 2 && hashed == two_words)
        fill_batch(batch, table, (hz_finder){two_words, log, 2, 1}, content, start, count, variant);
    else if (finder.insert_every == 4)
        fill_batch(batch, table, (hz_finder){hashed, log, 4, 1}, content, start, count, variant);
    else if (finder.insert_every == 2)
        fill_batch(batch, table, (hz_finder){hashed, log, 2, 1}, content, start, count, variant);
    else
        fill_batch(batch, table, (hz_finder){hashed, log, 1, 1}, content, start, count, variant);
    memset(batch->distances + count, -1, HZ_BATCH_PADDING * sizeof *batch->distances);
    hz_store64(batch->found + count / 8, 0);
}

static HZ_FOR_AVX2 void find_avx2(hz_batch *batch, uint32_t *table, hz_finder finder,
                                  const uint8_t *content, uint32_t start, size_t count)
{
    find(batch, table, finder, content, start, count, HZ_AVX2);
}

void hz_find_candidates(hz_batch *batch, uint32_t *table, hz_finder finder, const uint8_t *content,
                        uint32_t start, size_t count)
{
    if (hz_variant() >= HZ_AVX2)
        find_avx2(batch, table, finder, content, start, count);
    else
        find(batch, table, finder, content, start, count, HZ_PORTABLE);
}

/* Every entry is a position that is safe to try, so none needs a check. */
void hz_clear_table(uint32_t *table, size_t slots)
{
    for (size_t slot = 0; slot < slots; slot++)
        table[slot] = HZ_FIRST_SEARCH << TAG_BITS;
}

/* The fast levels' match finder. It looks up a whole batch of positions in a hash table before
 * the parser sees any of them. Nothing in a batch waits for anything else, so the cache misses
 * overlap, and there is no branch to mispredict. */
#ifndef HZ_CANDIDATES_H
#define HZ_CANDIDATES_H

#include "vector.h"

/* A batch is a multiple of HZ_PROBE_GROUP probes. */
enum { HZ_BATCH_PROBES = 256, HZ_PROBE_GROUP = 16, HZ_BATCH_PADDING = 40 };

/* A table entry is a position, modulo 2^24, above 8 more bits of the hash. Those turn away all
 * but one in 256 of the false candidates without a look at the content. */
enum { HZ_TAG_BITS = 8, HZ_TAG_MASK = 255 };

#define HZ_HASH_FIRST 0x9E3779B1u
#define HZ_HASH_SECOND 0x85EBCA77u

/* How densely to search. These are constants wherever they are used.
 *
 * A probe stands for `stride` positions, and takes the one whose four bytes are the greatest.
 * The content chooses, so two copies of a string tend to agree, however they are aligned. */
typedef struct {
    unsigned stride;       /* 1 to 3, so that four probes lie within 16 bytes */
    unsigned insert_every; /* only every so many probes enter the table, which so reaches further */
    unsigned hashed;       /* bytes, 5 to 8 */
} hz_density;

typedef struct {
    _Alignas(32) uint32_t slots[HZ_BATCH_PROBES], entries[HZ_BATCH_PROBES];
    /* For each probe, where its candidate is from here: a negative offset. A probe that found
     * nothing has -1, which is as safe to try as any other. */
    int32_t distances[HZ_BATCH_PROBES + HZ_BATCH_PADDING];
    uint8_t found[HZ_BATCH_PROBES / 8 + sizeof(uint64_t)]; /* a bit for each probe */
} hz_batch;

HZ_INLINE void hz_hash_probes(hz_batch *restrict batch, const uint8_t *restrict content,
                              uint32_t start, size_t count, unsigned table_log, hz_density density)
{
    for (size_t probe = 0; probe < count; probe++) {
        const uint8_t *bytes = content + start + probe * density.stride;
        uint32_t greatest = hz_load32(bytes), second = hz_load32(bytes + density.hashed - 4);
        uint32_t step = 0;
        for (uint32_t other = 1; other < density.stride; other++) {
            bool greater = (int32_t)hz_load32(bytes + other) > (int32_t)greatest;
            greatest = (uint32_t)hz_select(greater, hz_load32(bytes + other), greatest);
            step = (uint32_t)hz_select(greater, other, step);
            second = hz_load32(bytes + step + density.hashed - 4);
        }
        uint32_t hash = greatest * HZ_HASH_FIRST + second * HZ_HASH_SECOND;
        hash >>= 32 - HZ_TAG_BITS - table_log;
        batch->slots[probe] = hash >> HZ_TAG_BITS;
        batch->entries[probe] =
            (start + (uint32_t)probe * density.stride + step) << HZ_TAG_BITS | (hash & HZ_TAG_MASK);
    }
}

/* Turns the entries that the table held into distances. */
HZ_INLINE void hz_check_probes(hz_batch *batch, size_t count)
{
    for (size_t group = 0; group < count; group += HZ_PROBE_GROUP) {
        int8_t found[HZ_PROBE_GROUP];
        for (size_t lane = 0; lane < HZ_PROBE_GROUP; lane++) {
            uint32_t apart = batch->entries[group + lane] - (uint32_t)batch->distances[group + lane];
            int32_t agrees = -((apart & HZ_TAG_MASK) == 0);
            int32_t distance = -(int32_t)(apart >> HZ_TAG_BITS) & agrees;
            batch->distances[group + lane] = distance - (distance == 0);
            found[lane] = (int8_t)agrees;
        }
        hz_store16(batch->found + group / 8, (uint16_t)hz_mask16((hz_flags16)hz_load128(found)));
    }
}

#if HZ_X86
static inline HZ_TARGET_AVX2 void hz_hash_probes_avx2(hz_batch *batch, const uint8_t *content,
                                                      uint32_t start, size_t count,
                                                      unsigned table_log, hz_density density)
{
    const hz_words8 lanes = {0, 1, 2, 3, 4, 5, 6, 7};
    const hz_words8 picks = lanes % 4 * density.stride * 0x01010101 + 0x03020100;
    hz_words8 positions = (start + lanes * density.stride) << HZ_TAG_BITS;
    for (size_t probe = 0; probe < count; probe += 8) {
        const uint8_t *low = content + start + probe * density.stride;
        const uint8_t *high = low + 4 * density.stride;
        hz_words8 bytes = hz_load_halves(low, high);
        hz_words8 greatest = hz_pick_bytes(bytes, picks), steps = {0}; /* a step in every byte */
        for (uint32_t step = 1; step < density.stride; step++) {
            hz_words8 other = hz_pick_bytes(bytes, picks + step * 0x01010101);
            hz_words8 greater = (hz_words8)((hz_signed8)other > (hz_signed8)greatest);
            steps = hz_max_signed(steps, greater & step * 0x01010101);
            greatest = hz_max_signed(greatest, other);
        }
        hz_words8 tail = hz_load_halves(low + density.hashed - 4, high + density.hashed - 4);
        hz_words8 second = hz_pick_bytes(tail, picks + steps);
        hz_words8 hash = greatest * HZ_HASH_FIRST + second * HZ_HASH_SECOND;
        hash = (hz_words8)_mm256_srlv_epi32((__m256i)hash, _mm256_set1_epi32(32 - HZ_TAG_BITS - (int)table_log));
        hz_store256(batch->slots + probe, hash >> HZ_TAG_BITS);
        hz_store256(batch->entries + probe,
                    (positions + (steps & 0xFF << HZ_TAG_BITS)) | (hash & HZ_TAG_MASK));
        positions += 8 * density.stride << HZ_TAG_BITS;
    }
}

static inline HZ_TARGET_AVX2 void hz_check_probes_avx2(hz_batch *batch, size_t count)
{
    for (size_t probe = 0; probe < count; probe += 8) {
        hz_words8 apart = hz_load256(batch->entries + probe) - hz_load256(batch->distances + probe);
        hz_words8 agrees = (hz_words8)((apart & HZ_TAG_MASK) == 0);
        hz_words8 offsets = hz_max_signed(apart >> HZ_TAG_BITS & agrees, (hz_words8){0} + 1);
        hz_store256(batch->distances + probe, -offsets);
        batch->found[probe / 8] = (uint8_t)hz_mask8(agrees);
    }
}
#endif

/* Leaves what each probe's slot held in `distances`. */
HZ_INLINE void hz_swap_entries(hz_batch *batch, uint32_t *table, size_t count, hz_density density)
{
    for (size_t group = 0; group < count; group += HZ_PROBE_GROUP) {
        /* Volatile, or compilers gather the words into vectors, which is slower. */
        volatile int32_t *held = batch->distances + group;
        const uint32_t *slots = batch->slots + group, *entries = batch->entries + group;
#pragma GCC unroll 16
        for (size_t lane = 0; lane < HZ_PROBE_GROUP; lane++) {
            uint32_t *slot = &table[slots[lane]];
            held[lane] = (int32_t)*slot;
            if (lane % density.insert_every == 0)
                *slot = entries[lane];
        }
    }
}

/* Fills the batch with `count` probes from `start` on, and enters them in the table. */
HZ_INLINE void hz_find_candidates(hz_batch *batch, uint32_t *table, unsigned table_log,
                                  const uint8_t *content, uint32_t start, size_t count,
                                  hz_density density, hz_variant_id variant)
{
#if HZ_X86
    if (variant >= HZ_AVX2) {
        hz_hash_probes_avx2(batch, content, start, count, table_log, density);
        hz_swap_entries(batch, table, count, density);
        hz_check_probes_avx2(batch, count);
    } else
#endif
    {
        (void)variant;
        hz_hash_probes(batch, content, start, count, table_log, density);
        hz_swap_entries(batch, table, count, density);
        hz_check_probes(batch, count);
    }
    memset(batch->distances + count, -1, HZ_BATCH_PADDING * sizeof *batch->distances);
    hz_store64(batch->found + count / 8, 0);
}

#endif

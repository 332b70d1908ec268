/* A block's anchor is the place whose four bytes have the highest hash. Unlike a threshold on a
 * rolling hash, that gives every kind of data the same number of anchors, and takes no branch. */
#include "../cpu.h"
#include "repeats.h"

#if HZ_X86
#include <immintrin.h>
#endif

/* Zeros hash lowest, so padding is never picked beside real data. */
#define MULTIPLIER 0x9E3779B1u
#define PLACE_MASK (HZ_ANCHOR_BLOCK - 1u)

/* The place takes the low bits of the hash, so the highest value names it. */
HZ_INLINE uint32_t place_in(const uint8_t *block)
{
    uint32_t best = 0;
    for (uint32_t phase = 0; phase < 4; phase++) {
        for (uint32_t place = phase; place < HZ_ANCHOR_BLOCK; place += 4) {
            uint32_t rank = (hz_load32(block + place) * MULTIPLIER & ~PLACE_MASK) | place;
            best = rank > best ? rank : best;
        }
    }
    return best & PLACE_MASK;
}

HZ_INLINE hz_anchor anchor_at(const uint8_t *block, uint32_t place)
{
    uint64_t print = 0, factor = 0x9E3779B185EBCA87;
    HZ_UNROLL
    for (unsigned word = 0; word < HZ_PRINT_BYTES; word += 8, factor += 0x6C8E9CF570932BD6) {
        uint64_t value = hz_load64(block + place + word);
        print += (value ^ value >> 29) * factor;
    }
    print = (print ^ print >> 32) * 0xC2B2AE3D27D4EB4F;
    return ((print ^ print >> 29) & ~(uint64_t)PLACE_MASK) | place;
}

#if HZ_X86
HZ_TARGET_AVX2 static void find_avx2(hz_anchor *anchors, const uint8_t *content, size_t count)
{
    const __m256i multiplier = _mm256_set1_epi32((int)MULTIPLIER);
    const __m256i low_bits = _mm256_set1_epi32(PLACE_MASK), row_size = _mm256_set1_epi32(32);
    const __m256i before_row_end = _mm256_setr_epi32(31, 27, 23, 19, 15, 11, 7, 3);
    for (size_t index = 0; index < count; index++, content += HZ_ANCHOR_BLOCK) {
        __m256i best = _mm256_setzero_si256();
        HZ_UNROLL
        for (int phase = 0; phase < 4; phase++) {
            /* A rank enters with the last place, and moves back by each row that follows it. */
            __m256i ranks = row_size;
            HZ_UNROLL
            for (int row = 0; row < HZ_ANCHOR_BLOCK; row += 32) {
                __m256i words = _mm256_loadu_si256((const __m256i *)(content + row + phase));
                ranks = _mm256_max_epu32(
                    _mm256_sub_epi32(ranks, row_size),
                    _mm256_or_si256(_mm256_mullo_epi32(words, multiplier), low_bits));
            }
            __m256i back = _mm256_sub_epi32(before_row_end, _mm256_set1_epi32(phase));
            best = _mm256_max_epu32(best, _mm256_sub_epi32(ranks, back));
        }
        __m128i half = _mm_max_epu32(_mm256_castsi256_si128(best), _mm256_extracti128_si256(best, 1));
        half = _mm_max_epu32(half, _mm_shuffle_epi32(half, 0x4E));
        half = _mm_max_epu32(half, _mm_shuffle_epi32(half, 0xB1));
        anchors[index] = anchor_at(content, (uint32_t)_mm_cvtsi128_si32(half) & PLACE_MASK);
    }
}
#endif

/* hz_anchor_count leaves HZ_PRINT_BYTES after the last block, which covers every read here. */
void hz_find_anchors(hz_anchor *anchors, const uint8_t *content, size_t content_size)
{
    size_t count = hz_anchor_count(content_size);
#if HZ_X86
    if (hz_variant() >= HZ_AVX2) {
        find_avx2(anchors, content, count);
        return;
    }
#endif
    for (size_t index = 0; index < count; index++, content += HZ_ANCHOR_BLOCK)
        anchors[index] = anchor_at(content, place_in(content));
}

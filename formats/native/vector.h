/* Provides vector operations, with the same results on every CPU. */
#ifndef HZ_VECTOR_H
#define HZ_VECTOR_H

#include "cpu.h"

#if HZ_X86
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

/* Marks the AVX2 variant of a shared body, and has all that it calls compiled into it. On other
 * CPUs the function exists too, and is never called. */
#if HZ_X86
#define HZ_FOR_AVX2 HZ_TARGET_AVX2 __attribute__((flatten))
#else
#define HZ_FOR_AVX2
#endif

typedef uint8_t hz_bytes16 __attribute__((vector_size(16)));
typedef int8_t hz_flags16 __attribute__((vector_size(16))); /* a comparison's lanes: 0 or -1 */

HZ_INLINE hz_bytes16 hz_load128(const void *from)
{
    hz_bytes16 value;
    memcpy(&value, from, sizeof value);
    return value;
}

HZ_INLINE void hz_store128(void *to, hz_bytes16 value) { memcpy(to, &value, sizeof value); }

/* Bit i is set if lane i is. */
HZ_INLINE uint32_t hz_mask16(hz_flags16 flags)
{
#if HZ_X86
    return (uint32_t)_mm_movemask_epi8((__m128i)flags);
#elif defined(__aarch64__)
    const uint8x16_t weights = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
    uint8x16_t bits = vandq_u8((uint8x16_t)flags, weights);
    return vaddv_u8(vget_low_u8(bits)) | (uint32_t)vaddv_u8(vget_high_u8(bits)) << 8;
#else
    uint32_t mask = 0;
    for (unsigned lane = 0; lane < 16; lane++)
        mask |= (uint32_t)(flags[lane] & 1) << lane;
    return mask;
#endif
}

/* `left < right ? a : b` without a branch, for a condition that is a coin toss. Compilers for
 * x86 cannot be talked out of branching. */
HZ_INLINE uint64_t hz_select_below(uint64_t left, uint64_t right, uint64_t a, uint64_t b)
{
#if HZ_X86
    __asm__("cmp %2, %1\n\tcmovb %3, %0" : "+r"(b) : "r"(left), "re"(right), "r"(a) : "cc");
    return b;
#else
    return left < right ? a : b;
#endif
}

HZ_INLINE uint64_t hz_select(bool condition, uint64_t a, uint64_t b)
{
    return hz_select_below(condition, 1, b, a);
}

#if HZ_X86
typedef uint32_t hz_words8 __attribute__((vector_size(32)));
typedef int32_t hz_signed8 __attribute__((vector_size(32)));

HZ_INLINE HZ_TARGET_AVX2 hz_words8 hz_load256(const void *from)
{
    return (hz_words8)_mm256_loadu_si256((const __m256i *)from);
}

HZ_INLINE HZ_TARGET_AVX2 void hz_store256(void *to, hz_words8 value)
{
    _mm256_storeu_si256((__m256i *)to, (__m256i)value);
}

HZ_INLINE HZ_TARGET_AVX2 hz_words8 hz_load_halves(const void *low, const void *high)
{
    return (hz_words8)_mm256_loadu2_m128i((const __m128i *)high, (const __m128i *)low);
}

/* Eight bytes, each as a word. */
HZ_INLINE HZ_TARGET_AVX2 hz_words8 hz_load_widened(const void *from)
{
    return (hz_words8)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)from));
}

/* Each byte of `picks` chooses a byte from its own half of `bytes`. */
HZ_INLINE HZ_TARGET_AVX2 hz_words8 hz_pick_bytes(hz_words8 bytes, hz_words8 picks)
{
    return (hz_words8)_mm256_shuffle_epi8((__m256i)bytes, (__m256i)picks);
}

/* The low three bits of each of `picks` choose a word. */
HZ_INLINE HZ_TARGET_AVX2 hz_words8 hz_pick_words(hz_words8 words, hz_words8 picks)
{
    return (hz_words8)_mm256_permutevar8x32_epi32((__m256i)words, (__m256i)picks);
}

/* The top bit of each of `flags` chooses `a` over `b`. */
HZ_INLINE HZ_TARGET_AVX2 hz_words8 hz_blend(hz_words8 flags, hz_words8 a, hz_words8 b)
{
    return (hz_words8)_mm256_blendv_ps((__m256)b, (__m256)a, (__m256)flags);
}

HZ_INLINE HZ_TARGET_AVX2 hz_words8 hz_max_signed(hz_words8 a, hz_words8 b)
{
    return (hz_words8)_mm256_max_epi32((__m256i)a, (__m256i)b);
}

HZ_INLINE HZ_TARGET_AVX2 hz_words8 hz_min_words(hz_words8 words, uint32_t limit)
{
    return (hz_words8)_mm256_min_epu32((__m256i)words, _mm256_set1_epi32((int)limit));
}

/* Bit i is the top bit of word i. */
HZ_INLINE HZ_TARGET_AVX2 unsigned hz_mask8(hz_words8 flags)
{
    return (unsigned)_mm256_movemask_ps((__m256)flags);
}

/* Not HZ_INLINE, like every function with a target that a shared body calls: it is inlined where
 * the target allows, and the call is dead code elsewhere. */
static inline HZ_TARGET_AVX2 uint32_t hz_equal_mask_avx2(const uint8_t *a, const uint8_t *b)
{
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(
        _mm256_loadu_si256((const __m256i *)a), _mm256_loadu_si256((const __m256i *)b)));
}
#endif

/* Bit i of 32 is set if a[i] equals b[i]. */
HZ_INLINE uint32_t hz_equal_mask(const uint8_t *a, const uint8_t *b, hz_variant_id variant)
{
#if HZ_X86
    if (variant >= HZ_AVX2)
        return hz_equal_mask_avx2(a, b);
#endif
    (void)variant;
    return hz_mask16(hz_load128(a) == hz_load128(b)) |
           hz_mask16(hz_load128(a + 16) == hz_load128(b + 16)) << 16;
}

#if HZ_X86
static inline HZ_TARGET_AVX2 size_t hz_tzcnt(uint64_t mask) { return _tzcnt_u64(mask); }
static inline HZ_TARGET_AVX2 size_t hz_lzcnt(uint32_t mask) { return _lzcnt_u32(mask); }
#endif

/* How many of the lowest bits are set: 0 to 32. */
HZ_INLINE size_t hz_trailing_ones(uint32_t mask, hz_variant_id variant)
{
#if HZ_X86
    if (variant >= HZ_AVX2)
        return hz_tzcnt(~(uint64_t)mask);
#endif
    (void)variant;
    return (size_t)__builtin_ctzll(~(uint64_t)mask);
}

/* How many of the highest bits are set: 0 to 32. */
HZ_INLINE size_t hz_leading_ones(uint32_t mask, hz_variant_id variant)
{
#if HZ_X86
    if (variant >= HZ_AVX2)
        return hz_lzcnt(~mask);
#endif
    (void)variant;
    return (size_t)__builtin_clzll(~((uint64_t)mask << 32));
}

#endif

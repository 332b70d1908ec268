/* The few vector operations that the match stage needs, with the same results on every CPU. */
#ifndef HZ_VECTOR_H
#define HZ_VECTOR_H

#include "cpu.h"

#if HZ_X86
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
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

#if HZ_X86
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

/* How many of the lowest bits are set: 0 to 32. */
HZ_INLINE uint32_t hz_trailing_ones(uint32_t mask)
{
    return (uint32_t)__builtin_ctzll(~(uint64_t)mask);
}

#endif

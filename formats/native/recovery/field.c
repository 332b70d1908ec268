/* Multiplies rows of bytes in GF(256) by table look-ups. */
#include "field.h"

#include "../cpu.h"

#if HZ_X86
#include <immintrin.h>
#endif

static uint8_t twice(uint8_t value) { return (uint8_t)(value << 1 ^ (value & 0x80 ? 0x1D : 0)); }

/* Fills in `factor` times each number below `count`. */
static void list_products(uint8_t *products, unsigned count, uint8_t factor)
{
    products[0] = 0;
    for (unsigned number = 1; number < count; number++)
        products[number] = twice(products[number / 2]) ^ (number & 1 ? factor : 0);
}

static void add_product(uint8_t *restrict sum, const uint8_t *restrict row, size_t size,
                        uint8_t factor)
{
    uint8_t products[256];
    list_products(products, 256, factor);
    for (size_t at = 0; at < size; at++)
        sum[at] ^= products[row[at]];
}

#if HZ_X86
/* A byte's product is the sum of those of its halves, and a shuffle looks up 32 halves at once. */
HZ_TARGET_AVX2 static void add_product_avx2(uint8_t *restrict sum, const uint8_t *restrict row,
                                            size_t size, uint8_t factor)
{
    uint8_t of_low[16], of_high[16];
    list_products(of_low, 16, factor);
    list_products(of_high, 16, twice(of_low[8]));
    const __m256i low = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)of_low));
    const __m256i high = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)of_high));
    const __m256i half = _mm256_set1_epi8(15);
    size_t at = 0;
    for (; at + 32 <= size; at += 32) {
        __m256i bytes = _mm256_loadu_si256((const void *)(row + at));
        __m256i product = _mm256_xor_si256(
            _mm256_shuffle_epi8(low, _mm256_and_si256(bytes, half)),
            _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi16(bytes, 4), half)));
        __m256i before = _mm256_loadu_si256((const void *)(sum + at));
        _mm256_storeu_si256((void *)(sum + at), _mm256_xor_si256(before, product));
    }
    for (; at < size; at++)
        sum[at] ^= of_low[row[at] & 15] ^ of_high[row[at] >> 4];
}
#endif

void hz_add_products(uint8_t *restrict sums, const uint8_t *restrict row, size_t size,
                     const uint8_t *factors, size_t count)
{
    void (*add)(uint8_t *, const uint8_t *, size_t, uint8_t) = add_product;
#if HZ_X86
    if (hz_variant() >= HZ_AVX2)
        add = add_product_avx2;
#endif
    for (size_t number = 0; number < count; number++)
        add(sums + number * size, row, size, factors[number]);
}

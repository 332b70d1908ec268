/* Calculates in GF(256), modulo x^8 + x^4 + x^3 + x^2 + 1, for the recovery data. */
#ifndef HZ_FIELD_H
#define HZ_FIELD_H

#include "../common.h"

/* `sums` holds `count` rows of `size` bytes. Adds `factors[n]` times `row` to the nth of them. */
void hz_add_products(uint8_t *restrict sums, const uint8_t *restrict row, size_t size,
                     const uint8_t *factors, size_t count);

#endif

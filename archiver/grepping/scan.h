/* Looks for a literal in a run of bytes. */
#ifndef HZ_SCAN_H
#define HZ_SCAN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The literal has at least one byte. With `ignore_case` it is in lower case, and its ASCII letters
 * match in either case. The time is at worst the product of the two sizes. */
bool hz_contains(const uint8_t *data, size_t size, const uint8_t *literal, size_t literal_size,
                 bool ignore_case);

#endif

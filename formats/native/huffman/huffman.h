/* Counts symbols, and finds the lengths of an optimal Huffman code for them. */
#ifndef HZ_HUFFMAN_H
#define HZ_HUFFMAN_H

#include "../common.h"

#define HZ_SYMBOLS 256

/* One look-up in a table that fits the first-level cache decodes any code. */
#define HZ_MAX_CODE_LENGTH 11

/* Sets counts[s] to the number of times that s occurs. */
void hz_histogram(uint32_t counts[HZ_SYMBOLS], const uint8_t *symbols, size_t count);

/* Grows as the counts get more uneven. */
uint64_t hz_sum_of_squares(const uint32_t counts[HZ_SYMBOLS]);

/* Finds the code lengths of at most `limit` bits that code the counts in the fewest bits, and
 * returns those bits. An unused symbol gets 0, and a lone symbol 1.
 * The counts add up to less than 2^24, `limit` is at most HZ_MAX_CODE_LENGTH, and at most
 * 2^limit symbols are used. */
size_t hz_code_lengths(uint8_t lengths[HZ_SYMBOLS], const uint32_t counts[HZ_SYMBOLS],
                       unsigned limit);

#endif

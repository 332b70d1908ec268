/* Sorts the suffixes of a text, in time proportional to its size whatever it holds. */
#ifndef HZ_SUFFIXES_H
#define HZ_SUFFIXES_H

#include "../../common.h"

/* The numbers that sorting needs beside its result. Ordinary text touches a tenth of them. */
size_t hz_suffix_scratch_count(size_t size);

/* Fills suffixes[0..size) with the positions of the text, in the order of what follows them. A
 * suffix comes before those that it begins. `size` is from 1 to 2^31 - 1. */
void hz_sort_suffixes(uint32_t *suffixes, const uint8_t *text, uint32_t size, uint32_t *scratch);

#endif

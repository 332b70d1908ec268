/* Defines the limits and the parts of a BWT block. The encoder and the decoder share it. */
#ifndef HZ_BWT_FORMAT_H
#define HZ_BWT_FORMAT_H

#include "../transform.h"

/* Both sides need four bytes of memory for each byte of a block. */
#define HZ_BWT_MAX ((size_t)48 << 20)

/* The text is restored in chains of this size, side by side, so that their cache misses overlap.
 * It is an odd number of cache lines: the chains then write to different sets of the cache. */
#define HZ_CHAIN_SIZE 200000
#define HZ_CHAINS_MAX (HZ_BWT_MAX / HZ_CHAIN_SIZE + 1)

HZ_INLINE size_t hz_chain_count(size_t text_size)
{
    return (text_size + HZ_CHAIN_SIZE - 1) / HZ_CHAIN_SIZE;
}

/* The parts of a block. The groups come next, and what was set aside is last. */
enum { HZ_BWT_HEADER, HZ_BWT_MAP, HZ_BWT_RAW_BITS, HZ_BWT_FIRST_GROUP };

/* The map gives each context its group in one byte. */
#define HZ_GROUPS_MAX 256

/* A number below this is its own symbol. Others keep their top three bits in it. */
#define HZ_SMALL_NUMBERS 8

/* The symbols of the numbers below 2^26, which is more than any block holds. */
#define HZ_NUMBER_SYMBOLS 100

#endif

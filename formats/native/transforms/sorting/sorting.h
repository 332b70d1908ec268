/* Block sorting (Burrows and Wheeler, 1994): the transform of level 10. docs/format-sorting.md has
 * the format, and formats/codec/transforms/sorting.py the plain decoder.
 *
 *   content --cuts.c--> text --suffixes.c--> column --model.h--> symbols --grouping.c--> parts
 */
#ifndef HZ_SORTING_H
#define HZ_SORTING_H

#include "../transform.h"

/* Both sides need four bytes of memory for each byte of a block. */
#define HZ_SORTED_MAX ((size_t)48 << 20)

/* The text is restored in chains of this size, side by side, so that their cache misses overlap.
 * It is an odd number of cache lines: the chains then write to different sets of the cache. */
#define HZ_CHAIN_SIZE 200000
#define HZ_CHAINS_MAX (HZ_SORTED_MAX / HZ_CHAIN_SIZE + 1)

HZ_INLINE size_t hz_chain_count(size_t text_size)
{
    return (text_size + HZ_CHAIN_SIZE - 1) / HZ_CHAIN_SIZE;
}

/* The parts of a block. The groups come next, and what was set aside is last. */
enum { HZ_SORTED_HEADER, HZ_SORTED_MAP, HZ_SORTED_RAW_BITS, HZ_SORTED_FIRST_GROUP };

/* The map gives each context its group in one byte. */
#define HZ_GROUPS_MAX 256

/* A number below this is its own symbol. Others keep their top three bits in it. */
#define HZ_SMALL_NUMBERS 8

/* The symbols of the numbers below 2^26, which is more than any block holds. */
#define HZ_NUMBER_SYMBOLS 100

bool hz_encode_sorted(hz_part_writer *writer, const uint8_t *run, size_t size, uint32_t findings,
                      void *workspace);
size_t hz_sorted_encoder_size(size_t size);

hz_status hz_decode_sorted(uint8_t *out, size_t size, const hz_part *parts, size_t part_count,
                           void *workspace);
size_t hz_sorted_decoder_size(size_t size);

extern const hz_transform hz_sorting;

#endif

/* Turns symbols into their codes. */
#ifndef HZ_HUFFMAN_ENCODE_H
#define HZ_HUFFMAN_ENCODE_H

#include "table.h"

typedef struct {
    uint64_t entries[HZ_SYMBOLS]; /* the code in the highest bits, its length in the lowest */
    bool mostly_short;            /* whether eight codes nearly always fit in one window */
} hz_codebook;

/* `bits` is what the `count` symbols to be coded will take. */
void hz_build_codebook(hz_codebook *book, const hz_table *table, size_t count, size_t bits);

/* Appends the codes of the symbols, which must be the very ones that were counted: any other has
 * no entry in the book, and the buffer was sized from the counts. */
void hz_encode_symbols(hz_bit_writer *writer, const hz_codebook *book, const uint8_t *symbols,
                       size_t count);

#endif

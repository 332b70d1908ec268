/* Writes and reads a table: the code lengths of a canonical Huffman code. */
#ifndef HZ_TABLE_H
#define HZ_TABLE_H

#include "bits.h"
#include "huffman.h"

/* No table that hz writes takes more: seven bits a symbol. */
#define HZ_TABLE_MAX_BYTES 224

/* Codes count upwards through the rows of `symbols`, from length 1 on. */
typedef struct {
    uint8_t lengths[HZ_SYMBOLS]; /* 0 for unused symbols */
    uint32_t row_sizes[HZ_MAX_CODE_LENGTH + 1];
    uint8_t symbols[HZ_MAX_CODE_LENGTH + 1][HZ_SYMBOLS]; /* row n: those of n bits, rising */
} hz_table;

/* Sends table->lengths, which form a complete code, and fills the rows on the way. */
void hz_write_table(hz_bit_writer *writer, hz_table *table);

/* Returns false unless it finds a complete code. The decoder relies on that: any bits then begin
 * with a code, so each look-up moves its lane on. */
bool hz_read_table(hz_table *table, hz_bit_reader *reader);

#endif

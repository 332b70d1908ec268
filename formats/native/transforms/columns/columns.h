/* Compresses records (CSV, JSON lines, logs) column by column:
 *
 *   1. find.c finds the ranges of records (by probe.c), and copies.c those that repeat each other.
 *   2. cut.c cuts each line into cells, and a template: the separators between them.
 *   3. plan.c chooses how each column is stored: as text, as numbers, or with a dictionary.
 *   4. values.c writes it so, and encode.c keeps the result if it beats LZ77 on a sample.
 *
 * decode.c needs none of them. recoded.c first turns records in other forms into lines. */
#ifndef HZ_COLUMNS_H
#define HZ_COLUMNS_H

#include "format.h"
#include "probe.h"

extern const hz_transform hz_columns_transform;

/* A shorter range cannot pay for the tables of its columns and for its trial. */
#define HZ_RECORDS_MIN ((size_t)48 << 10)

size_t hz_find_records(hz_range *ranges, size_t capacity, const uint8_t *content, uint32_t start,
                       uint32_t end, unsigned level, void *workspace);

size_t hz_find_recoded_records(hz_range *ranges, size_t capacity, const uint8_t *content,
                               uint32_t start, uint32_t end, unsigned level, void *workspace);

void hz_mark_copies(hz_range *ranges, size_t count, const uint8_t *content, unsigned level,
                    void *workspace);

hz_status hz_decode_columns(uint8_t *out, size_t size, const hz_part *parts, size_t part_count,
                            void *workspace);
size_t hz_columns_decoder_size(size_t size);

#endif

/* The transform for records: lines are cut into a template and cells, and the cells of each column
 * are stored together, as text, as numbers, or as references to earlier values.
 *
 * find.c finds the runs of records and copies.c those that repeat, encode.c tries ways to cut them
 * (cut.c), plan.c chooses how each column is stored, and values.c writes it so. decode.c needs
 * none of them. */
#ifndef HZ_COLUMNS_H
#define HZ_COLUMNS_H

#include "format.h"

extern const hz_transform hz_columns_transform;

/* A shorter run cannot pay for the tables of its columns and for its trial. */
#define HZ_RECORDS_MIN ((size_t)48 << 10)

/* The findings of a run are a bit for each hz_cut that is worth a trial, and this one. */
#define HZ_HAS_COPIES (1u << 31)

size_t hz_find_records(hz_run *runs, size_t room, const uint8_t *content, uint32_t start,
                       uint32_t end, unsigned level, void *workspace);

void hz_mark_copies(hz_run *runs, size_t count, const uint8_t *content, unsigned level,
                    void *workspace);

hz_status hz_decode_columns(uint8_t *out, size_t size, const hz_part *parts, size_t part_count,
                            void *workspace);
size_t hz_columns_decoder_size(size_t size);

#endif

/* Finds the runs of new bytes that an old version has too, for the references of a layer.
 *
 * A hash table holds every few positions of the old bytes, and each position of the new ones is
 * looked up in it. Most edits need no table: the old bytes go on where they broke off, or as much
 * further as the edit is long. */
#ifndef HZ_DELTA_H
#define HZ_DELTA_H

#include "../common.h"

/* The bytes that are hashed, and so the shortest match. */
#define HZ_DELTA_HASHED 16

typedef struct {
    const uint8_t *bytes;
    size_t size; /* below 2^32 */
    uint32_t *table;
    unsigned table_bits; /* from 1 to 31 */
} hz_old_version;

/* new[start..start + size) equals old[offset..offset + size). */
typedef struct {
    uint32_t start, size, offset;
} hz_delta_match;

/* Fills the table, which starts as zeros. */
void hz_index_old_version(const hz_old_version *old);

/* Writes the matches of at least `min_size` bytes, in order and without overlap, and returns how
 * many. `matches` has room for new_size / min_size. The first place to try is old[guess]. */
size_t hz_find_delta(hz_delta_match *matches, const hz_old_version *old, const uint8_t *new_bytes,
                     size_t new_size, size_t guess, size_t min_size);

#endif

/* Finds candidates for matches. It looks up a whole batch of positions in a hash table before the
 * parser sees any of them. Nothing in a batch waits for anything else, so the cache misses overlap,
 * and there is no branch to mispredict. */
#ifndef HZ_CANDIDATES_H
#define HZ_CANDIDATES_H

#include "../vector.h"

/* No candidate is further back than this. */
#define HZ_WINDOW_LOG 25

/* The search starts here, so that a parser may look back from any candidate without checks. */
#define HZ_FIRST_SEARCH 80

/* Probes come in whole groups. A parser may look at the padding after the last. */
enum {
    HZ_BATCH_PROBES = 1024,
    HZ_SHORT_BATCH_PROBES = 256,
    HZ_PROBE_GROUP = 16,
    HZ_BATCH_PADDING = 40
};

/* A hash table, and how densely it is used.
 *
 * A probe stands for `stride` positions, and takes the one whose four bytes are the greatest.
 * The content chooses, so two copies of a string tend to agree, however they are aligned. */
typedef struct {
    uint8_t hashed;       /* bytes: 3 to 32, but 5 to 8 with a stride */
    uint8_t slots_log;    /* at most HZ_WINDOW_LOG */
    uint8_t insert_every; /* 1, 2 or 4; a table that takes fewer probes reaches further back */
    uint8_t stride;       /* 1 to 3; with more than 1, every probe is inserted */
} hz_finder;

typedef struct {
    /* For each probe, where its candidate is from there: a negative offset. A probe that found
     * nothing has -1, which is as safe to try as any other. */
    _Alignas(32) int32_t distances[HZ_BATCH_PROBES + HZ_BATCH_PADDING];
    uint8_t found[HZ_BATCH_PROBES / 8 + sizeof(uint64_t)]; /* a bit for each probe */
} hz_batch;

void hz_clear_table(uint32_t *table, size_t slots);

/* Fills the batch with `count` probes from `start` on, and enters them in the table. */
void hz_find_candidates(hz_batch *batch, uint32_t *table, hz_finder finder, const uint8_t *content,
                        uint32_t start, size_t count);

/* Bit i is set if probe + i found a candidate. */
HZ_INLINE uint64_t hz_found_from(const hz_batch *batch, size_t probe)
{
    return hz_load64(batch->found + probe / 8) >> probe % 8;
}

#endif

/* Reads the commands of a match block into sequences: plain numbers that are checked, so that the
 * loop that copies has nothing to decode or doubt. */
#ifndef HZ_SEQUENCES_H
#define HZ_SEQUENCES_H

#include "../match/symbols.h"

/* Sequences come in batches that fit the first-level cache. */
#define HZ_SEQUENCES_MAX 512

/* The source of a match is asked for this many sequences before it is copied. */
#define HZ_PREFETCH_AHEAD 16

/* A sequence is a run of literals, then a match. */
typedef struct {
    _Alignas(32) uint32_t runs[HZ_SEQUENCES_MAX];
    uint32_t lengths[HZ_SEQUENCES_MAX], offsets[HZ_SEQUENCES_MAX];
    uint32_t sources[HZ_SEQUENCES_MAX + HZ_PREFETCH_AHEAD]; /* positions that matches copy from */
    uint32_t new_offsets[HZ_SEQUENCES_MAX + 8];
} hz_sequences;

/* A match block whose streams are decoded, and how far it has been read. */
typedef struct {
    unsigned mode;
    uint32_t counts[HZ_STREAMS], raw_size, escapes_size;
    const uint8_t *streams[HZ_STREAMS], *raw, *escapes;
    uint32_t used[HZ_STREAMS], raw_bits_used, escapes_used;
    uint32_t position, end_position; /* in the frame's content */
    hz_recent recent;
} hz_match_block;

/* Reads the next `count` commands. If it succeeds, their literals exist, their matches start
 * within the content, and they end within the block. */
hz_status hz_read_sequences(hz_match_block *block, hz_sequences *sequences, size_t count);

/* Whether the commands used all that the block holds, but for literals that just fill it. */
bool hz_is_used_up(const hz_match_block *block);

#endif

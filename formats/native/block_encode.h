/* Turns matches into blocks: fills the streams, decides where blocks end, and writes them. */
#ifndef HZ_BLOCK_ENCODE_H
#define HZ_BLOCK_ENCODE_H

#include "parse.h"

/* A run of literals this long goes into plain blocks, straight from the content. */
#define HZ_PLAIN_RUN 16384

/* A block ends once it has this many literals or commands, which keeps its streams in cache. */
#define HZ_BLOCK_LITERALS (96 << 10)
#define HZ_BLOCK_COMMANDS (32 << 10)

/* What a block may grow to before that is noticed. */
#define HZ_LITERALS_ROOM (HZ_BLOCK_LITERALS + 2 * HZ_PLAIN_RUN + 4 * HZ_CHUNK_SIZE)
#define HZ_COMMANDS_ROOM (HZ_BLOCK_COMMANDS + HZ_CHUNK_MATCHES_MAX + 64)

/* A place between two commands. */
typedef struct {
    uint32_t counts[HZ_STREAMS], escapes_size;
    uint32_t position; /* in the content */
} hz_mark;

typedef struct {
    uint32_t counts[HZ_STREAMS][HZ_SYMBOLS];
} hz_histograms;

/* The streams hold the open block, up to `block_end`, and then a slice, up to `slice_end`. A full
 * slice joins the block if they look alike, and otherwise starts the next one. */
typedef struct {
    const uint8_t *content;
    uint8_t *out_next, *out_end;
    bool out_of_room;
    hz_recent recent;
    uint32_t block_start;
    hz_mark block_end, slice_end;
    uint32_t block_entropy;
    hz_histograms block_histograms;
    uint32_t offsets[HZ_COMMANDS_ROOM];
    uint8_t literals[HZ_LITERALS_ROOM], differences[HZ_LITERALS_ROOM];
    uint8_t commands[HZ_COMMANDS_ROOM], offset_symbols[HZ_COMMANDS_ROOM];
    uint8_t literal_lengths[HZ_COMMANDS_ROOM], match_lengths[HZ_COMMANDS_ROOM];
    uint8_t escapes[2 * HZ_VARINT_MAX_BYTES * HZ_COMMANDS_ROOM];
} hz_block_encoder;

void hz_start_blocks(hz_block_encoder *encoder, const uint8_t *content, uint8_t *out,
                     uint8_t *out_end);

/* Takes the matches of one chunk. */
void hz_add_matches(hz_block_encoder *encoder, const hz_match *matches, size_t count);

/* Writes all the content up to `end`. If `out_of_room` is set after that, the output is void. */
void hz_finish_blocks(hz_block_encoder *encoder, uint32_t end);

#endif

/* Turns matches into the symbols of a match block's streams. */
#ifndef HZ_COMMANDS_H
#define HZ_COMMANDS_H

#include "../match/parse.h"

/* A run of literals this long goes into plain blocks, straight from the content. */
#define HZ_PLAIN_RUN 16384

/* A block ends once it has this many literals or commands, which keeps its streams in cache. */
#define HZ_BLOCK_LITERALS (96 << 10)
#define HZ_BLOCK_COMMANDS (32 << 10)

/* What the streams may grow to before that is noticed, which is after each chunk. Beyond the
 * chunk's own, its first command and the end of the block may each bring less than a plain run. */
#define HZ_LITERALS_CAPACITY (HZ_BLOCK_LITERALS + 2 * HZ_PLAIN_RUN + 4 * HZ_CHUNK_SIZE)
#define HZ_COMMANDS_CAPACITY (HZ_BLOCK_COMMANDS + HZ_CHUNK_MATCHES_MAX + 64)

/* A place between two commands. */
typedef struct {
    uint32_t counts[HZ_STREAMS], escapes_size;
    uint32_t position; /* in the content */
} hz_mark;

/* Literals are kept both plain and as differences, and offsets whole, until the block is complete
 * and its mode can be chosen. */
typedef struct {
    hz_mark end;
    hz_recent recent;
    uint32_t offsets[HZ_COMMANDS_CAPACITY]; /* from here on, nothing needs clearing */
    uint8_t literals[HZ_LITERALS_CAPACITY], differences[HZ_LITERALS_CAPACITY];
    uint8_t commands[HZ_COMMANDS_CAPACITY], offset_symbols[HZ_COMMANDS_CAPACITY];
    uint8_t literal_lengths[HZ_COMMANDS_CAPACITY], match_lengths[HZ_COMMANDS_CAPACITY];
    uint8_t escapes[2 * HZ_VARINT_MAX_BYTES * HZ_COMMANDS_CAPACITY];
} hz_streams;

/* Adds the matches from index `first` to `last`, but stops at one that follows a plain run.
 * Returns the index of the first that it did not add. */
size_t hz_add_commands(hz_streams *streams, const uint8_t *content, const hz_matches *matches,
                       size_t first, size_t last);

/* Adds the literals up to `end` that follow a block's last match, and need no command. */
void hz_add_last_literals(hz_streams *streams, const uint8_t *content, uint32_t end);

#endif

/* Guesses the tokens that a compressor chose for some content, by searching as zlib does: along
 * hash chains, greedily or lazily. Only the wrong guesses need to be stored. */
#ifndef HZ_DEFLATE_PREDICTOR_H
#define HZ_DEFLATE_PREDICTOR_H

#include "codes.h"
#include "recipe.h"

#define HZ_DEFLATE_HASH_OF_FOUR 0 /* in place of a number of bits: what newer compressors use */
#define HZ_DEFLATE_HASH_BITS_MIN 8
#define HZ_DEFLATE_HASH_BITS_MAX 16
#define HZ_DEFLATE_CHAIN_MAX 4096
#define HZ_DEFLATE_REACH_MAX (HZ_DEFLATE_WINDOW - 1)
#define HZ_DEFLATE_MODEL_NUMBERS 9

/* How a compressor searches. The recipe holds the numbers in this order. */
typedef union {
    struct {
        uint32_t hash_bits;   /* of zlib's hash of three bytes */
        uint32_t reach;       /* the largest distance */
        uint32_t short_reach; /* the same for a match of three bytes */
        uint32_t shortest;    /* the shortest match */
        uint32_t chain;       /* the most candidates of one search */
        uint32_t nice;        /* a match this long ends the search */
        uint32_t good;        /* after a match this long, the look-ahead searches a quarter */
        uint32_t lazy;        /* after a match this long there is no look-ahead; 0 is greedy */
        uint32_t hashed;      /* if greedy: the inside of a longer match is left out of chains */
    };
    uint32_t numbers[HZ_DEFLATE_MODEL_NUMBERS];
} hz_deflate_model;

typedef struct {
    hz_deflate_model model;
    const uint8_t *content; /* from the start of the window, where positions count from */
    uint32_t position, end;
    uint32_t linked;           /* the positions below have been linked, or left out */
    hz_deflate_token deferred; /* the match that the look-ahead found for this position */
    uint64_t visited;          /* candidates, in all searches of this stream */
    /* Each stream gets a higher base, which puts the older heads out of reach without clearing. */
    uint32_t base, cleared_heads;
    uint16_t links[1 << 16]; /* by a position's low 16 bits: those of the one before in its chain */
    uint32_t heads[1 << HZ_DEFLATE_HASH_BITS_MAX]; /* by hash: base + the last position */
} hz_deflate_predictor;

void hz_deflate_init_predictor(hz_deflate_predictor *predictor);

/* Begins a stream, whose bytes before `position` are its window. */
void hz_deflate_start_predictor(hz_deflate_predictor *predictor, const hz_deflate_model *model,
                                const uint8_t *content, size_t position, size_t end);

/* Passes over the bytes of a stored block. */
void hz_deflate_pass_stored(hz_deflate_predictor *predictor, size_t size);

/* Passes over tokens without guessing them. */
void hz_deflate_pass_tokens(hz_deflate_predictor *predictor, const hz_deflate_token *tokens,
                            size_t count);

/* Writes the corrections for these tokens and returns their number. *run counts the right guesses
 * since the last one. */
size_t hz_deflate_write_corrections(hz_deflate_predictor *predictor, const hz_deflate_token *tokens,
                                    size_t count, hz_deflate_sink *sections, uint32_t *run);

/* Reads how many guesses are right before the next correction. */
hz_status hz_deflate_read_run(hz_deflate_source *sections, uint32_t *run);

/* Lists the tokens up to the position `stop`, but at most `capacity`, from guesses and corrections.
 * Returns their number, or a negative hz_status. */
ptrdiff_t hz_deflate_replay(hz_deflate_predictor *predictor, hz_deflate_token *tokens,
                            size_t capacity, size_t stop, hz_deflate_source *sections,
                            uint32_t *run);

#endif

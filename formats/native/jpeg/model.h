/* The model: it turns the blocks of an image into tokens and raw bits, and back.
 *
 * For each block it codes the extent (the last diagonal in use), the inner coefficients, the first
 * row and column, and DC. The last two are predicted from the edges of the neighbouring blocks.
 *
 * The size of a coefficient is the logarithm of its magnitude. All 64 sizes of a block are
 * estimated at once from the blocks around it, and each estimate names the list for its token.
 * The weights of the estimates learn from each block by least mean squares. */
#ifndef HZ_JPEG_MODEL_H
#define HZ_JPEG_MODEL_H

#include "image.h"
#include "lists.h"

/* A small part cannot pay for many tables: 2^coarseness levels then share a list. */
#define HZ_JPEG_COARSENESS_MAX 2

/* An estimate is an int16_t. Without its lowest bits it is an index to the levels. */
#define HZ_JPEG_ESTIMATE_SHIFT 5

/* What a block leaves for the blocks below it and to its right. */
typedef struct {
    int16_t averages[64];  /* of the sizes at each place; at 0, of DC's residual */
    int32_t bottom[8];     /* the spectrum of its lower edge */
    uint16_t extent;       /* 32 times the average */
} hz_jpeg_neighbour;

/* For each place in the blocks of one component and extent. They wrap around. */
typedef struct {
    int16_t bias[64], around[64], reference[64], beside[64];
} hz_jpeg_weights;

/* A block as it is (side 0) or transposed (side 1), so that each edge is its first row. */
typedef struct {
    int32_t gains[64];      /* what 1 at each place adds to the spectrum of the upper edge */
    int32_t reciprocals[8]; /* 4096 over the quantiser, along the first row */
} hz_jpeg_side;

typedef struct {
    hz_jpeg_lists lists;
    unsigned coarseness;
    hz_jpeg_weights weights[HZ_JPEG_COMPONENTS][HZ_JPEG_EXTENTS];
    hz_jpeg_side sides[HZ_JPEG_COMPONENTS][2];
    hz_jpeg_neighbour *neighbours[HZ_JPEG_COMPONENTS]; /* one for each column of blocks */

    /* Tables of the format's functions. */
    uint8_t levels[1 << (16 - HZ_JPEG_ESTIMATE_SHIFT)];
    uint8_t tokens[1 << HZ_JPEG_COEFFICIENT_BITS]; /* by magnitude */
    int16_t sizes[HZ_JPEG_MAGNITUDE_TOKENS];
    uint8_t zigzag[64]; /* the inverse of hz_jpeg_places */
} hz_jpeg_model;

/* The smallest magnitude of each token, and the number of raw bits that add to it. */
#define HZ_JPEG_EXACT_TOKENS 8
static const uint16_t hz_jpeg_token_bases[HZ_JPEG_MAGNITUDE_TOKENS] = {
    0,  1,  2,  3,  4,   5,   6,   7,   8,   12,  16,   24,
    32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536};
static const uint8_t hz_jpeg_token_bits[HZ_JPEG_MAGNITUDE_TOKENS] = {
    0, 0, 0, 0, 0, 0, 0, 0, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8, 8, 9, 9};

/* The size of a magnitude m that is given in 32nds: 2048 * log2(1 + m / 2), with straight lines
 * between the powers of two. Below 2^24 a number is a float exactly, whose exponent and mantissa
 * are those lines. Nothing is rounded, so no CPU can change the result. */
HZ_INLINE int32_t hz_jpeg_size_of(int32_t thirty_seconds)
{
    union {
        float exact;
        int32_t bits;
    } value = {(float)(thirty_seconds + 64)};
    return (value.bits >> 12) - (127 + 6) * 2048;
}

/* `model` starts as all zeros, and is freed even if this fails. */
hz_status hz_jpeg_init_model(hz_jpeg_model *model, unsigned coarseness);
void hz_jpeg_free_model(hz_jpeg_model *model);

/* Starts on another image, and keeps the weights. Returns false if memory runs out. */
bool hz_jpeg_start_model(hz_jpeg_model *model, const hz_jpeg_image *image);

/* Each codes the next row of MCUs. */
void hz_jpeg_encode_row(hz_jpeg_model *model, const hz_jpeg_image *image, size_t row);
hz_status hz_jpeg_decode_row(hz_jpeg_model *model, const hz_jpeg_image *image, size_t row);

#endif

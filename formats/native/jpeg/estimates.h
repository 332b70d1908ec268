/* The model's arithmetic on whole blocks, in loops that compilers turn into vector instructions. */
#ifndef HZ_JPEG_ESTIMATES_H
#define HZ_JPEG_ESTIMATES_H

#include "model.h"

/* Neighbouring places may lie this far outside a block, where everything is 0. */
#define MARGIN 8

/* Keeps a loop of eight turns whole, since unrolling comes first and would spoil the vector. */
#define AS_VECTOR _Pragma("GCC unroll 1")

/* What is known of the block in hand. Side 0 is the block as it is, with its first row and upper
 * edge. Side 1 is the block transposed, with its first column and left edge. */
typedef struct {
    _Alignas(32) int32_t inner[2][64]; /* the inner coefficients */
    int16_t sizes[64 + 2 * MARGIN];
    int16_t transposed_sizes[64]; /* of the inner coefficients */
    int16_t estimates[64];
    int16_t around[2 * MARGIN + 64 + 2 * MARGIN]; /* the average sizes in the blocks around */
    int16_t beside[64]; /* by how much the four neighbouring places exceed that */
    int32_t gaps[2][8]; /* the step across each edge that the inner coefficients leave */
    int32_t wanted[2][8]; /* the size of the coefficient that would close it */
    int16_t within[2][8]; /* from the sizes of the inner coefficients next to that one */
} block_notes;

/* A product with a fraction of 15 bits, rounded. */
HZ_INLINE int16_t times(int16_t one, int16_t other)
{
    return (int16_t)(((one * other >> 14) + 1) >> 1);
}

/* Three eighths of each of the first two, and a quarter of the third. All are below 2^15. */
HZ_INLINE int16_t blend(uint16_t above, uint16_t left, uint16_t above_right)
{
    uint16_t both = (uint16_t)(above + left);
    return (int16_t)((both >> 2) + (both >> 3) + (above_right >> 2));
}

HZ_INLINE void look_around(block_notes *restrict notes, const int16_t *above, const int16_t *left,
                           const int16_t *above_right)
{
    for (size_t place = 0; place < 64; place++)
        notes->around[2 * MARGIN + place] =
            blend((uint16_t)above[place], (uint16_t)left[place], (uint16_t)above_right[place]);
    hz_jpeg_clear(notes->inner, sizeof notes->inner);
    hz_jpeg_clear(notes->sizes, 64 * sizeof *notes->sizes);
    hz_jpeg_clear(notes->transposed_sizes, 32 * sizeof *notes->sizes); /* no more is read */
}

HZ_INLINE void estimate_sizes(block_notes *restrict notes, const hz_jpeg_weights *restrict weights,
                              const int16_t *restrict reference)
{
    const int16_t *around = notes->around + 2 * MARGIN;
    for (ptrdiff_t place = 0; place < 64; place++) {
        uint16_t across = (uint16_t)(around[place - 1] + around[place + 1]);
        uint16_t down = (uint16_t)(around[place - 8] + around[place + 8]);
        int16_t beside = (int16_t)((across >> 2) + (down >> 2) - around[place]);
        notes->beside[place] = beside;
        notes->estimates[place] = (int16_t)((around[place] >> 1) + (weights->bias[place] >> 1) +
                                            times(weights->around[place], around[place]) +
                                            times(weights->beside[place], beside) +
                                            times(weights->reference[place], reference[place]));
    }
}

/* Weights beyond the extent learn too, which is harmless: nothing reads their estimates. */
HZ_INLINE void learn(hz_jpeg_weights *restrict weights, const block_notes *restrict notes,
                     const int16_t *restrict reference)
{
    for (size_t place = 0; place < 64; place++) {
        int16_t error = (int16_t)(notes->sizes[place] - notes->estimates[place]);
        weights->bias[place] += (int16_t)(error + 16) >> 5;
        weights->around[place] += times(error, notes->around[2 * MARGIN + place]);
        weights->beside[place] += times(error, notes->beside[place]);
        weights->reference[place] += times(error, reference[place]);
    }
}

HZ_INLINE void update_averages(int16_t *restrict averages, const block_notes *restrict notes)
{
    for (size_t place = 0; place < 64; place++)
        averages[place] = (uint16_t)(notes->around[2 * MARGIN + place] + notes->sizes[place]) >> 1;
}

/* The size of the coefficient that would close `gap`. */
HZ_INLINE int32_t size_of_gap(int32_t gap, int32_t reciprocal)
{
    int32_t step = abs(gap), most = (1 << 19) - 1;
    return hz_jpeg_size_of((step < most ? step : most) * reciprocal >> 12);
}

/* Works out what the inner coefficients say of one edge. `edge` is that of the neighbouring block,
 * and becomes what they add to this block's far edge, where odd frequencies change their sign. */
HZ_INLINE void look_across(block_notes *restrict notes, unsigned side,
                           const hz_jpeg_side *restrict quantiser, int32_t *restrict edge,
                           bool has_neighbour)
{
    const int16_t *sizes = side ? notes->transposed_sizes : notes->sizes;
    AS_VECTOR
    for (size_t u = 0; u < 8; u++) {
        int32_t sums[2] = {0, 0};
        HZ_UNROLL
        for (size_t v = 1; v < 8; v++)
            sums[v & 1] += notes->inner[side][8 * v + u] * quantiser->gains[8 * v + u];
        int32_t gap = (edge[u] - sums[0] - sums[1]) & -(int32_t)has_neighbour;
        notes->gaps[side][u] = gap;
        notes->wanted[side][u] = size_of_gap(gap, quantiser->reciprocals[u]);
        edge[u] = sums[0] - sums[1];
    }
    AS_VECTOR
    for (size_t u = 0; u < 8; u++)
        notes->within[side][u] = (int16_t)((sizes[8 + u] >> 3) + (sizes[7 + u] >> 4) +
                                           (sizes[9 + u] >> 4) + (sizes[16 + u] >> 4));
}

#endif

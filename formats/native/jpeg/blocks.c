/* The model's work on each block. One body serves both directions, so they cannot drift apart:
 * `is_decoding` is a constant wherever it is inlined. A place is 8 * v + u. */
#include "../cpu.h"
#include "estimates.h"

/* The inner places by diagonals, the same transposed, and how many lie before each diagonal. */
static const uint8_t inner_places[2][49] = {
    {9,  17, 10, 25, 18, 11, 33, 26, 19, 12, 41, 34, 27, 20, 13, 49, 42,
     35, 28, 21, 14, 57, 50, 43, 36, 29, 22, 15, 58, 51, 44, 37, 30, 23,
     59, 52, 45, 38, 31, 60, 53, 46, 39, 61, 54, 47, 62, 55, 63},
    {9,  10, 17, 11, 18, 25, 12, 19, 26, 33, 13, 20, 27, 34, 41, 14, 21,
     28, 35, 42, 49, 15, 22, 29, 36, 43, 50, 57, 23, 30, 37, 44, 51, 58,
     31, 38, 45, 52, 59, 39, 46, 53, 60, 47, 54, 61, 55, 62, 63}};
static const uint8_t inner_before[HZ_JPEG_EXTENTS + 1] = {0,  0,  0,  1,  3,  6,  10, 15,
                                                          21, 28, 34, 39, 43, 46, 48, 49};

/* No block has more raw bits than this many bytes, with the 8 that a write touches. */
#define BLOCK_BYTES_MAX (64 * 10 / 8 + 8)

/* Where the model stands. Only inlined functions see it, so it can live in registers. */
typedef struct {
    hz_jpeg_model *model;
    const hz_jpeg_side *sides;
    hz_jpeg_bit_writer raw_out;
    hz_bit_reader raw_in;
    int16_t *block;
} coder;

HZ_INLINE int clamp(int value, int least, int most)
{
    value = value < least ? least : value;
    return value > most ? most : value;
}

HZ_INLINE int negate_if(int value, bool condition) { return (value ^ -(int)condition) + condition; }

HZ_INLINE size_t level_of(const coder *job, int estimate)
{
    return job->model->levels[(uint16_t)estimate >> HZ_JPEG_ESTIMATE_SHIFT];
}

HZ_INLINE void note_inner(const coder *job, block_notes *notes, size_t index, int value,
                          unsigned token)
{
    size_t place = inner_places[0][index], transposed = inner_places[1][index];
    notes->inner[0][place] = notes->inner[1][transposed] = value;
    notes->sizes[place] = notes->transposed_sizes[transposed] = job->model->sizes[token];
}

HZ_INLINE size_t inner_list(const coder *job, const block_notes *notes, size_t place)
{
    return HZ_JPEG_INNER_LISTS + level_of(job, notes->estimates[place]);
}

/* The raw bits are all the signs, then the low bits of the large magnitudes from the last back. */
HZ_INLINE void encode_inner(coder *job, block_notes *notes, size_t count)
{
    hz_jpeg_model *model = job->model;
    uint64_t signs = 1, large = 0;
    for (size_t index = 0; index < count; index++) {
        size_t place = inner_places[0][index];
        int value = job->block[model->zigzag[place]];
        unsigned token = model->tokens[abs(value)];
        hz_jpeg_put_token(&model->lists, inner_list(job, notes, place), token);
        note_inner(job, notes, index, value, token);
        signs = signs << (value != 0) | (value < 0);
        large = 2 * large + (token >= HZ_JPEG_EXACT_TOKENS);
    }
    unsigned sign_count = 63 - (unsigned)__builtin_clzll(signs);
    hz_jpeg_put_bits(&job->raw_out, signs ^ (uint64_t)1 << sign_count, sign_count);
    for (; large; large &= large - 1) {
        size_t index = count - 1 - (size_t)__builtin_ctzll(large);
        unsigned magnitude = (unsigned)abs(notes->inner[0][inner_places[0][index]]);
        unsigned token = model->tokens[magnitude];
        hz_jpeg_put_bits(&job->raw_out, magnitude - hz_jpeg_token_bases[token],
                         hz_jpeg_token_bits[token]);
    }
}

HZ_INLINE void decode_inner(coder *job, block_notes *notes, size_t count)
{
    hz_jpeg_model *model = job->model;
    uint64_t signs = hz_peek_bits(&job->raw_in), large = 0;
    unsigned sign_count = 0;
    for (size_t index = 0; index < count; index++) {
        size_t place = inner_places[0][index];
        unsigned token = hz_jpeg_take_token(&model->lists, inner_list(job, notes, place));
        int value = negate_if((int)token, signs << sign_count >> 63);
        note_inner(job, notes, index, value, token);
        job->block[model->zigzag[place]] = (int16_t)value;
        sign_count += token != 0;
        large = 2 * large + (token >= HZ_JPEG_EXACT_TOKENS);
    }
    job->raw_in.position += sign_count;
    for (; large; large &= large - 1) {
        size_t index = count - 1 - (size_t)__builtin_ctzll(large), place = inner_places[0][index];
        unsigned token = (unsigned)abs(notes->inner[0][place]);
        uint32_t raw = hz_jpeg_take_raw(&job->raw_in, hz_jpeg_token_bits[token]);
        int value = negate_if((int)(hz_jpeg_token_bases[token] + raw), notes->inner[0][place] < 0);
        note_inner(job, notes, index, value, token);
        job->block[model->zigzag[place]] = (int16_t)value;
    }
}

/* Codes a value at `place` whose sign is part of its token. Returns the value. */
HZ_INLINE int code_signed(coder *job, block_notes *notes, size_t place, size_t list, int value,
                          bool expects_negative, bool is_decoding)
{
    hz_jpeg_model *model = job->model;
    unsigned token;
    if (is_decoding) {
        unsigned both = hz_jpeg_take_token(&model->lists, list);
        token = (both + 1) >> 1;
        uint32_t raw = hz_jpeg_take_raw(&job->raw_in, hz_jpeg_token_bits[token]);
        value = negate_if((int)(hz_jpeg_token_bases[token] + raw), (both & 1) == expects_negative);
    } else {
        token = model->tokens[abs(value)];
        bool is_as_expected = negate_if(value, expects_negative) > 0;
        hz_jpeg_put_token(&model->lists, list, 2 * token - is_as_expected);
        hz_jpeg_put_bits(&job->raw_out, (unsigned)abs(value) - hz_jpeg_token_bases[token],
                         hz_jpeg_token_bits[token]);
    }
    notes->sizes[place] = model->sizes[token];
    return value;
}

/* Codes coefficient `index` of the first row (side 0) or column (side 1). Returns its value. */
HZ_INLINE int code_edge(coder *job, block_notes *notes, unsigned side, size_t index,
                        bool is_decoding)
{
    size_t along = side ? 8 : 1, place = index * along;
    int wanted = notes->wanted[side][index];
    int16_t estimate = notes->estimates[place] +=
        (int16_t)(notes->within[side][index] + ((notes->sizes[place + along] + wanted) >> 3));
    size_t trust = (size_t)clamp((wanted - estimate + 1536) >> 10, 0, HZ_JPEG_TRUSTS - 1);
    size_t list = HZ_JPEG_EDGE_LISTS + HZ_JPEG_TRUSTS * level_of(job, estimate) + trust;
    int16_t *coefficient = &job->block[job->model->zigzag[place]];
    int value = code_signed(job, notes, place, list, *coefficient, notes->gaps[side][index] < 0,
                            is_decoding);
    if (is_decoding)
        *coefficient = (int16_t)value;
    return value;
}

/* Codes DC from the steps across the two edges that the other coefficients leave. */
HZ_INLINE void code_dc(coder *job, block_notes *notes, int32_t gap_above, int32_t gap_left,
                       bool is_decoding)
{
    const int16_t *sizes = notes->sizes;
    int32_t gain = job->sides[0].gains[0], sum = gap_above + gap_left;
    int predicted = negate_if(clamp((abs(sum) + gain) / (2 * gain), 0, 1023), sum < 0);
    int within = sizes[1] + sizes[2] + sizes[8] + sizes[9] + sizes[16];
    int discord = size_of_gap(gap_above - gap_left, job->sides[0].reciprocals[0]);
    notes->estimates[0] += (int16_t)((within + 6 * discord) >> 5);
    size_t list = HZ_JPEG_DC_LISTS + level_of(job, notes->estimates[0]);
    int residual = code_signed(job, notes, 0, list, job->block[0] - predicted,
                               sum < 2 * gain * predicted, is_decoding);
    job->block[0] = (int16_t)(predicted + residual);
}

HZ_INLINE unsigned code_extent(coder *job, size_t list, bool is_decoding)
{
    if (is_decoding)
        return hz_jpeg_take_token(&job->model->lists, list);
    unsigned place = hz_jpeg_places[63 - __builtin_clzll(hz_jpeg_significant(job->block, 0) | 1)];
    hz_jpeg_put_token(&job->model->lists, list, place / 8 + place % 8);
    return place / 8 + place % 8;
}

/* `edges` are those of the blocks above and to the left, and become this block's far ones. */
HZ_INLINE void code_coefficients(coder *job, block_notes *notes, unsigned extent, int32_t *edges[2],
                                 bool has_above, bool has_left, bool is_decoding)
{
    if (is_decoding)
        decode_inner(job, notes, inner_before[extent + 1]);
    else
        encode_inner(job, notes, inner_before[extent + 1]);
    look_across(notes, 0, &job->sides[0], edges[0], has_above);
    look_across(notes, 1, &job->sides[1], edges[1], has_left);

    /* The first row is frequency 0 of the left and right edges, and the first column likewise. */
    int32_t near[2] = {0, 0}, alternating[2] = {0, 0};
    for (size_t index = hz_min(extent, 7); index > 0; index--) {
        HZ_UNROLL
        for (unsigned side = 0; side < 2; side++) {
            int value = code_edge(job, notes, side, index, is_decoding);
            edges[side][index] += value * job->sides[side].gains[index];
            int32_t across = value * job->sides[!side].gains[8 * index];
            near[!side] += across;
            alternating[!side] = across - alternating[!side];
        }
    }
    int32_t above = has_above ? notes->gaps[0][0] - near[0] : 0;
    int32_t left = has_left ? notes->gaps[1][0] - near[1] : above;
    code_dc(job, notes, has_above ? above : left, left, is_decoding);
    for (unsigned side = 0; side < 2; side++)
        edges[side][0] = job->block[0] * job->sides[0].gains[0] - alternating[side];
}

/* Codes row `y` of the blocks of a component. */
HZ_INLINE void code_block_row(coder *job, const hz_jpeg_image *image, unsigned index, size_t y,
                              bool is_decoding)
{
    hz_jpeg_model *model = job->model;
    const hz_jpeg_component *component = &image->components[index];
    hz_jpeg_block *blocks = hz_jpeg_block_row(image, index, y);
    block_notes notes = {0};
    int32_t right[8] = {0};
    for (uint32_t x = 0; x < component->columns; x++) {
        /* Until it is replaced below, `own` is of the block above. */
        hz_jpeg_neighbour *own = model->neighbours[index] + x;
        const hz_jpeg_neighbour *left = x > 0 ? own - 1 : own, *above = y > 0 ? own : left;
        const hz_jpeg_neighbour *corner = y > 0 && x + 1 < component->columns ? own + 1 : above;
        const hz_jpeg_neighbour *reference =
            index > 0 ? model->neighbours[index - 1] + x * component[-1].across / component->across
                      : left;
        look_around(&notes, above->averages, left->averages, corner->averages);
        job->block = blocks[x];
        if (is_decoding)
            hz_jpeg_clear(job->block, sizeof(hz_jpeg_block));

        unsigned expected_extent = (unsigned)blend(above->extent, left->extent, corner->extent);
        size_t list = HZ_JPEG_EXTENT_LISTS + (index > 0) * HZ_JPEG_EXTENTS;
        unsigned extent = code_extent(job, list + (expected_extent + 16) / 32, is_decoding);
        hz_jpeg_weights *weights = &model->weights[index][extent];
        estimate_sizes(&notes, weights, reference->averages);
        code_coefficients(job, &notes, extent, (int32_t *[]){own->bottom, right}, y > 0, x > 0,
                          is_decoding);
        learn(weights, &notes, reference->averages);

        own->extent = (uint16_t)((expected_extent + 32 * extent) >> 1);
        update_averages(own->averages, &notes);
    }
}

HZ_INLINE void code_row(hz_jpeg_model *model, const hz_jpeg_image *image, size_t row,
                        bool is_decoding)
{
    hz_jpeg_lists *lists = &model->lists;
    coder job = {.model = model, .raw_out = lists->raw_out, .raw_in = lists->raw_in};
    if (!is_decoding &&
        !(job.raw_out.next = hz_jpeg_reserve(&lists->raw, image->row_blocks * BLOCK_BYTES_MAX)))
        return;
    for (unsigned index = 0; index < image->component_count; index++) {
        job.sides = model->sides[index];
        size_t down = image->components[index].down;
        for (size_t y = row * down; y < (row + 1) * down; y++)
            code_block_row(&job, image, index, y, is_decoding);
    }
    if (is_decoding) {
        lists->raw_in = job.raw_in;
    } else {
        lists->raw_out = job.raw_out;
        lists->raw.size = (size_t)(job.raw_out.next - lists->raw.bytes);
    }
}

#if HZ_X86
static HZ_TARGET_AVX2 void encode_avx2(hz_jpeg_model *model, const hz_jpeg_image *image, size_t row)
{
    code_row(model, image, row, false);
}

static HZ_TARGET_AVX2 void decode_avx2(hz_jpeg_model *model, const hz_jpeg_image *image, size_t row)
{
    code_row(model, image, row, true);
}
#endif

void hz_jpeg_encode_row(hz_jpeg_model *model, const hz_jpeg_image *image, size_t row)
{
#if HZ_X86
    if (hz_variant() >= HZ_AVX2)
        encode_avx2(model, image, row);
    else
#endif
        code_row(model, image, row, false);
}

hz_status hz_jpeg_decode_row(hz_jpeg_model *model, const hz_jpeg_image *image, size_t row)
{
#if HZ_X86
    if (hz_variant() >= HZ_AVX2)
        decode_avx2(model, image, row);
    else
#endif
        code_row(model, image, row, true);
    return model->lists.status;
}

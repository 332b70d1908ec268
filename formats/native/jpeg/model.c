/* Sets the model up. blocks.c has its work on each block. */
#include "model.h"

/* What each frequency adds to the samples at a block's edge, where DC adds 32. */
static const int edge_gains[8] = {32, 46, 45, 44, 41, 34, 24, 12};

static void fill_tables(hz_jpeg_model *model)
{
    /* A level is the square root of the index. Negative estimates keep level 0. */
    for (unsigned level = 0; level < HZ_JPEG_LEVELS; level++)
        memset(model->levels + level * level, (int)(level >> model->coarseness), 2 * level + 1);
    for (unsigned token = 0; token < HZ_JPEG_MAGNITUDE_TOKENS; token++) {
        unsigned base = hz_jpeg_token_bases[token], span = 1u << hz_jpeg_token_bits[token];
        memset(model->tokens + base, (int)token, span);
        model->sizes[token] = (int16_t)hz_jpeg_size_of((int32_t)(32 * base + 16 * (span - 1)));
    }
    for (unsigned k = 0; k < 64; k++)
        model->zigzag[hz_jpeg_places[k]] = (uint8_t)k;
}

/* Edges and DC have more to go by than the blocks around, so those count for less there. */
static void start_weights(hz_jpeg_weights *weights)
{
    for (unsigned place = 0; place < 64; place++) {
        bool is_inner = place / 8 > 0 && place % 8 > 0;
        weights->around[place] = is_inner ? 2048 : -4096;
        weights->beside[place] = is_inner ? 8192 : 0;
    }
}

hz_status hz_jpeg_init_model(hz_jpeg_model *model, unsigned coarseness)
{
    model->coarseness = coarseness;
    fill_tables(model);
    for (unsigned component = 0; component < HZ_JPEG_COMPONENTS; component++)
        for (unsigned extent = 0; extent < HZ_JPEG_EXTENTS; extent++)
            start_weights(&model->weights[component][extent]);
    return hz_jpeg_start_lists(&model->lists);
}

void hz_jpeg_free_model(hz_jpeg_model *model)
{
    free(model->neighbours[0]);
    hz_jpeg_free_lists(&model->lists);
}

static void fill_sides(hz_jpeg_side sides[2], const uint8_t quantiser[64])
{
    for (unsigned place = 0; place < 64; place++) {
        unsigned u = place % 8, v = place / 8;
        sides[0].gains[place] = quantiser[place] * edge_gains[v];
        sides[1].gains[8 * u + v] = quantiser[place] * edge_gains[u];
    }
    for (unsigned index = 0; index < 8; index++) {
        sides[0].reciprocals[index] = 4096 / quantiser[index];
        sides[1].reciprocals[index] = 4096 / quantiser[8 * index];
    }
}

bool hz_jpeg_start_model(hz_jpeg_model *model, const hz_jpeg_image *image)
{
    size_t columns = 0;
    for (unsigned index = 0; index < image->component_count; index++)
        columns += image->components[index].columns;
    free(model->neighbours[0]);
    hz_jpeg_neighbour *next = model->neighbours[0] = calloc(columns, sizeof *next);
    for (unsigned index = 0; next && index < image->component_count; index++) {
        model->neighbours[index] = next;
        next += image->components[index].columns;
        fill_sides(model->sides[index], image->quantisers[image->components[index].quantiser]);
    }
    return next != NULL;
}

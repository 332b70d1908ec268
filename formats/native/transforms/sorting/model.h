/* Predicts the next run of equal bytes in the BWT column, for encoder and decoder alike: which
 * bytes are likely, and in which context its symbols are. All of this is part of the format. */
#ifndef HZ_MODEL_H
#define HZ_MODEL_H

#include "../../common.h"

/* A token is 4 * rank + length - 1, for ranks up to 19 and lengths up to 4. At either limit a
 * further symbol holds the rest. More tokens would crowd codes of at most 11 bits. */
enum {
    HZ_FAR_RANK = 19,
    HZ_LONG_RUN = 4,
    HZ_TOKENS = (HZ_FAR_RANK + 1) * HZ_LONG_RUN,
    HZ_RANKS = 255, /* a run never has the byte of the run before it */
};

enum { HZ_RANK_LEVELS = 16, HZ_LENGTH_LEVELS = 8, HZ_LENGTH_CLASSES = 8, HZ_SHORT_CLASSES = 3 };

/* The contexts: first those of the tokens, and then these. */
enum {
    HZ_FAR_RANK_CONTEXTS = HZ_SHORT_CLASSES * HZ_SHORT_CLASSES * HZ_LENGTH_LEVELS * HZ_RANK_LEVELS,
    HZ_LONG_RUN_CONTEXTS = HZ_FAR_RANK_CONTEXTS + HZ_RANK_LEVELS,
    HZ_CUT_GAP_CONTEXT = HZ_LONG_RUN_CONTEXTS + HZ_LENGTH_CLASSES * HZ_LENGTH_LEVELS,
    HZ_CUT_SIZE_CONTEXT,
    HZ_CUT_DISTANCE_CONTEXT,
    HZ_CONTEXTS,
};

/* A candidate is priority << 8 | byte, so no two are equal. */
typedef struct {
    uint64_t line[1 + HZ_RANKS + 1]; /* by falling priority, between two that nothing passes */
    uint64_t resting;                /* the byte of the last run, which is not in line */
    uint32_t clock, rank_mean, length_mean;
    uint32_t seen_at[256], spacing[256];
    uint8_t length_class[256]; /* of each byte's last run */
} hz_model;

/* `absent` is a byte that the first run does not have. */
HZ_INLINE void hz_start_model(hz_model *model, uint8_t absent)
{
    /* The clock starts so late that no priority is negative. */
    *model = (hz_model){.line = {UINT64_MAX}, .resting = absent, .clock = 512};
    for (unsigned rank = 0; rank < HZ_RANKS; rank++)
        model->line[1 + rank] = 255 - rank - (255 - rank <= absent);
}

HZ_INLINE uint8_t hz_byte_at(const hz_model *model, size_t rank)
{
    return (uint8_t)model->line[1 + rank];
}

HZ_INLINE size_t hz_rank_level(const hz_model *model)
{
    return hz_min(model->rank_mean * 3 / 128, HZ_RANK_LEVELS - 1);
}

HZ_INLINE size_t hz_length_level(const hz_model *model)
{
    return hz_min(model->length_mean * 3 / 256, HZ_LENGTH_LEVELS - 1);
}

HZ_INLINE size_t hz_token_context(const hz_model *model)
{
    size_t last = hz_min(model->length_class[(uint8_t)model->resting], HZ_SHORT_CLASSES - 1);
    size_t likely = hz_min(model->length_class[hz_byte_at(model, 0)], HZ_SHORT_CLASSES - 1);
    size_t row = (last * HZ_SHORT_CLASSES + likely) * HZ_LENGTH_LEVELS + hz_length_level(model);
    return row * HZ_RANK_LEVELS + hz_rank_level(model);
}

HZ_INLINE size_t hz_far_rank_context(const hz_model *model)
{
    return HZ_FAR_RANK_CONTEXTS + hz_rank_level(model);
}

HZ_INLINE size_t hz_long_run_context(const hz_model *model, uint8_t byte)
{
    return HZ_LONG_RUN_CONTEXTS + model->length_class[byte] * HZ_LENGTH_LEVELS +
           hz_length_level(model);
}

/* About 16 * log2(value), for 1 <= value < 2^28. */
HZ_INLINE uint32_t hz_log16(uint32_t value)
{
    unsigned whole = hz_log2(value);
    return 16 * whole + (value << 4 >> whole) - 16;
}

/* Takes note of a run. The clock gains at most the run's length, so it stays below 2^26. */
HZ_INLINE void hz_note_run(hz_model *model, size_t rank, uint32_t length)
{
    uint8_t byte = hz_byte_at(model, rank);
    uint64_t *place = &model->line[1 + rank], returning = model->resting;
    for (; place[-1] < returning; place--)
        place[0] = place[-1];
    for (; place[1] > returning; place++)
        place[0] = place[1];
    *place = returning;

    /* A byte ranks high if it was seen lately, and higher if it tends to come back soon. */
    uint32_t magnitude = hz_log2(length), now = model->clock += 1 + magnitude;
    uint32_t spacing = (3 * model->spacing[byte] + hz_log16(now - model->seen_at[byte])) / 4;
    model->resting = (uint64_t)(16 * (now + magnitude) - 12 * spacing) << 8 | byte;
    model->seen_at[byte] = now;
    model->spacing[byte] = spacing;
    model->length_class[byte] = (uint8_t)hz_min(magnitude, HZ_LENGTH_CLASSES - 1);
    model->rank_mean += hz_log16((uint32_t)rank + 1) - model->rank_mean / 8;
    model->length_mean += hz_log16(length) - model->length_mean / 16;
}

#endif

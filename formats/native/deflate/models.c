/* Varies one group of a model's numbers at a time, and keeps whatever guesses better. A trial ends
 * as soon as its corrections cost as much as the best so far, so poor models take little time. */
#include "models.h"

#define TRIAL_TOKENS 3000
#define STEP 32 /* tokens between two looks at the cost of a trial */
#define ROUNDS 2
#define ZLIB_LEVELS 9
#define ZLIB_WINDOW_BITS 15
#define ZLIB_HASH_BITS 15     /* at its default memLevel of 8, and in GNU gzip */
#define ZLIB_LOOKAHEAD 262    /* what zlib keeps free of its window */
#define ZLIB_SHORT_REACH 4096 /* in its lazy levels */
#define ZLIB_FILTERED_SHORTEST 6
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

typedef struct {
    uint16_t chain, nice, good, lazy, hashed;
} effort;

/* From 1 to 9 these are the levels of zlib, GNU gzip and Info-ZIP. */
static const effort EFFORTS[] = {
    {0, 258, 0, 0, 258}, /* no matches at all */
    {4, 8, 0, 0, 4},
    {8, 16, 0, 0, 5},
    {32, 32, 0, 0, 6},
    {16, 16, 4, 4, 258},
    {32, 32, 8, 16, 258},
    {128, 128, 8, 16, 258},
    {256, 128, 8, 32, 258},
    {1024, 258, 32, 128, 258},
    {4096, 258, 32, 258, 258},
    /* Near to what other compressors do. */
    {1, 258, 0, 0, 1},
    {2, 258, 0, 0, 258},
    {16, 32, 0, 0, 258},
    {128, 128, 0, 0, 258},
    {32, 64, 258, 64, 258},
};
static const uint8_t EFFORTS_BY_FREQUENCY[] = {6, 9, 1, 5, 7, 8, 4, 3, 2, 14, 13, 12, 11, 10, 0};
static const uint8_t HASHES[] = {15, 16, HZ_DEFLATE_HASH_OF_FOUR, 14, 13, 12, 11, 10, 9, 8};
static const uint16_t SHORT_REACHES[] = {0, ZLIB_SHORT_REACH, HZ_DEFLATE_REACH_MAX};

static hz_deflate_model with_effort(hz_deflate_model model, unsigned level)
{
    model.chain = EFFORTS[level].chain;
    model.nice = EFFORTS[level].nice;
    model.good = EFFORTS[level].good;
    model.lazy = EFFORTS[level].lazy;
    model.hashed = EFFORTS[level].hashed;
    model.short_reach = model.lazy ? ZLIB_SHORT_REACH : HZ_DEFLATE_REACH_MAX;
    return model;
}

static uint32_t zlib_reach(unsigned window_bits) { return (1u << window_bits) - ZLIB_LOOKAHEAD; }

hz_deflate_model hz_deflate_hinted_model(hz_deflate_hint hint)
{
    hz_deflate_model model = {.hash_bits = ZLIB_HASH_BITS,
                              .reach = zlib_reach(hint.window_bits),
                              .shortest = HZ_DEFLATE_SHORTEST};
    return with_effort(model, hint.level);
}

typedef struct {
    hz_deflate_predictor *predictor;
    hz_deflate_sample sample; /* its first `warm_up` tokens only fill the chains */
    size_t warm_up;
    hz_deflate_model best;
    size_t least_cost, effort;
} trials;

static void run_trial(trials *all, hz_deflate_model model)
{
    const hz_deflate_sample *sample = &all->sample;
    hz_deflate_start_predictor(all->predictor, &model, sample->content, sample->position,
                               sample->end);
    hz_deflate_pass_tokens(all->predictor, sample->tokens, all->warm_up);
    hz_deflate_sink counted[HZ_DEFLATE_SECTIONS] = {{0}};
    size_t start = all->predictor->position, wrong = 0, cost = 0;
    uint32_t run = 0;
    for (size_t done = all->warm_up; done < sample->count && cost < all->least_cost; done += STEP) {
        wrong += hz_deflate_write_corrections(all->predictor, sample->tokens + done,
                                              hz_min(STEP, sample->count - done), counted, &run);
        /* Once compressed, a correction takes about as much as a byte of a distance. */
        cost = wrong + counted[HZ_DEFLATE_DISTANCES].size;
    }
    all->effort += all->predictor->position - start + start / 8; /* only to link is quick */
    if (cost < all->least_cost) {
        all->least_cost = cost;
        all->best = model;
    }
}

static void try_model(trials *all, hz_deflate_model model)
{
    if (all->least_cost && memcmp(&model, &all->best, sizeof model))
        run_trial(all, model);
}

/* Drops the tokens and the content that lie more than a window before the tried tokens. */
static void narrow_sample(trials *all)
{
    hz_deflate_sample *sample = &all->sample;
    size_t first = sample->count - hz_min(sample->count, TRIAL_TOKENS), covered = 0;
    for (; first && covered < HZ_DEFLATE_WINDOW; all->warm_up++)
        covered += sample->tokens[--first].length;
    for (; first; first--, sample->count--)
        sample->position += sample->tokens++->length;
    size_t window = HZ_DEFLATE_WINDOW - hz_min(covered, HZ_DEFLATE_WINDOW);
    size_t dropped = sample->position - hz_min(sample->position, window);
    sample->content += dropped;
    sample->position -= dropped;
    sample->end -= dropped;
}

/* Returns the model with the window and the shortest match that the sample's matches suggest. */
static hz_deflate_model with_limits(hz_deflate_model model, const hz_deflate_sample *sample)
{
    uint32_t farthest = 0;
    model.shortest = ZLIB_FILTERED_SHORTEST;
    for (size_t index = 0; index < sample->count; index++) {
        hz_deflate_token token = sample->tokens[index];
        farthest = (uint32_t)hz_max(farthest, token.distance);
        if (token.distance && token.length < model.shortest)
            model.shortest = token.length;
    }
    unsigned window_bits = 9;
    while (zlib_reach(window_bits) < farthest)
        window_bits++;
    /* A short stream says nothing against the usual window. */
    if (zlib_reach(window_bits) >= sample->end)
        window_bits = (unsigned)hz_max(window_bits, ZLIB_WINDOW_BITS);
    model.reach = (uint32_t)hz_min(zlib_reach(window_bits), HZ_DEFLATE_REACH_MAX);
    return model;
}

/* Most streams are zlib's at its default settings, and there one wrong guess rules a level out. */
static void try_zlib_levels(trials *all)
{
    trials strict = *all;
    strict.least_cost = hz_min(all->least_cost, 1);
    for (size_t index = 0; index < ZLIB_LEVELS; index++) {
        hz_deflate_hint hint = {EFFORTS_BY_FREQUENCY[index], ZLIB_WINDOW_BITS};
        try_model(&strict, hz_deflate_hinted_model(hint));
    }
    all->effort = strict.effort;
    if (!strict.least_cost)
        *all = strict;
}

static void try_round(trials *all)
{
    try_model(all, with_limits(all->best, &all->sample));
    for (size_t index = 0; index < COUNT_OF(EFFORTS_BY_FREQUENCY); index++)
        try_model(all, with_effort(all->best, EFFORTS_BY_FREQUENCY[index]));
    for (size_t index = 0; index < COUNT_OF(HASHES); index++) {
        hz_deflate_model model = all->best;
        model.hash_bits = HASHES[index];
        try_model(all, model);
    }
    for (size_t index = 0; index < COUNT_OF(SHORT_REACHES); index++) {
        hz_deflate_model model = all->best;
        model.short_reach = SHORT_REACHES[index];
        try_model(all, model);
    }
}

hz_deflate_choice hz_deflate_choose_model(hz_deflate_predictor *spare,
                                          const hz_deflate_model *current,
                                          const hz_deflate_sample *sample)
{
    trials all = {.predictor = spare, .sample = *sample, .least_cost = SIZE_MAX};
    narrow_sample(&all);
    run_trial(&all, *current);
    size_t at_first = all.least_cost, before = SIZE_MAX;
    try_zlib_levels(&all);
    /* The current model may be that of a quite different stream. */
    hz_deflate_model usual = hz_deflate_hinted_model((hz_deflate_hint){6, ZLIB_WINDOW_BITS});
    try_model(&all, with_limits(usual, &all.sample));
    for (unsigned round = 0; round < ROUNDS && all.least_cost < before - before / 4; round++) {
        before = all.least_cost;
        try_round(&all);
    }
    bool is_better = all.least_cost < at_first - at_first / 8;
    return (hz_deflate_choice){all.best, is_better, !all.least_cost, all.effort};
}

/* Finds the model that guesses a stream best. None of this is a rule of the format. */
#ifndef HZ_DEFLATE_MODELS_H
#define HZ_DEFLATE_MODELS_H

#include "predictor.h"

/* What the header before a stream says of its compressor. It may be wrong. */
typedef struct {
    uint8_t level, window_bits;
} hz_deflate_hint;

hz_deflate_model hz_deflate_hinted_model(hz_deflate_hint hint);

/* Tokens of a stream, the first of which stands at `position` of its content. */
typedef struct {
    const uint8_t *content;
    size_t position, end;
    const hz_deflate_token *tokens;
    size_t count;
} hz_deflate_sample;

typedef struct {
    hz_deflate_model model;
    bool is_better; /* by enough to be worth starting the stream again */
    bool is_exact;  /* on the tokens that were tried */
    size_t effort;  /* the bytes of content that the trials went through */
} hz_deflate_choice;

/* Tries models near `current` on the sample's last tokens, with a predictor to spare. */
hz_deflate_choice hz_deflate_choose_model(hz_deflate_predictor *spare,
                                          const hz_deflate_model *current,
                                          const hz_deflate_sample *sample);

#endif

/* Recodes a part. Each stream is inflated first, since a guess looks ahead. Then it is read once
 * more, a batch of tokens at a time, and each token is compared with its guess.
 *
 * A stream starts with the model of the one before, or the one that its header suggests. Where a
 * batch has wrong guesses, other models are tried on it, and a better one restarts the stream. */
#include "deflate.h"

#define RESTARTS_MAX 6
/* After trials that found no exact model, this many times their effort passes before the next. */
#define PATIENCE 4

/* What a stream adds to, and what is taken back if it starts again or stays as it is. */
typedef struct {
    hz_deflate_sink sections[HZ_DEFLATE_SECTIONS];
    uint32_t run;
    hz_deflate_model written_model;
} draft;

typedef struct {
    const hz_deflate_cut *cut;
    const uint8_t *original;
    draft draft;
    size_t original_done, content_size;
    bool has_resumed_stream;

    hz_deflate_hint hint;
    hz_deflate_model model;
    size_t patience; /* bytes of content until models may be tried again */
    unsigned restarts_left;

    hz_deflate_reader in;
    hz_deflate_inflater inflater;
    hz_deflate_token tokens[HZ_DEFLATE_BATCH];
    hz_deflate_predictor predictor, spare;
    uint8_t section_bytes[];
} recoder;

typedef enum { GOES_ON, ENDED, HAS_BETTER_MODEL, NOT_WORTH_IT } verdict;

static size_t recipe_capacity(const hz_deflate_cut *cut)
{
    size_t capacity = 0;
    for (size_t index = 0; index < cut->span_count; index++)
        capacity += hz_deflate_recipe_limit(&cut->spans[index]);
    return capacity;
}

size_t hz_deflate_recode_workspace_size(const hz_deflate_cut *cut)
{
    return sizeof(recoder) + cut->size + (HZ_DEFLATE_SECTIONS - 1) * recipe_capacity(cut);
}

static size_t recipe_size(const draft *written)
{
    size_t size = 0;
    for (unsigned section = HZ_DEFLATE_STREAMS; section < HZ_DEFLATE_SECTIONS; section++)
        size += written->sections[section].size;
    return size;
}

/* Writes the corrections of a batch. Returns false if it has found a better model instead. */
static bool correct_batch(recoder *self, size_t count)
{
    hz_deflate_predictor *predictor = &self->predictor;
    hz_deflate_sample sample = {predictor->content, predictor->position, predictor->end,
                                self->tokens, count};
    size_t wrong = hz_deflate_write_corrections(predictor, self->tokens, count,
                                                self->draft.sections, &self->draft.run);
    self->patience -= hz_min(self->patience, predictor->position - sample.position);
    /* Even the right model misses where the compressor was flushed, and at the end of a slice. */
    if (wrong <= 1 + count / 4096 || self->patience || !self->restarts_left)
        return true;
    hz_deflate_choice choice = hz_deflate_choose_model(&self->spare, &self->model, &sample);
    if (!choice.is_exact || !choice.is_better)
        self->patience = PATIENCE * choice.effort;
    if (!choice.is_better)
        return true;
    self->model = choice.model;
    self->restarts_left--;
    return false;
}

/* Writes what every block begins with. The last one of a stream takes the rest of its content. */
static verdict put_block(recoder *self, unsigned block, size_t size)
{
    hz_deflate_sink *streams = &self->draft.sections[HZ_DEFLATE_STREAMS];
    hz_deflate_put(streams, block);
    if (block & (HZ_DEFLATE_FINAL | HZ_DEFLATE_CUT))
        return ENDED;
    hz_deflate_put(streams, size);
    return GOES_ON;
}

static verdict recode_stored_block(recoder *self, unsigned flags)
{
    hz_deflate_place *place = &self->inflater.place;
    size_t size = hz_min(place->stored_left, self->predictor.end - self->predictor.position);
    hz_deflate_pass_stored(&self->predictor, size);
    self->in.position += 8 * size;
    place->phase = HZ_DEFLATE_BETWEEN_BLOCKS;
    flags |= size < place->stored_left ? HZ_DEFLATE_CUT : 0;
    verdict result = put_block(self, HZ_DEFLATE_STORED | flags, size);
    if (!(flags & HZ_DEFLATE_RESUMED)) {
        hz_deflate_put(&self->draft.sections[HZ_DEFLATE_STREAMS], place->stored_padding);
        hz_deflate_put(&self->draft.sections[HZ_DEFLATE_STREAMS], place->stored_left - size);
    }
    return result;
}

static bool is_header_predicted(const recoder *self, size_t count)
{
    const hz_deflate_place *place = &self->inflater.place;
    if ((place->header.bytes[0] >> 1 & 3) != HZ_DEFLATE_TYPE_DYNAMIC)
        return false;
    hz_deflate_header predicted;
    hz_deflate_predict_header(&predicted, place->is_final,
                              self->predictor.content + self->predictor.position, self->tokens,
                              count);
    return predicted.bit_count == place->header.bit_count &&
           !memcmp(predicted.bytes, place->header.bytes, hz_deflate_header_size(&predicted));
}

static verdict recode_coded_block(recoder *self, unsigned flags)
{
    size_t start = self->predictor.position;
    unsigned kind = HZ_DEFLATE_VERBATIM;
    hz_deflate_outcome outcome = HZ_DEFLATE_NEEDS_OUTPUT;
    while (outcome == HZ_DEFLATE_NEEDS_OUTPUT) {
        size_t count, content_left = self->predictor.end - self->predictor.position;
        outcome =
            hz_deflate_read_tokens(&self->inflater, &self->in, content_left, self->tokens, &count);
        if (self->predictor.position == start && is_header_predicted(self, count))
            kind = HZ_DEFLATE_PREDICTED;
        if (!correct_batch(self, count))
            return HAS_BETTER_MODEL;
    }
    flags |= outcome == HZ_DEFLATE_DONE ? 0 : HZ_DEFLATE_CUT;
    verdict result = put_block(self, kind | flags, self->predictor.position - start);
    const hz_deflate_header *header = &self->inflater.place.header;
    if (kind == HZ_DEFLATE_VERBATIM)
        hz_deflate_put_bytes(&self->draft.sections[HZ_DEFLATE_STREAMS], header->bytes,
                             hz_deflate_header_size(header));
    return result;
}

static verdict recode_block(recoder *self)
{
    const hz_deflate_place *place = &self->inflater.place;
    unsigned flags = place->phase == HZ_DEFLATE_BETWEEN_BLOCKS ? 0 : HZ_DEFLATE_RESUMED;
    /* A stream that stops between two blocks ends with one that writes nothing. */
    if (!flags && hz_deflate_enter_block(&self->inflater, &self->in) != HZ_DEFLATE_DONE)
        return put_block(self, HZ_DEFLATE_STORED | HZ_DEFLATE_RESUMED | HZ_DEFLATE_CUT, 0);
    flags |= place->is_final ? HZ_DEFLATE_FINAL : 0;
    return place->phase == HZ_DEFLATE_IN_STORED_BLOCK ? recode_stored_block(self, flags)
                                                      : recode_coded_block(self, flags);
}

static void rewind_span(recoder *self, const hz_deflate_span *span)
{
    self->in = (hz_deflate_reader){self->original + span->start, span->size,
                                   span->is_resumed ? self->cut->skipped_bits : 0};
    hz_deflate_start_inflater(&self->inflater, span->is_resumed ? &self->cut->place : NULL, false);
}

/* Writes the recipe of a stream with the current model. `content` begins with its window. */
static verdict write_stream(recoder *self, const hz_deflate_span *span, const uint8_t *content,
                            size_t window, size_t end)
{
    draft *written = &self->draft;
    hz_deflate_sink *streams = &written->sections[HZ_DEFLATE_STREAMS];
    size_t limit = recipe_size(written) + hz_deflate_recipe_limit(span);
    bool has_model = memcmp(&self->model, &written->written_model, sizeof self->model);
    hz_deflate_put(streams, 2 * (span->start - self->original_done) + has_model);
    for (size_t index = 0; has_model && index < HZ_DEFLATE_MODEL_NUMBERS; index++)
        hz_deflate_put(streams, self->model.numbers[index]);
    written->written_model = self->model;
    hz_deflate_put(streams, end - window);

    rewind_span(self, span);
    hz_deflate_start_predictor(&self->predictor, &self->model, content, window, end);
    verdict result = GOES_ON;
    while (result == GOES_ON && recipe_size(written) <= limit)
        result = recode_block(self);
    if (result == HAS_BETTER_MODEL)
        return result;
    hz_deflate_put(streams, hz_deflate_read_padding(&self->in));
    bool is_whole = self->predictor.position == end && !hz_deflate_overran(&self->in);
    return is_whole && recipe_size(written) <= limit ? ENDED : NOT_WORTH_IT;
}

static void take_gap(recoder *self, size_t end)
{
    hz_deflate_put_bytes(&self->draft.sections[HZ_DEFLATE_GAPS],
                         self->original + self->original_done, end - self->original_done);
}

static void recode_span(recoder *self, const hz_deflate_span *span, uint8_t *content)
{
    const hz_deflate_cut *cut = self->cut;
    size_t window = span->is_resumed ? cut->window_size : 0, end = window;
    memcpy(content, cut->spans + cut->span_count, window);
    rewind_span(self, span);
    hz_deflate_inflate(&self->inflater, &self->in, content, &end, window + span->content_size);
    if (memcmp(&span->hint, &self->hint, sizeof self->hint)) {
        self->hint = span->hint;
        self->model = hz_deflate_hinted_model(span->hint);
        self->patience = 0;
    }
    self->restarts_left = RESTARTS_MAX;
    draft before = self->draft;
    verdict result;
    while ((result = write_stream(self, span, content, window, end)) == HAS_BETTER_MODEL)
        self->draft = before;
    if (result == NOT_WORTH_IT || end == window) {
        self->draft = before;
        return;
    }
    take_gap(self, span->start);
    self->original_done = span->start + self->in.position / 8;
    self->content_size += end;
    self->has_resumed_stream |= span->is_resumed;
}

static void init_recoder(recoder *self, const uint8_t *original, const hz_deflate_cut *cut)
{
    memset(self, 0, offsetof(recoder, in));
    self->cut = cut;
    self->original = original;
    hz_deflate_init_predictor(&self->predictor);
    hz_deflate_init_predictor(&self->spare);
    uint8_t *bytes = self->section_bytes;
    for (unsigned section = 0; section < HZ_DEFLATE_SECTIONS; section++) {
        size_t capacity = section == HZ_DEFLATE_GAPS ? cut->size : recipe_capacity(cut);
        self->draft.sections[section] = (hz_deflate_sink){bytes, 0, capacity};
        bytes += capacity;
    }
}

/* Writes all that surrounds the content, and returns the size of the part. */
static size_t finish_part(const recoder *self, uint8_t *out)
{
    const hz_deflate_cut *cut = self->cut;
    const hz_deflate_sink *sections = self->draft.sections;
    out[0] = HZ_DEFLATE_VERSION;
    hz_store32(out + 1, (uint32_t)self->content_size);
    hz_deflate_sink part = {out, HZ_DEFLATE_CONTENT_OFFSET + self->content_size, cut->bound};
    unsigned lead_count = self->has_resumed_stream ? cut->skipped_bits : 0;
    hz_deflate_put(&part, self->has_resumed_stream ? cut->window_size : 0);
    hz_deflate_put(&part, 1u << lead_count | hz_deflate_low_bits(self->original[0], lead_count));
    for (unsigned section = 0; section < HZ_DEFLATE_SECTIONS; section++)
        hz_deflate_put(&part, sections[section].size);
    for (unsigned section = 0; section < HZ_DEFLATE_SECTIONS; section++)
        hz_deflate_put_bytes(&part, sections[section].bytes, sections[section].size);
    return part.size;
}

size_t hz_deflate_recode(uint8_t *out, const uint8_t *original, const hz_deflate_cut *cut,
                         void *workspace)
{
    recoder *self = workspace;
    init_recoder(self, original, cut);
    for (size_t index = 0; index < cut->span_count; index++)
        recode_span(self, &cut->spans[index], out + HZ_DEFLATE_CONTENT_OFFSET + self->content_size);
    if (!self->content_size)
        return 0;
    take_gap(self, cut->size);
    return finish_part(self, out);
}

/* Rebuilds the original bytes of a part. Each number is bounded in the line that reads it. */
#include "deflate.h"

#define STORED_MAX 0xFFFF

typedef struct {
    hz_deflate_source content, sections[HZ_DEFLATE_SECTIONS];
    hz_deflate_writer out;
    uint32_t run;
    uint32_t window, lead; /* of the first stream; then none */
    hz_deflate_model model;

    hz_deflate_header header;
    uint16_t litlen_codes[HZ_DEFLATE_LITLEN_SYMBOLS], distance_codes[HZ_DEFLATE_DISTANCE_SYMBOLS];
    hz_deflate_token tokens[HZ_DEFLATE_BATCH];
    hz_deflate_predictor predictor;
} rebuilder;

size_t hz_deflate_rebuild_workspace_size(void) { return sizeof(rebuilder); }

static hz_status take_bytes(hz_deflate_source *taken, hz_deflate_source *from, size_t size)
{
    if (size > hz_deflate_left(from))
        return HZ_TRUNCATED;
    *taken = (hz_deflate_source){from->next, from->next + size};
    from->next += size;
    return HZ_OK;
}

static hz_status write_bytes(hz_deflate_writer *out, const uint8_t *bytes, size_t size)
{
    if (size > (size_t)(out->end - out->next) || (size && out->pending_count))
        return HZ_MALFORMED;
    memcpy(out->next, bytes, size);
    out->next += size;
    return HZ_OK;
}

static hz_status write_gap(rebuilder *self, size_t size)
{
    hz_deflate_source gap;
    HZ_TRY(take_bytes(&gap, &self->sections[HZ_DEFLATE_GAPS], size));
    return write_bytes(&self->out, gap.next, size);
}

static hz_status write_padding(rebuilder *self)
{
    uint32_t padding, count = -self->out.pending_count % 8;
    HZ_TRY(hz_deflate_get(&self->sections[HZ_DEFLATE_STREAMS], &padding, (1u << count) - 1));
    hz_deflate_write(&self->out, padding, count);
    return HZ_OK;
}

static hz_status rebuild_stored_block(rebuilder *self, unsigned block, size_t size)
{
    if (!(block & HZ_DEFLATE_RESUMED)) {
        uint32_t missing;
        hz_deflate_write(&self->out, !!(block & HZ_DEFLATE_FINAL), 3);
        HZ_TRY(write_padding(self));
        HZ_TRY(hz_deflate_get(&self->sections[HZ_DEFLATE_STREAMS], &missing, STORED_MAX));
        if (size + missing > STORED_MAX)
            return HZ_MALFORMED;
        hz_deflate_write(&self->out, size + missing, 16);
        hz_deflate_write(&self->out, (size + missing) ^ STORED_MAX, 16);
    }
    HZ_TRY(write_bytes(&self->out, self->predictor.content + self->predictor.position, size));
    hz_deflate_pass_stored(&self->predictor, size);
    return HZ_OK;
}

/* Gets the header of a block, whose first `count` tokens cover `content`, and writes it. */
static hz_status begin_coded_block(rebuilder *self, unsigned block, const uint8_t *content,
                                   size_t count)
{
    hz_deflate_header *header = &self->header;
    if ((block & HZ_DEFLATE_KIND_MASK) == HZ_DEFLATE_PREDICTED) {
        hz_deflate_predict_header(header, block & HZ_DEFLATE_FINAL, content, self->tokens, count);
    } else {
        hz_deflate_source *streams = &self->sections[HZ_DEFLATE_STREAMS];
        hz_deflate_reader in = {streams->next, hz_deflate_left(streams), 0};
        HZ_TRY(hz_deflate_read_header(header, &in));
        streams->next += hz_deflate_header_size(header);
    }
    hz_deflate_assign_codes(self->litlen_codes, header->litlen_lengths, HZ_DEFLATE_LITLEN_SYMBOLS);
    hz_deflate_assign_codes(self->distance_codes, header->distance_lengths,
                            HZ_DEFLATE_DISTANCE_SYMBOLS);
    for (size_t done = 0; !(block & HZ_DEFLATE_RESUMED) && done < header->bit_count; done += 8)
        hz_deflate_write(&self->out, header->bytes[done / 8],
                         (unsigned)hz_min(8, header->bit_count - done));
    return HZ_OK;
}

static hz_status write_tokens(rebuilder *self, const uint8_t *content, size_t count)
{
    const uint8_t *litlen_lengths = self->header.litlen_lengths;
    hz_deflate_writer out = self->out;
    bool lacks_code = false;
    for (size_t index = 0; index < count; index++) {
        hz_deflate_token token = self->tokens[index];
        if (token.distance) {
            hz_deflate_symbol first = hz_deflate_length_symbol(token.length);
            hz_deflate_symbol second = hz_deflate_distance_symbol(token.distance);
            unsigned first_bits = litlen_lengths[first.symbol];
            unsigned second_bits = self->header.distance_lengths[second.symbol];
            lacks_code |= !first_bits | !second_bits;
            uint64_t length = self->litlen_codes[first.symbol] | first.extra << first_bits;
            uint64_t distance = self->distance_codes[second.symbol] | second.extra << second_bits;
            first_bits += first.extra_bits;
            hz_deflate_write(&out, length | distance << first_bits,
                             first_bits + second_bits + second.extra_bits);
        } else {
            lacks_code |= !litlen_lengths[*content];
            hz_deflate_write(&out, self->litlen_codes[*content], litlen_lengths[*content]);
        }
        content += token.length;
    }
    self->out = out;
    return lacks_code || out.overflowed ? HZ_MALFORMED : HZ_OK;
}

static hz_status rebuild_coded_block(rebuilder *self, unsigned block, size_t size)
{
    hz_deflate_predictor *predictor = &self->predictor;
    size_t start = predictor->position;
    do {
        size_t position = predictor->position;
        ptrdiff_t count = hz_deflate_replay(predictor, self->tokens, HZ_DEFLATE_BATCH, start + size,
                                            self->sections, &self->run);
        if (count < 0)
            return (hz_status)count;
        if (position == start)
            HZ_TRY(begin_coded_block(self, block, predictor->content + start, (size_t)count));
        HZ_TRY(write_tokens(self, predictor->content + position, (size_t)count));
    } while (predictor->position < start + size);
    if (!(block & HZ_DEFLATE_CUT))
        hz_deflate_write(&self->out, self->litlen_codes[HZ_DEFLATE_END_OF_BLOCK],
                         self->header.litlen_lengths[HZ_DEFLATE_END_OF_BLOCK]);
    return HZ_OK;
}

static hz_status rebuild_blocks(rebuilder *self)
{
    hz_deflate_source *streams = &self->sections[HZ_DEFLATE_STREAMS];
    for (bool is_last = false; !is_last;) {
        uint32_t block, size = self->predictor.end - self->predictor.position;
        HZ_TRY(hz_deflate_get(streams, &block, HZ_DEFLATE_BLOCK_MAX));
        is_last = block & (HZ_DEFLATE_FINAL | HZ_DEFLATE_CUT);
        if (!is_last)
            HZ_TRY(hz_deflate_get(streams, &size, size));
        unsigned kind = block & HZ_DEFLATE_KIND_MASK;
        if (kind > HZ_DEFLATE_VERBATIM)
            return HZ_MALFORMED;
        HZ_TRY(kind == HZ_DEFLATE_STORED ? rebuild_stored_block(self, block, size)
                                         : rebuild_coded_block(self, block, size));
    }
    return HZ_OK;
}

static hz_status read_model(hz_deflate_model *model, hz_deflate_source *streams)
{
    HZ_TRY(hz_deflate_get(streams, &model->hash_bits, HZ_DEFLATE_HASH_BITS_MAX));
    HZ_TRY(hz_deflate_get(streams, &model->reach, HZ_DEFLATE_REACH_MAX));
    HZ_TRY(hz_deflate_get(streams, &model->short_reach, HZ_DEFLATE_REACH_MAX));
    HZ_TRY(hz_deflate_get(streams, &model->shortest, HZ_DEFLATE_LONGEST));
    HZ_TRY(hz_deflate_get(streams, &model->chain, HZ_DEFLATE_CHAIN_MAX));
    HZ_TRY(hz_deflate_get(streams, &model->nice, HZ_DEFLATE_LONGEST));
    HZ_TRY(hz_deflate_get(streams, &model->good, HZ_DEFLATE_LONGEST));
    HZ_TRY(hz_deflate_get(streams, &model->lazy, HZ_DEFLATE_LONGEST));
    return hz_deflate_get(streams, &model->hashed, HZ_DEFLATE_LONGEST);
}

/* The zeros that stand for no model at all are not valid either. */
static bool is_valid(const hz_deflate_model *model)
{
    return model->reach && model->shortest >= HZ_DEFLATE_SHORTEST &&
           (model->hash_bits == HZ_DEFLATE_HASH_OF_FOUR ||
            model->hash_bits >= HZ_DEFLATE_HASH_BITS_MIN);
}

static hz_status rebuild_stream(rebuilder *self)
{
    hz_deflate_source content, *streams = &self->sections[HZ_DEFLATE_STREAMS];
    uint32_t opening, size;
    HZ_TRY(hz_deflate_get(streams, &opening, UINT32_MAX));
    HZ_TRY(write_gap(self, opening / 2));
    if (opening % 2)
        HZ_TRY(read_model(&self->model, streams));
    if (!is_valid(&self->model))
        return HZ_MALFORMED;
    HZ_TRY(hz_deflate_get(streams, &size, HZ_DEFLATE_CONTENT_MAX));
    HZ_TRY(take_bytes(&content, &self->content, self->window + size));
    hz_deflate_start_predictor(&self->predictor, &self->model, content.next, self->window,
                               self->window + size);
    unsigned lead_count = hz_log2(self->lead);
    hz_deflate_write(&self->out, hz_deflate_low_bits(self->lead, lead_count), lead_count);
    self->window = 0;
    self->lead = 1;
    HZ_TRY(rebuild_blocks(self));
    return write_padding(self);
}

static hz_status read_layout(rebuilder *self, const uint8_t *recoded, size_t size)
{
    if (size && recoded[0] != HZ_DEFLATE_VERSION)
        return HZ_UNKNOWN_KIND;
    if (size < HZ_DEFLATE_CONTENT_OFFSET)
        return HZ_TRUNCATED;
    uint32_t content_size = hz_load32(recoded + 1), sizes[HZ_DEFLATE_SECTIONS];
    hz_deflate_source rest = {recoded + HZ_DEFLATE_CONTENT_OFFSET, recoded + size};
    HZ_TRY(take_bytes(&self->content, &rest, content_size));
    HZ_TRY(hz_deflate_get(&rest, &self->window, HZ_DEFLATE_WINDOW));
    HZ_TRY(hz_deflate_get(&rest, &self->lead, 0xFF));
    for (unsigned section = 0; section < HZ_DEFLATE_SECTIONS; section++)
        HZ_TRY(hz_deflate_get(&rest, &sizes[section], size));
    for (unsigned section = 0; section < HZ_DEFLATE_SECTIONS; section++)
        HZ_TRY(take_bytes(&self->sections[section], &rest, sizes[section]));
    bool is_sound = content_size <= HZ_DEFLATE_CONTENT_MAX && self->lead && !hz_deflate_left(&rest);
    return is_sound ? HZ_OK : HZ_MALFORMED;
}

hz_status hz_deflate_rebuild(uint8_t *out, size_t out_size, const uint8_t *recoded,
                             size_t recoded_size, void *workspace)
{
    rebuilder *self = workspace;
    self->out = (hz_deflate_writer){.next = out, .end = out + out_size};
    self->model = (hz_deflate_model){0};
    hz_deflate_init_predictor(&self->predictor);
    HZ_TRY(read_layout(self, recoded, recoded_size));
    HZ_TRY(hz_deflate_read_run(self->sections, &self->run));
    while (hz_deflate_left(&self->sections[HZ_DEFLATE_STREAMS]))
        HZ_TRY(rebuild_stream(self));
    HZ_TRY(write_gap(self, hz_deflate_left(&self->sections[HZ_DEFLATE_GAPS])));
    /* A run that was read from the recipe still waits for its correction. */
    size_t unused = hz_deflate_left(&self->content) + (self->run < 1u << 28);
    for (unsigned section = 0; section < HZ_DEFLATE_SECTIONS; section++)
        unused += hz_deflate_left(&self->sections[section]);
    return unused || self->out.overflowed || self->out.next != self->out.end ? HZ_MALFORMED : HZ_OK;
}

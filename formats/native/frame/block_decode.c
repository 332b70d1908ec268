/* Decodes a plain block, or a match block: its streams first, then its commands in batches
 * (sequences.c), and then the copies of literals and matches. */
#include "block_decode.h"

#include "../cpu.h"

/* From this length on, the C library's copy is worth its call. */
enum { LONG_COPY = 1024 };

/* With fewer long matches than one in so many, narrow copies win: they touch fewer cache lines. */
enum { FEW_LONG_MATCHES = 12 };

static hz_status read_stream(hz_block_decoder *decoder, uint8_t *symbols, size_t count)
{
    size_t in_size = (size_t)(decoder->in_end - decoder->in_next);
    ptrdiff_t consumed = hz_stream_decode(symbols, count, decoder->in_next, in_size);
    if (consumed < 0)
        return (hz_status)consumed;
    decoder->in_next += consumed;
    return HZ_OK;
}

static hz_status read_bytes(hz_block_decoder *decoder, const uint8_t **bytes, size_t size)
{
    if (size > (size_t)(decoder->in_end - decoder->in_next))
        return HZ_TRUNCATED;
    *bytes = decoder->in_next;
    decoder->in_next += size;
    return HZ_OK;
}

static hz_status read_match_block(hz_block_decoder *decoder, hz_match_block *block)
{
    const uint8_t *mode;
    HZ_TRY(read_bytes(decoder, &mode, 1));
    block->mode = *mode;
    if (block->mode & ~(unsigned)(HZ_MODE_LOW_BITS | HZ_MODE_DIFFERENCES))
        return HZ_UNKNOWN_KIND;
    for (unsigned id = 0; id < HZ_STREAMS; id++)
        HZ_TRY(hz_read_size(decoder, &block->counts[id],
                            id == HZ_LITERALS ? HZ_STREAM_MAX : HZ_COMMANDS_MAX));
    HZ_TRY(hz_read_size(decoder, &block->raw_size, SIZE_MAX));
    HZ_TRY(hz_read_size(decoder, &block->escapes_size, SIZE_MAX));

    uint8_t *free_symbols = decoder->symbols;
    for (unsigned id = 0; id < HZ_STREAMS; id++) {
        uint8_t *symbols = id == HZ_LITERALS ? decoder->literals : free_symbols;
        HZ_TRY(read_stream(decoder, symbols, block->counts[id]));
        block->streams[id] = symbols;
        free_symbols += id == HZ_LITERALS ? 0 : block->counts[id];
    }
    HZ_TRY(read_bytes(decoder, &block->raw, block->raw_size));
    return read_bytes(decoder, &block->escapes, block->escapes_size);
}

/* Reads all `width` bytes, 16 or 32, before it writes any. */
HZ_INLINE void copy_vectors(uint8_t *out, const uint8_t *from, size_t width)
{
    hz_bytes16 low = hz_load128(from), high = hz_load128(from + width - 16);
    hz_store128(out, low);
    hz_store128(out + width - 16, high);
}

HZ_INLINE void prefetch_match(const uint8_t *content, size_t source, size_t width)
{
    __builtin_prefetch(content + source);
    __builtin_prefetch(content + source + width - 1);
}

/* Copies 32 bytes at a time where the offset allows, and may write 31 bytes too many. While `from`
 * is nearer than that, only the first `out - from` bytes of a copy are right, and kept. */
HZ_INLINE void copy_long_match(uint8_t *out, size_t length, size_t offset)
{
    const uint8_t *from = out - offset, *end = out + length;
    if (offset == 1) {
        memset(out, *from, length);
        return;
    }
    /* Each round doubles the stretch that repeats. */
    for (; out - from < 32 && out < end; out += out - from)
        copy_vectors(out, from, 32);
    if (HZ_UNLIKELY(end - out > LONG_COPY))
        for (; end - out > out - from && out - from < LONG_COPY; out += out - from)
            memcpy(out, from, (size_t)(out - from));
    for (; out < end; out += 32, from += 32)
        copy_vectors(out, from, 32);
}

/* `last_offset` is 0 for plain literals. May write 16 bytes too many, and read as many beyond the
 * literals, which have HZ_COPY_SLACK for that. `out - last_offset` is within the content: a match
 * has used that offset, or run_match_block has checked it. */
HZ_INLINE void copy_literals(uint8_t *out, const uint8_t *literals, size_t run, size_t last_offset)
{
    if (last_offset && HZ_UNLIKELY(last_offset < 16 && last_offset < run)) {
        for (size_t index = 0; index < run; index++)
            out[index] = (uint8_t)(literals[index] + (out - last_offset)[index]);
        return;
    }
    size_t done = 0;
    do {
        hz_bytes16 bytes = hz_load128(literals + done);
        hz_store128(out + done, last_offset ? bytes + hz_load128(out - last_offset + done) : bytes);
        done += 16;
    } while (HZ_UNLIKELY(done < run));
}

/* Runs the first `count` sequences, which leave HZ_COPY_SLACK bytes of the content free. A match
 * of up to `width` bytes takes no branch. hz_read_sequences has checked every length and offset.
 * What a copy writes too many lies ahead of `out`, where this or a later block writes again. */
HZ_INLINE void run_fast(hz_block_decoder *decoder, const hz_sequences *sequences, size_t count,
                        size_t width, bool differences)
{
    uint8_t *out = decoder->content_next;
    const uint8_t *literals = decoder->literals_next, *content = decoder->content;
    size_t last_offset = differences ? decoder->last_offset : 0;
    for (size_t index = 0; index < HZ_PREFETCH_AHEAD; index++)
        prefetch_match(content, sequences->sources[index], width);
    for (size_t index = 0; index < count; index++) {
        size_t run = sequences->runs[index], length = sequences->lengths[index];
        size_t offset = sequences->offsets[index];
        prefetch_match(content, sequences->sources[index + HZ_PREFETCH_AHEAD], width);
        if (differences && last_offset == 0)
            __builtin_unreachable(); /* spares copy_literals its test */
        copy_literals(out, literals, run, last_offset);
        out += run;
        literals += run;
        if (HZ_LIKELY(length <= width && length <= offset))
            copy_vectors(out, out - offset, width);
        else
            copy_long_match(out, length, offset);
        out += length;
        last_offset = differences ? offset : 0;
    }
    decoder->content_next = out;
    decoder->literals_next = literals;
    decoder->last_offset = count ? sequences->offsets[count - 1] : decoder->last_offset;
}

static void run_literals_exactly(hz_block_decoder *decoder, size_t run, bool differences)
{
    uint8_t *out = decoder->content_next;
    if (differences)
        for (size_t index = 0; index < run; index++)
            out[index] =
                (uint8_t)(decoder->literals_next[index] + (out - decoder->last_offset)[index]);
    else
        memcpy(out, decoder->literals_next, run);
    decoder->content_next += run;
    decoder->literals_next += run;
}

static void run_match_exactly(hz_block_decoder *decoder, size_t length, uint32_t offset)
{
    uint8_t *out = decoder->content_next;
    size_t done = length > 2 * HZ_COPY_SLACK ? length - HZ_COPY_SLACK : 0;
    if (done)
        copy_long_match(out, done, offset);
    for (; done < length; done++)
        out[done] = (out - offset)[done];
    decoder->content_next += length;
    decoder->last_offset = offset;
}

HZ_INLINE void run_sequences(hz_block_decoder *decoder, const hz_match_block *block, size_t count,
                             size_t end_position)
{
    const hz_sequences *sequences = &decoder->sequences;
    size_t fast = count, content_size = (size_t)(decoder->content_end - decoder->content);
    while (fast > 0 && end_position + HZ_COPY_SLACK > content_size) {
        fast--;
        end_position -= sequences->runs[fast] + sequences->lengths[fast];
    }
    bool differences = block->mode & HZ_MODE_DIFFERENCES;
    if (differences)
        run_fast(decoder, sequences, fast, 32, true);
    else if (block->counts[HZ_MATCH_LENGTHS] < block->counts[HZ_COMMANDS] / FEW_LONG_MATCHES)
        run_fast(decoder, sequences, fast, 16, false);
    else
        run_fast(decoder, sequences, fast, 32, false);
    for (size_t index = fast; index < count; index++) {
        run_literals_exactly(decoder, sequences->runs[index], differences);
        run_match_exactly(decoder, sequences->lengths[index], sequences->offsets[index]);
    }
}

static HZ_FOR_AVX2 void run_sequences_avx2(hz_block_decoder *decoder, const hz_match_block *block,
                                           size_t count, size_t end_position)
{
    run_sequences(decoder, block, count, end_position);
}

static hz_status run_match_block(hz_block_decoder *decoder, hz_match_block *block)
{
    bool differences = block->mode & HZ_MODE_DIFFERENCES;
    decoder->literals_next = decoder->literals;
    decoder->last_offset = block->recent.offsets[0];
    if (differences && decoder->last_offset > block->position)
        return HZ_MALFORMED;
    for (size_t left = block->counts[HZ_COMMANDS], count; left > 0; left -= count) {
        count = hz_min(left, HZ_SEQUENCES_MAX);
        HZ_TRY(hz_read_sequences(block, &decoder->sequences, count));
        if (hz_variant() >= HZ_AVX2)
            run_sequences_avx2(decoder, block, count, block->position);
        else
            run_sequences(decoder, block, count, block->position);
    }
    if (!hz_is_used_up(block))
        return HZ_MALFORMED;
    run_literals_exactly(decoder, block->end_position - block->position, differences);
    decoder->recent = block->recent;
    return HZ_OK;
}

hz_status hz_decode_plain_block(hz_block_decoder *decoder, size_t size)
{
    if (size > HZ_STREAM_MAX)
        return HZ_MALFORMED;
    decoder->content_next += size;
    return read_stream(decoder, decoder->content_next - size, size);
}

hz_status hz_decode_match_block(hz_block_decoder *decoder, uint32_t size)
{
    uint32_t position = (uint32_t)(decoder->content_next - decoder->content);
    hz_match_block block = {
        .position = position, .end_position = position + size, .recent = decoder->recent};
    HZ_TRY(read_match_block(decoder, &block));
    return run_match_block(decoder, &block);
}

/* Collects symbols in slices, joins slices with like statistics into a block, and writes it. */
#include "block_encode.h"

#include "../frame_format.h"
#include "../huffman/entropy.h"
#include "split.h"

enum {
    HEADER_MAX = 2 + (HZ_STREAMS + 3) * HZ_VARINT_MAX_BYTES,
    SLICE_SYMBOLS = 6000,              /* enough for a histogram that means something */
    NEW_BLOCK_COST = 250 * 8 * HZ_BIT, /* five tables and a header, and the time they take */
    SAMPLE_SIZE = 1024,
};

_Static_assert(HZ_COMMANDS_CAPACITY <= HZ_COMMANDS_MAX, "a block fits the decoder");
_Static_assert(HZ_LITERALS_CAPACITY <= HZ_STREAM_MAX / 2, "hz_entropy does not overflow");

static uint8_t *symbols_of(hz_block_encoder *encoder, hz_stream_id id)
{
    uint8_t *const streams[HZ_STREAMS] = {
        encoder->streams.literals, encoder->streams.commands, encoder->streams.offset_symbols,
        encoder->streams.literal_lengths, encoder->streams.match_lengths};
    return streams[id];
}

static bool has_capacity(hz_block_encoder *encoder, size_t size)
{
    encoder->overflowed |= size > (size_t)(encoder->out_end - encoder->out_next);
    return !encoder->overflowed;
}

/* Writing a block ---------------------------------------------------------------------------- */

size_t hz_plain_block_bound(size_t size) { return HEADER_MAX + hz_stream_bound(size); }

uint8_t *hz_put_plain_block(uint8_t *out, const uint8_t *content, size_t size,
                            const uint32_t counts[HZ_SYMBOLS])
{
    *out = HZ_PLAIN_BLOCK;
    out = hz_put_varint(out + 1, (uint32_t)size);
    return out + hz_stream_encode_counted(out, content, size, counts);
}

static void write_plain_blocks(hz_block_encoder *encoder, uint32_t end)
{
    while (encoder->block_start < end) {
        const uint8_t *content = encoder->content + encoder->block_start;
        uint32_t counts[HZ_SYMBOLS];
        size_t size =
            hz_split_block(counts, content, hz_min(end - encoder->block_start, HZ_STREAM_MAX));
        if (has_capacity(encoder, hz_plain_block_bound(size)))
            encoder->out_next = hz_put_plain_block(encoder->out_next, content, size, counts);
        encoder->block_start += (uint32_t)size;
    }
    encoder->block_end.position = encoder->streams.end.position = end;
}

/* Tables of records have offsets that are multiples of 2, 4 or 8. A low bit is worth its place in
 * the symbol if it saves more than the high bit that it pushes out. */
HZ_INLINE unsigned choose_low_bits(const uint32_t *offsets, size_t count)
{
    static const uint32_t high_bit_worth[] = {HZ_BIT / 64, HZ_BIT / 32, HZ_BIT / 16};
    uint32_t counts[8] = {0}, total = 0, best_saving = 0, best = 0;
    for (size_t index = 0; index < count; index += 1 + count / SAMPLE_SIZE, total++)
        counts[offsets[index] % 8]++;
    for (unsigned low_bits = 3; low_bits > 0; low_bits--) {
        uint32_t cost = hz_entropy(counts, 1u << low_bits) + total * high_bit_worth[low_bits - 1];
        uint32_t raw_cost = total * low_bits * HZ_BIT;
        if (cost + best_saving < raw_cost) {
            best_saving = raw_cost - cost;
            best = low_bits;
        }
        for (unsigned low = 0; low < 1u << (low_bits - 1); low++)
            counts[low] += counts[low + (1u << (low_bits - 1))];
    }
    return best;
}

/* Differences are slower to decode, so they have to win clearly. */
HZ_INLINE bool differences_pay(const hz_block_encoder *encoder)
{
    uint32_t plain[HZ_SYMBOLS] = {0}, differences[HZ_SYMBOLS] = {0};
    size_t count = encoder->block_end.counts[HZ_LITERALS];
    if (encoder->block_start == 0) /* nothing precedes the first literal */
        return false;
    for (size_t index = 0; index < count; index += (count / SAMPLE_SIZE) | 1) {
        plain[encoder->streams.literals[index]]++;
        differences[encoder->streams.differences[index]]++;
    }
    return hz_entropy(differences, HZ_SYMBOLS) < hz_entropy(plain, HZ_SYMBOLS) / 64 * 63;
}

/* Fills the stream of offset symbols, and leaves only the raw bits of each offset in `offsets`.
 * Returns the bytes that those take. */
HZ_INLINE uint32_t split_offsets(uint8_t *restrict symbols, uint32_t *restrict offsets,
                                 size_t count, unsigned low_bits)
{
    uint32_t total = 0;
    for (size_t index = 0; index < count; index++) {
        uint32_t offset = offsets[index], bits = hz_raw_bit_count(offset);
        uint32_t middle = (offset + HZ_OFFSET_BIAS) >> low_bits;
        symbols[index] = (uint8_t)hz_offset_symbol(offset, low_bits);
        offsets[index] = middle - (middle >> bits << bits);
        total += bits;
    }
    return (total + 7) / 8;
}

/* Two offsets and the bits left from before fit a word, as each has at most HZ_RAW_BITS_MAX.
 * Touches 8 bytes past the bits, so the escapes that follow them are written afterwards. */
HZ_INLINE void write_raw_bits(uint8_t *out, const uint8_t *symbols, const uint32_t *raw,
                              size_t count)
{
    uint64_t held = 0;
    size_t held_bits = 0, index = 0;
    for (; index + 2 <= count; index += 2) {
        size_t first_bits = symbols[index] >> HZ_OFFSET_SYMBOL_BITS;
        held |= (raw[index] | (uint64_t)raw[index + 1] << first_bits) << held_bits;
        held_bits += first_bits + (symbols[index + 1] >> HZ_OFFSET_SYMBOL_BITS);
        hz_store64(out, held);
        out += held_bits / 8;
        held >>= held_bits & 56;
        held_bits %= 8;
    }
    hz_store64(out, index < count ? held | (uint64_t)raw[index] << held_bits : held);
}

HZ_INLINE void write_match_block(hz_block_encoder *encoder)
{
    const hz_mark *end = &encoder->block_end;
    size_t offset_count = end->counts[HZ_OFFSETS];
    unsigned low_bits = choose_low_bits(encoder->streams.offsets, offset_count);
    bool differences = differences_pay(encoder);
    uint32_t raw_size = split_offsets(encoder->streams.offset_symbols, encoder->streams.offsets,
                                      offset_count, low_bits);
    size_t capacity = HEADER_MAX + raw_size + sizeof(uint64_t) + end->escapes_size;
    for (unsigned id = 0; id < HZ_STREAMS; id++)
        capacity += hz_stream_bound(end->counts[id]);
    if (!has_capacity(encoder, capacity))
        return;

    uint8_t *out = encoder->out_next;
    *out++ = HZ_MATCH_BLOCK;
    out = hz_put_varint(out, end->position - encoder->block_start);
    *out++ = (uint8_t)(low_bits | (differences ? HZ_MODE_DIFFERENCES : 0));
    for (unsigned id = 0; id < HZ_STREAMS; id++)
        out = hz_put_varint(out, end->counts[id]);
    out = hz_put_varint(hz_put_varint(out, raw_size), end->escapes_size);
    for (unsigned id = 0; id < HZ_STREAMS; id++) {
        if (id == HZ_LITERALS && differences)
            out += hz_stream_encode(out, encoder->streams.differences, end->counts[id]);
        else if (id == HZ_OFFSETS)
            out += hz_stream_encode(out, encoder->streams.offset_symbols, end->counts[id]);
        else
            out += hz_stream_encode_counted(out, symbols_of(encoder, id), end->counts[id],
                                            encoder->block_histograms.counts[id]);
    }
    write_raw_bits(out, encoder->streams.offset_symbols, encoder->streams.offsets, offset_count);
    memcpy(out + raw_size, encoder->streams.escapes, end->escapes_size);
    encoder->out_next = out + raw_size + end->escapes_size;
}

/* Deciding where blocks end ------------------------------------------------------------------ */

static void drop_front(void *array, size_t dropped, size_t total, size_t item_size)
{
    memmove(array, (uint8_t *)array + dropped * item_size, (total - dropped) * item_size);
}

/* Leaves the block empty, and the slice at the front of the streams. */
static void drop_block(hz_block_encoder *encoder)
{
    hz_mark *block = &encoder->block_end, *slice = &encoder->streams.end;
    drop_front(encoder->streams.differences, block->counts[HZ_LITERALS], slice->counts[HZ_LITERALS],
               1);
    drop_front(encoder->streams.escapes, block->escapes_size, slice->escapes_size, 1);
    slice->escapes_size -= block->escapes_size;
    for (unsigned id = 0; id < HZ_STREAMS; id++) {
        if (id == HZ_OFFSETS)
            drop_front(encoder->streams.offsets, block->counts[id], slice->counts[id],
                       sizeof(uint32_t));
        else
            drop_front(symbols_of(encoder, id), block->counts[id], slice->counts[id], 1);
        slice->counts[id] -= block->counts[id];
    }
    encoder->block_start = block->position;
    *block = (hz_mark){.position = block->position};
    memset(&encoder->block_histograms, 0, sizeof encoder->block_histograms);
    encoder->block_entropy = 0;
}

static HZ_FOR_AVX2 void write_match_block_avx2(hz_block_encoder *encoder)
{
    write_match_block(encoder);
}

static void close_block(hz_block_encoder *encoder)
{
    if (encoder->block_end.position == encoder->block_start)
        return;
    if (hz_variant() >= HZ_AVX2)
        write_match_block_avx2(encoder);
    else
        write_match_block(encoder);
    drop_block(encoder);
}

HZ_INLINE void close_slice(hz_block_encoder *encoder)
{
    hz_histograms slice = {0}, joined = {0};
    uint32_t slice_entropy = 0, joined_entropy = 0;
    for (unsigned id = 0; id < HZ_STREAMS; id++) {
        if (id == HZ_OFFSETS) /* their symbols depend on the block's mode */
            continue;
        uint32_t first = encoder->block_end.counts[id];
        hz_histogram(slice.counts[id], symbols_of(encoder, id) + first,
                     encoder->streams.end.counts[id] - first);
        for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol++)
            joined.counts[id][symbol] =
                encoder->block_histograms.counts[id][symbol] + slice.counts[id][symbol];
        slice_entropy += hz_entropy(slice.counts[id], HZ_SYMBOLS);
        joined_entropy += hz_entropy(joined.counts[id], HZ_SYMBOLS);
    }
    bool alike = joined_entropy <= encoder->block_entropy + slice_entropy + NEW_BLOCK_COST;
    if (!alike)
        close_block(encoder);
    encoder->block_histograms = alike ? joined : slice;
    encoder->block_entropy = alike ? joined_entropy : slice_entropy;
    encoder->block_end = encoder->streams.end;
}

HZ_INLINE void add_matches(hz_block_encoder *encoder, const hz_matches *matches, size_t count)
{
    /* After a plain run the streams stand at the start of its match, so the next round takes it. */
    size_t next = 1;
    while ((next = hz_add_commands(&encoder->streams, encoder->content, matches, next, count)) <=
           count)
        hz_finish_blocks(encoder, matches->starts[next]);

    const uint32_t *all = encoder->streams.end.counts, *block = encoder->block_end.counts;
    bool full = all[HZ_LITERALS] >= HZ_BLOCK_LITERALS || all[HZ_COMMANDS] >= HZ_BLOCK_COMMANDS;
    size_t slice_symbols =
        all[HZ_LITERALS] - block[HZ_LITERALS] + all[HZ_COMMANDS] - block[HZ_COMMANDS];
    if (full || slice_symbols >= SLICE_SYMBOLS)
        close_slice(encoder);
    if (full)
        close_block(encoder);
}

static HZ_FOR_AVX2 void add_matches_avx2(hz_block_encoder *encoder, const hz_matches *matches,
                                         size_t count)
{
    add_matches(encoder, matches, count);
}

void hz_add_matches(hz_block_encoder *encoder, const hz_matches *matches, size_t count)
{
    if (hz_variant() >= HZ_AVX2)
        add_matches_avx2(encoder, matches, count);
    else
        add_matches(encoder, matches, count);
}

void hz_start_blocks(hz_block_encoder *encoder, const uint8_t *content, uint8_t *out,
                     uint8_t *out_end)
{
    /* Everything from `offsets` on is written before it is read. */
    memset(encoder, 0, offsetof(hz_block_encoder, streams.offsets));
    encoder->content = content;
    encoder->out_next = out;
    encoder->out_end = out_end;
    encoder->streams.recent = HZ_RECENT_AT_START;
}

void hz_finish_blocks(hz_block_encoder *encoder, uint32_t end)
{
    if (encoder->streams.end.counts[HZ_COMMANDS] > 0) {
        if (end - encoder->streams.end.position < HZ_PLAIN_RUN)
            hz_add_last_literals(&encoder->streams, encoder->content, end);
        close_slice(encoder);
        close_block(encoder);
    }
    write_plain_blocks(encoder, end);
}

void hz_add_block(hz_block_encoder *encoder, const uint8_t *block, size_t size, uint32_t end)
{
    if (has_capacity(encoder, size)) {
        if (block != encoder->out_next)
            memcpy(encoder->out_next, block, size);
        encoder->out_next += size;
    }
    encoder->block_start = encoder->block_end.position = encoder->streams.end.position = end;
}

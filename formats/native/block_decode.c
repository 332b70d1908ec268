#include "block_decode.h"

#include "cpu.h"

#define TRY(call)                   \
    do {                            \
        hz_status status_ = (call); \
        if (status_ != HZ_OK)       \
            return status_;         \
    } while (0)

typedef uint8_t bytes16 __attribute__((vector_size(16)));

typedef struct {
    unsigned mode;
    uint32_t counts[HZ_STREAMS], raw_size, escapes_size;
    const uint8_t *streams[HZ_STREAMS], *raw, *escapes;
    uint8_t *content_end;
} match_block;

typedef struct {
    uint32_t literal_length, match_length, offset;
} sequence;

static hz_status read_size(hz_block_decoder *decoder, uint32_t *size, size_t limit)
{
    TRY(hz_get_varint(&decoder->in_next, decoder->in_end, size));
    return *size <= limit ? HZ_OK : HZ_MALFORMED;
}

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

static hz_status read_match_block(hz_block_decoder *decoder, match_block *block)
{
    const uint8_t *mode;
    TRY(read_bytes(decoder, &mode, 1));
    block->mode = *mode;
    if (block->mode & ~(unsigned)(HZ_MODE_LOW_BITS | HZ_MODE_DIFFERENCES))
        return HZ_UNKNOWN_KIND;
    for (unsigned id = 0; id < HZ_STREAMS; id++)
        TRY(read_size(decoder, &block->counts[id],
                      id == HZ_LITERALS ? HZ_STREAM_MAX : HZ_COMMANDS_MAX));
    TRY(read_size(decoder, &block->raw_size, SIZE_MAX));
    TRY(read_size(decoder, &block->escapes_size, SIZE_MAX));

    uint8_t *free_symbols = decoder->symbols;
    for (unsigned id = 0; id < HZ_STREAMS; id++) {
        uint8_t *symbols = id == HZ_LITERALS ? decoder->literals : free_symbols;
        TRY(read_stream(decoder, symbols, block->counts[id]));
        block->streams[id] = symbols;
        free_symbols += id == HZ_LITERALS ? 0 : block->counts[id];
    }
    TRY(read_bytes(decoder, &block->raw, block->raw_size));
    return read_bytes(decoder, &block->escapes, block->escapes_size);
}

/* Holds the streams and the raw bits to the sizes that the commands and the offset symbols ask
 * for, so that the loops below need not watch for their ends. */
HZ_INLINE bool sizes_agree(const match_block *block)
{
    uint32_t offsets = 0, literal_lengths = 0, match_lengths = 0, raw_bits = 0;
    uint8_t most_bits = 0;
    for (size_t index = 0; index < block->counts[HZ_COMMANDS]; index++) {
        uint8_t command = block->streams[HZ_COMMANDS][index];
        offsets += command >> HZ_CHOICE_SHIFT == HZ_NEW_OFFSET;
        literal_lengths += (command & HZ_LONG_LITERAL_CODE) == HZ_LONG_LITERAL_CODE;
        match_lengths += (command >> HZ_MATCH_CODE_SHIFT & HZ_LONG_MATCH_CODE) == HZ_LONG_MATCH_CODE;
    }
    for (size_t index = 0; index < block->counts[HZ_OFFSETS]; index++) {
        uint8_t bits = block->streams[HZ_OFFSETS][index] >> HZ_OFFSET_SYMBOL_BITS;
        raw_bits += bits;
        most_bits = bits > most_bits ? bits : most_bits;
    }
    return offsets == block->counts[HZ_OFFSETS] &&
           literal_lengths == block->counts[HZ_LITERAL_LENGTHS] &&
           match_lengths == block->counts[HZ_MATCH_LENGTHS] && most_bits <= HZ_RAW_BITS_MAX &&
           (raw_bits + 7) / 8 == block->raw_size;
}

HZ_INLINE void decode_offsets(uint32_t *offsets, const match_block *block)
{
    unsigned low_bits = block->mode & HZ_MODE_LOW_BITS, low_mask = (1u << low_bits) - 1;
    size_t bit = 0;
    for (size_t index = 0; index < block->counts[HZ_OFFSETS]; index++) {
        unsigned symbol = block->streams[HZ_OFFSETS][index];
        unsigned bits = symbol >> HZ_OFFSET_SYMBOL_BITS;
        uint32_t window = 0;
        if (HZ_LIKELY(bit / 8 + 4 <= block->raw_size))
            window = hz_load32(block->raw + bit / 8);
        else
            memcpy(&window, block->raw + bit / 8, block->raw_size - bit / 8);
        uint32_t raw = window >> bit % 8 & ((1u << bits) - 1);
        offsets[index] = ((8 | (symbol & 7 & ~low_mask)) << bits | raw << low_bits |
                          (symbol & low_mask)) - HZ_OFFSET_BIAS;
        bit += bits;
    }
}

static hz_status read_length(uint32_t *length, const uint8_t **symbols, const uint8_t **escapes,
                             const uint8_t *escapes_end)
{
    uint32_t rest = 0, symbol = *(*symbols)++;
    if (symbol == HZ_ESCAPE)
        TRY(hz_get_varint(escapes, escapes_end, &rest));
    *length += symbol + rest;
    return HZ_OK;
}

static hz_status run_commands(hz_block_decoder *decoder, match_block *block)
{
    if (!sizes_agree(block))
        return HZ_MALFORMED;
    decode_offsets(decoder->offsets, block);
    const uint32_t *offsets = decoder->offsets;
    const uint8_t *literals = decoder->literals, *literals_end = literals + block->counts[0];
    const uint8_t *escapes_end = block->escapes + block->escapes_size;
    uint8_t *out = decoder->content_next;
    bool differences = block->mode & HZ_MODE_DIFFERENCES;
    if (differences && decoder->recent.offsets[0] > (size_t)(out - decoder->content))
        return HZ_MALFORMED;
    for (size_t index = 0;; index++) {
        uint32_t ll = (uint32_t)(literals_end - literals), ml = 0, choice = 0;
        if (index < block->counts[HZ_COMMANDS]) {
            unsigned command = block->streams[HZ_COMMANDS][index];
            ll = command & 3, ml = (command >> 2 & 15) + 2, choice = command >> 6;
            if (ll == 3)
                TRY(read_length(&ll, &block->streams[HZ_LITERAL_LENGTHS], &block->escapes, escapes_end));
            if (ml == 17)
                TRY(read_length(&ml, &block->streams[HZ_MATCH_LENGTHS], &block->escapes, escapes_end));
        }
        if (ll > literals_end - literals || ll + ml > block->content_end - out)
            return HZ_MALFORMED;
        if (differences)
            for (size_t i = 0; i < ll; i++)
                out[i] = literals[i] + (out - decoder->recent.offsets[0])[i];
        else
            memcpy(out, literals, ll);
        out += ll, literals += ll;
        if (!ml)
            break;
        uint32_t offset = choice == 3 ? *offsets++ : decoder->recent.offsets[choice];
        hz_use_offset(&decoder->recent, choice, offset);
        if (offset > out - decoder->content)
            return HZ_MALFORMED;
        if (offset >= ml)
            memcpy(out, out - offset, ml);
        else
            for (size_t i = 0; i < ml; i++)
                out[i] = (out - offset)[i];
        out += ml;
    }
    return out == block->content_end && block->escapes == escapes_end ? HZ_OK : HZ_MALFORMED;
}

hz_status hz_decode_block(hz_block_decoder *decoder)
{
    const uint8_t *kind;
    TRY(read_bytes(decoder, &kind, 1));
    if (*kind > HZ_MATCH_BLOCK)
        return HZ_UNKNOWN_KIND;
    uint32_t size;
    TRY(read_size(decoder, &size, (size_t)(decoder->content_end - decoder->content_next)));
    if (size == 0 || (*kind == HZ_PLAIN_BLOCK && size > HZ_STREAM_MAX))
        return HZ_MALFORMED;
    if (*kind == HZ_PLAIN_BLOCK) {
        TRY(read_stream(decoder, decoder->content_next, size));
    } else {
        match_block block = {.content_end = decoder->content_next + size};
        TRY(read_match_block(decoder, &block));
        TRY(run_commands(decoder, &block));
    }
    decoder->content_next += size;
    return HZ_OK;
}

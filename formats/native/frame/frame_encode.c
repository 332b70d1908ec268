#include "block_encode.h"
#include "../transforms/filter.h"
#include "frame.h"
#include "../huffman/huffman.h"

typedef struct {
    hz_block_encoder blocks;
    hz_matches matches;
    _Alignas(HZ_WORKSPACE_ALIGNMENT) uint8_t
        parser_memory[]; /* the tables, then the method's state */
} frame_encoder;

/* What a block's kind and size, and the kind of its stream, take at most. */
enum { STORED_BLOCK_OVERHEAD = 2 + HZ_VARINT_MAX_BYTES };

/* Beyond the content's size there is room for the list of filters, and for the streams of one
 * block before they are coded. */
size_t hz_frame_bound(size_t content_size)
{
    return content_size + hz_min(content_size, HZ_STREAM_MAX / 4) + 8192;
}

size_t hz_encoder_workspace_size(unsigned level, size_t content_size)
{
    if (level == 0)
        return sizeof(frame_encoder);
    hz_settings settings = hz_level_settings(level, content_size);
    size_t size = sizeof(frame_encoder) + settings.method->state_size;
    for (size_t index = 0; index < HZ_FINDERS_MAX && settings.finders[index].hashed; index++)
        size += sizeof(uint32_t) << settings.finders[index].slots_log;
    return size;
}

static uint8_t *write_filters(uint8_t *out, const hz_filter *filters, size_t count)
{
    *out++ = (uint8_t)count;
    for (size_t index = 0; index < count; index++) {
        *out++ = (uint8_t)filters[index].kind;
        out = hz_put_varint(out, filters[index].start - (index ? filters[index - 1].end : 0));
        out = hz_put_varint(out, filters[index].end - filters[index].start);
    }
    return out;
}

static void lay_out_parser(hz_parser *parser, void *memory)
{
    const hz_finder *finders = parser->settings.finders;
    uint32_t *next = memory;
    for (size_t index = 0; index < HZ_FINDERS_MAX && finders[index].hashed; index++) {
        size_t slots = (size_t)1 << finders[index].slots_log;
        hz_clear_table(next, slots);
        parser->tables[parser->finder_count++] = next;
        next += slots;
    }
    parser->state = next;
}

static void parse_content(frame_encoder *encoder, const uint8_t *content, uint32_t size,
                          unsigned level)
{
    hz_parser parser = {
        .settings = hz_level_settings(level, size),
        .content = content,
        .size = size,
        .position = HZ_FIRST_SEARCH,
        .recent = HZ_RECENT_AT_START,
    };
    lay_out_parser(&parser, encoder->parser_memory);
    const hz_method *method = parser.settings.method;
    hz_parse_function *parse = hz_variant() >= HZ_AVX2 ? method->parse_avx2 : method->parse;
    hz_matches *matches = &encoder->matches;
    matches->ends[0] = 0;
    for (uint32_t limit = size - HZ_PARSE_MARGIN; parser.position < limit;) {
        uint32_t until = (uint32_t)hz_min(parser.position + HZ_CHUNK_SIZE, limit);
        size_t count = parse(&parser, matches, until);
        hz_add_matches(&encoder->blocks, matches, count);
        matches->ends[0] = matches->ends[count];
    }
}

/* The last resort, which bounds how much any content can grow: no filters, and the largest plain
 * blocks. */
static size_t write_plain_frame(uint8_t *out, const uint8_t *content, size_t content_size)
{
    uint8_t *out_next = write_filters(out, NULL, 0);
    for (size_t start = 0; start < content_size; start += HZ_STREAM_MAX) {
        size_t size = hz_min(content_size - start, HZ_STREAM_MAX);
        *out_next++ = HZ_PLAIN_BLOCK;
        out_next = hz_put_varint(out_next, (uint32_t)size);
        out_next += hz_stream_encode(out_next, content + start, size);
    }
    return (size_t)(out_next - out);
}

/* In random text over a few letters, such as DNA, matches abound and cost more than they save. */
static bool plain_is_smaller(const uint8_t *content, size_t content_size, size_t frame_size)
{
    enum { SAMPLES = 8192, TABLE_BYTES = 64 };
    uint32_t counts[HZ_SYMBOLS] = {0}, total = 0, phase = 0;
    size_t step = content_size / SAMPLES + 1;
    /* The place within each step wanders, or records of that size would all look alike. */
    for (size_t start = 0; start + step <= content_size; start += step, total++) {
        phase += 0x9E3779B9;
        counts[content[start + ((uint64_t)phase * step >> 32)]]++;
    }
    uint8_t lengths[HZ_SYMBOLS];
    uint64_t bits = hz_code_lengths(lengths, counts, HZ_MAX_CODE_LENGTH);
    uint64_t estimate = bits * content_size / total / 8 + TABLE_BYTES;
    return estimate + estimate / 32 < frame_size;
}

size_t hz_frame_encode(uint8_t *out, uint8_t *content, size_t content_size, unsigned level,
                       void *workspace)
{
    if (content_size == 0)
        return 0;
    frame_encoder *encoder = workspace;
    bool parsed = level > 0 && content_size > HZ_FIRST_SEARCH + HZ_PARSE_MARGIN;
    hz_filter filters[HZ_FILTERS_MAX] = {0};
    size_t filter_count = parsed ? hz_find_filters(filters, content, content_size) : 0;
    for (size_t index = 0; index < filter_count; index++)
        hz_apply_filter(content, filters[index]);

    hz_start_blocks(&encoder->blocks, content, write_filters(out, filters, filter_count),
                    out + hz_frame_bound(content_size));
    if (parsed)
        parse_content(encoder, content, (uint32_t)content_size, level);
    hz_finish_blocks(&encoder->blocks, (uint32_t)content_size);

    size_t size = (size_t)(encoder->blocks.out_next - out);
    size_t plain_size =
        1 + content_size + (content_size / HZ_STREAM_MAX + 1) * STORED_BLOCK_OVERHEAD;
    if (!encoder->blocks.out_of_room && size <= plain_size &&
        !(parsed && plain_is_smaller(content, content_size, size)))
        return size;
    for (size_t index = 0; index < filter_count; index++)
        hz_undo_filter(content, filters[index]);
    return write_plain_frame(out, content, content_size);
}

/* Hands a stretch to the parser chunk by chunk, and its matches to the block encoder. */
#include "stretch.h"

size_t hz_lz77_size(unsigned level, size_t reach)
{
    if (level == 0)
        return sizeof(hz_lz77_encoder);
    hz_settings settings = hz_level_settings(level, reach);
    size_t size = sizeof(hz_lz77_encoder) + settings.method->state_size;
    for (size_t index = 0; index < HZ_FINDERS_MAX && settings.finders[index].hashed; index++)
        size += sizeof(uint32_t) << settings.finders[index].slots_log;
    return hz_aligned(size);
}

void hz_start_lz77(hz_lz77_encoder *lz77, unsigned level, size_t reach, const uint8_t *content,
                   uint8_t *out, uint8_t *out_end)
{
    hz_start_blocks(&lz77->blocks, content, out, out_end);
    lz77->parser = (hz_parser){.content = content, .recent = HZ_RECENT_AT_START};
    lz77->progress = HZ_NO_PROGRESS;
    lz77->can_lend = false;
    if (level > 0)
        lz77->parser.settings = hz_level_settings(level, reach);
}

/* This waits for the first stretch, since a frame may have none. */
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
    parser->first_chunk = true;
}

static void parse_stretch(hz_lz77_encoder *lz77)
{
    hz_parser *parser = &lz77->parser;
    if (!parser->state)
        lay_out_parser(parser, lz77->parser_memory);
    const hz_method *method = parser->settings.method;
    hz_parse_function *parse = hz_variant() >= HZ_AVX2 ? method->parse_avx2 : method->parse;
    hz_matches *matches = &lz77->matches;
    uint32_t start = matches->ends[0] = lz77->blocks.block_start;
    hz_progress progress = hz_progress_up_to(lz77, parser->size);
    for (uint32_t limit = parser->size - HZ_PARSE_MARGIN; parser->position < limit;) {
        uint32_t until = (uint32_t)hz_min(parser->position + HZ_CHUNK_SIZE, limit);
        size_t count = parse(parser, matches, until);
        parser->first_chunk = false;
        hz_add_matches(&lz77->blocks, matches, count);
        matches->ends[0] = matches->ends[count];
        hz_report(progress, until - start, parser->size - start);
    }
}

void hz_encode_stretch(hz_lz77_encoder *lz77, uint32_t end)
{
    hz_parser *parser = &lz77->parser;
    parser->position = (uint32_t)hz_max(lz77->blocks.block_start, HZ_FIRST_SEARCH);
    parser->size = end; /* so no match runs on into the block that follows */
    if (parser->settings.method && parser->position + HZ_PARSE_MARGIN < end)
        parse_stretch(lz77);
    hz_finish_blocks(&lz77->blocks, end);
    hz_report(hz_progress_up_to(lz77, end), 1, 1);
}

/* In random text over a few letters, such as DNA, matches abound and cost more than they save. */
bool hz_plain_is_smaller(const uint8_t *content, size_t size, size_t coded_size)
{
    enum { SAMPLES = 4096, TABLE_BYTES = 64 };
    if (coded_size <= size / 8) /* no code is shorter than a bit */
        return false;
    uint32_t counts[HZ_SYMBOLS] = {0}, total = 0, phase = 0;
    size_t step = size / SAMPLES + 1;
    /* The place within each step wanders, or records of that size would all look alike. */
    for (size_t start = 0; start + step <= size; start += step, total++) {
        phase += 0x9E3779B9;
        counts[content[start + ((uint64_t)phase * step >> 32)]]++;
    }
    uint8_t lengths[HZ_SYMBOLS];
    uint64_t bits = hz_code_lengths(lengths, counts, HZ_MAX_CODE_LENGTH);
    uint64_t estimate = bits * size / total / 8 + TABLE_BYTES;
    return estimate + estimate / 32 < coded_size;
}

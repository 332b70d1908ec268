#include "parse.h"

static size_t state_size(const hz_settings *settings) { return (size_t)4 << settings->table_log; }

static void start(hz_parser *parser) { memset(parser->state, 0, state_size(&parser->settings)); }

static size_t parse(hz_parser *parser, hz_match *matches, uint32_t until)
{
    uint32_t *table = parser->state, position = parser->position;
    const uint8_t *content = parser->content;
    size_t count = 0;
    while (position < until) {
        uint64_t hash = (hz_load64(content + position) << 16) * 0x9E3779B185EBCA87u;
        uint32_t *slot = &table[hash >> (64 - parser->settings.table_log)];
        uint32_t offset = position - *slot, length = 0;
        *slot = position;
        if (offset)
            length = hz_match_length(content + position, content + parser->size, offset, HZ_PORTABLE);
        if (length >= 5)
            matches[count++] = (hz_match){position, length, offset};
        position += length >= 5 ? length : 1;
    }
    parser->position = position;
    return count;
}

const hz_method hz_fast_method = {state_size, start, parse};

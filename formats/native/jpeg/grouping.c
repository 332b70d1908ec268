#include "grouping.h"

#include "../huffman/stream.h"

/* A form is a byte: PLAIN, RUNS, or width << 4 | (base - 1) for tuples of `width` digits. */
enum { PLAIN = 0, RUNS = 1, WIDTH_MAX = 8, BASE_MAX = 16 };

/* No list holds a token this high. Escapes add at most 15 at each depth, so none wraps around. */
#define TOKEN_LIMIT 64

/* The group for this many zeros with no token after them. */
#define LONG_RUN 255

/* Fewer tokens than these cannot pay for a larger table and a second stream. */
#define FEWEST_FOR_RUNS 32
#define FEWEST_FOR_TUPLES 4000

/* Returns base^width, or more than HZ_SYMBOLS. */
static size_t tuple_count(unsigned width, unsigned base)
{
    size_t count = 1;
    for (; width > 0 && count <= HZ_SYMBOLS; width--)
        count *= base;
    return count;
}

static unsigned choose_form(const uint32_t counts[HZ_SYMBOLS], size_t count)
{
    if (counts[0] == count || count < FEWEST_FOR_RUNS)
        return PLAIN;
    if (3 * (size_t)counts[0] > 2 * count)
        return RUNS;
    if (count < FEWEST_FOR_TUPLES)
        return PLAIN;
    /* The highest digit is an escape. It starts where the tokens get rare. */
    unsigned base = 2;
    size_t tail = count - counts[0], rare = count / 16 + 100;
    for (; base <= BASE_MAX && tail - counts[base - 1] > rare; base++)
        tail -= counts[base - 1];
    if (base > BASE_MAX)
        return PLAIN;
    unsigned width = tuple_count(3, base) <= HZ_SYMBOLS ? 3 : 2;
    return width << 4 | (base - 1);
}

static void put_stream(hz_jpeg_buffer *out, const uint8_t *symbols, size_t count)
{
    uint8_t *end = hz_jpeg_reserve(out, hz_stream_bound(count));
    if (end)
        out->size += hz_stream_encode(end, symbols, count);
}

HZ_INLINE uint8_t make_tuple(const uint8_t *tokens, size_t width, uint8_t highest)
{
    uint8_t tuple = 0;
    for (size_t index = 0; index < width; index++) {
        uint8_t digit = tokens[index] < highest ? tokens[index] : highest;
        tuple = (uint8_t)(tuple * (highest + 1) + digit);
    }
    return tuple;
}

/* Each of these two returns the number of groups, and moves *escapes past those that it wrote. */
static size_t group_runs(uint8_t *groups, uint8_t **escapes, const uint8_t *tokens, size_t count)
{
    uint8_t *group = groups, *escape = *escapes;
    unsigned run = 0;
    for (size_t index = 0; index < count; index++) {
        unsigned token = tokens[index], ends_run = token != 0;
        *group = (uint8_t)run;
        *escape = (uint8_t)(token - 1);
        group += ends_run;
        escape += ends_run;
        run = (run + 1) & (ends_run - 1);
        if (HZ_UNLIKELY(run == LONG_RUN)) {
            *group++ = LONG_RUN;
            run = 0;
        }
    }
    *escapes = escape;
    return (size_t)(group - groups);
}

HZ_INLINE size_t group_tuples(uint8_t *restrict groups, uint8_t **escapes,
                              const uint8_t *restrict tokens, size_t count, size_t width,
                              unsigned base)
{
    uint8_t *escape = *escapes, highest = (uint8_t)(base - 1), last[WIDTH_MAX] = {0};
    size_t whole = count / width;
    for (size_t group = 0; group < whole; group++)
        groups[group] = make_tuple(tokens + group * width, width, highest);
    memcpy(last, tokens + whole * width, count % width);
    groups[whole] = make_tuple(last, width, highest);
    for (size_t index = 0; index < count; index++) {
        *escape = (uint8_t)(tokens[index] - highest);
        escape += tokens[index] >= highest;
    }
    *escapes = escape;
    return (count + width - 1) / width;
}

static void encode(hz_jpeg_buffer *out, const uint8_t *tokens, size_t count, uint8_t *workspace,
                   unsigned depth)
{
    if (count == 0)
        return;
    uint32_t counts[HZ_SYMBOLS];
    hz_histogram(counts, tokens, count);
    uint8_t form = depth < HZ_JPEG_GROUPING_DEPTH ? (uint8_t)choose_form(counts, count) : PLAIN;
    hz_jpeg_append(out, &form, 1);
    if (form == PLAIN) {
        put_stream(out, tokens, count);
        return;
    }
    uint8_t *groups = workspace, *escapes = groups + HZ_JPEG_GROUPING_STRIDE, *end = escapes;
    unsigned base = form % 16 + 1u; /* a constant width lets the loop become vector instructions */
    size_t group_count = form == RUNS     ? group_runs(groups, &end, tokens, count)
                         : form >> 4 == 2 ? group_tuples(groups, &end, tokens, count, 2, base)
                                          : group_tuples(groups, &end, tokens, count, 3, base);
    if (form == RUNS)
        hz_jpeg_append_varint(out, group_count);
    put_stream(out, groups, group_count);
    encode(out, escapes, (size_t)(end - escapes), escapes + HZ_JPEG_GROUPING_STRIDE, depth + 1);
}

void hz_jpeg_encode_chunk(hz_jpeg_buffer *out, const uint8_t *tokens, size_t count,
                          uint8_t *workspace)
{
    encode(out, tokens, count, workspace, 0);
}

static hz_status decode(uint8_t *tokens, size_t count, hz_jpeg_input *in, uint8_t *workspace,
                        unsigned depth);

static hz_status check_limit(const uint8_t *symbols, size_t count, size_t limit)
{
    uint8_t highest = 0;
    for (size_t index = 0; index < count; index++)
        highest = symbols[index] > highest ? symbols[index] : highest;
    return highest < limit ? HZ_OK : HZ_MALFORMED;
}

/* Takes a stream whose symbols must all be below `limit`. */
static hz_status take_stream(uint8_t *symbols, size_t count, hz_jpeg_input *in, size_t limit)
{
    ptrdiff_t size = hz_stream_decode(symbols, count, in->next, hz_jpeg_left(in));
    if (size < 0)
        return (hz_status)size;
    in->next += size;
    return check_limit(symbols, count, limit);
}

static hz_status decode_runs(uint8_t *tokens, size_t count, hz_jpeg_input *in, uint8_t *workspace,
                             unsigned depth)
{
    uint8_t *groups = workspace, *escapes = groups + HZ_JPEG_GROUPING_STRIDE;
    uint32_t group_count;
    HZ_TRY(hz_jpeg_take_varint(in, &group_count));
    if (group_count > count)
        return HZ_MALFORMED;
    HZ_TRY(take_stream(groups, group_count, in, HZ_SYMBOLS));
    uint32_t zeros = 0, escape_count = 0;
    for (size_t index = 0; index < group_count; index++) {
        zeros += groups[index];
        escape_count += groups[index] != LONG_RUN;
    }
    if (zeros + escape_count > count)
        return HZ_MALFORMED;
    HZ_TRY(decode(escapes, escape_count, in, escapes + HZ_JPEG_GROUPING_STRIDE, depth + 1));
    memset(tokens, 0, count);
    for (size_t index = 0; index < group_count; index++) {
        tokens += groups[index];
        if (groups[index] != LONG_RUN)
            *tokens++ = *escapes++ + 1;
    }
    return HZ_OK;
}

static hz_status decode_tuples(uint8_t *tokens, size_t count, hz_jpeg_input *in, uint8_t *workspace,
                               unsigned depth, unsigned width, unsigned base)
{
    uint8_t *groups = workspace, *escapes = groups + HZ_JPEG_GROUPING_STRIDE;
    size_t tuples = tuple_count(width, base), group_count = (count + width - 1) / width;
    HZ_TRY(take_stream(groups, group_count, in, tuples));
    uint8_t digits[HZ_SYMBOLS][WIDTH_MAX] = {{0}};
    for (unsigned tuple = 0; tuple < tuples; tuple++)
        for (unsigned index = width, rest = tuple; index-- > 0; rest /= base)
            digits[tuple][index] = (uint8_t)(rest % base);
    for (size_t index = 0; index < group_count; index++)
        memcpy(tokens + index * width, digits[groups[index]], WIDTH_MAX);

    uint8_t highest = (uint8_t)(base - 1), *end = tokens + count;
    uint32_t escape_count = 0;
    for (size_t index = 0; index < count; index++)
        escape_count += tokens[index] == highest;
    HZ_TRY(decode(escapes, escape_count, in, escapes + HZ_JPEG_GROUPING_STRIDE, depth + 1));
    for (; (tokens = memchr(tokens, highest, (size_t)(end - tokens))); tokens++)
        *tokens += *escapes++;
    return HZ_OK;
}

static hz_status decode(uint8_t *tokens, size_t count, hz_jpeg_input *in, uint8_t *workspace,
                        unsigned depth)
{
    if (count == 0)
        return HZ_OK;
    if (hz_jpeg_left(in) == 0)
        return HZ_TRUNCATED;
    unsigned form = *in->next++, width = form >> 4, base = form % 16 + 1;
    if (form == PLAIN)
        return take_stream(tokens, count, in, TOKEN_LIMIT);
    if (depth == HZ_JPEG_GROUPING_DEPTH)
        return HZ_MALFORMED;
    if (form == RUNS)
        return decode_runs(tokens, count, in, workspace, depth);
    if (width < 2 || base < 2 || tuple_count(width, base) > HZ_SYMBOLS)
        return HZ_MALFORMED;
    return decode_tuples(tokens, count, in, workspace, depth, width, base);
}

hz_status hz_jpeg_decode_chunk(uint8_t *tokens, size_t count, size_t limit, hz_jpeg_input *in,
                               uint8_t *workspace)
{
    HZ_TRY(decode(tokens, count, in, workspace, 0));
    return check_limit(tokens, count, limit);
}

/* Inflates: one look-up for each code, and one 64-bit load for each match or run of literals. */
#include "inflate.h"

#define WINDOW_64 65536
#define LONGEST_64 65538
#define COPY_STEP 16 /* a fast copy writes less than twice this much beyond its end */

static bool is_fixed(const hz_deflate_header *header)
{
    return (header->bytes[0] >> 1 & 3) == HZ_DEFLATE_TYPE_FIXED;
}

static void build_tables(hz_deflate_inflater *inflater)
{
    const hz_deflate_header *header = &inflater->place.header;
    if (inflater->has_fixed_tables && is_fixed(header))
        return;
    inflater->has_fixed_tables = is_fixed(header);
    hz_deflate_build_table(&inflater->litlens, HZ_DEFLATE_LITLEN_ROOT,
                           inflater->is_64 ? HZ_DEFLATE_LITLEN_64 : HZ_DEFLATE_LITLEN,
                           header->litlen_lengths, HZ_DEFLATE_LITLEN_SYMBOLS);
    hz_deflate_build_table(&inflater->distances, HZ_DEFLATE_DISTANCE_ROOT,
                           inflater->is_64 ? HZ_DEFLATE_DISTANCE_64 : HZ_DEFLATE_DISTANCE,
                           header->distance_lengths, HZ_DEFLATE_DISTANCE_SYMBOLS);
}

void hz_deflate_start_inflater(hz_deflate_inflater *inflater, const hz_deflate_place *place,
                               bool is_64)
{
    inflater->place = place ? *place : (hz_deflate_place){0};
    inflater->is_64 = is_64;
    inflater->has_fixed_tables = false;
    if (inflater->place.phase == HZ_DEFLATE_IN_CODED_BLOCK)
        build_tables(inflater);
}

static hz_status read_stored_header(hz_deflate_place *place, hz_deflate_reader *in)
{
    in->position += 3;
    place->stored_padding = (uint8_t)hz_deflate_read_padding(in);
    place->stored_left = hz_deflate_read(in, 16);
    uint32_t complement = hz_deflate_read(in, 16);
    if (hz_deflate_overran(in))
        return HZ_TRUNCATED;
    return (place->stored_left ^ complement) == 0xFFFF ? HZ_OK : HZ_MALFORMED;
}

hz_deflate_outcome hz_deflate_enter_block(hz_deflate_inflater *inflater, hz_deflate_reader *in)
{
    hz_deflate_place *place = &inflater->place;
    hz_deflate_reader ahead = *in;
    uint64_t bits = hz_deflate_peek(in);
    bool is_stored = (bits >> 1 & 3) == HZ_DEFLATE_TYPE_STORED;
    hz_status status = is_stored ? read_stored_header(place, &ahead)
                                 : hz_deflate_read_header(&place->header, &ahead);
    if (status != HZ_OK)
        return status == HZ_TRUNCATED ? HZ_DEFLATE_NEEDS_INPUT : HZ_DEFLATE_INVALID;
    *in = ahead;
    place->is_final = bits & 1;
    place->phase = is_stored ? HZ_DEFLATE_IN_STORED_BLOCK : HZ_DEFLATE_IN_CODED_BLOCK;
    if (!is_stored)
        build_tables(inflater);
    return HZ_DEFLATE_DONE;
}

typedef struct {
    uint32_t length, distance;
    bool is_valid;
} match;

/* Reads the match whose length has `entry`, and stands at the low end of `bits`. */
HZ_INLINE match read_match(const hz_deflate_inflater *inflater, hz_deflate_reader *in,
                           uint32_t entry, uint64_t bits)
{
    unsigned code_length = hz_deflate_code_length(entry), extra = hz_deflate_extra_bits(entry);
    uint32_t length = hz_deflate_value(entry) + hz_deflate_low_bits(bits >> code_length, extra);
    in->position += code_length + extra;
    /* Only the longest matches of Deflate64 can take more bits than a peek gives. */
    bits = HZ_UNLIKELY(extra == 16) ? hz_deflate_peek(in) : bits >> (code_length + extra);
    uint32_t second = hz_deflate_look_up(&inflater->distances, HZ_DEFLATE_DISTANCE_ROOT, bits);
    code_length = hz_deflate_code_length(second);
    extra = hz_deflate_extra_bits(second);
    uint32_t distance = hz_deflate_value(second) + hz_deflate_low_bits(bits >> code_length, extra);
    in->position += code_length + extra;
    return (match){length, distance, !((entry | second) & HZ_DEFLATE_IS_INVALID)};
}

/* Reads the end of a block, whose code has `entry`. */
static hz_deflate_outcome leave_block(hz_deflate_inflater *inflater, hz_deflate_reader *in,
                                      uint32_t entry)
{
    if (in->position + hz_deflate_code_length(entry) > 8 * in->size)
        return HZ_DEFLATE_NEEDS_INPUT;
    in->position += hz_deflate_code_length(entry);
    inflater->place.phase = HZ_DEFLATE_BETWEEN_BLOCKS;
    return HZ_DEFLATE_DONE;
}

hz_deflate_outcome hz_deflate_read_tokens(hz_deflate_inflater *inflater, hz_deflate_reader *in,
                                          size_t content_left, hz_deflate_token *tokens,
                                          size_t *count)
{
    hz_deflate_reader ahead = *in;
    for (size_t listed = 0;; listed++) {
        *count = listed;
        in->position = ahead.position;
        uint64_t bits = hz_deflate_peek(&ahead);
        uint32_t entry = hz_deflate_look_up(&inflater->litlens, HZ_DEFLATE_LITLEN_ROOT, bits);
        match found = {1, 0, true};
        if (entry & HZ_DEFLATE_IS_LITERAL)
            ahead.position += hz_deflate_code_length(entry);
        else if (entry & HZ_DEFLATE_IS_END)
            return leave_block(inflater, in, entry);
        else
            found = read_match(inflater, &ahead, entry, bits);
        if (hz_deflate_overran(&ahead) || found.length > content_left)
            return HZ_DEFLATE_NEEDS_INPUT;
        if (!found.is_valid || (found.length == HZ_DEFLATE_LONGEST && hz_deflate_extra_bits(entry)))
            return HZ_DEFLATE_INVALID;
        if (listed == HZ_DEFLATE_BATCH)
            return HZ_DEFLATE_NEEDS_OUTPUT;
        tokens[listed] = (hz_deflate_token){(uint16_t)found.length, (uint16_t)found.distance};
        content_left -= found.length;
    }
}

HZ_INLINE void copy_match(uint8_t *to, size_t room, size_t length, size_t distance)
{
    const uint8_t *from = to - distance;
    if (HZ_LIKELY(distance >= COPY_STEP && room >= length + 2 * COPY_STEP)) {
        memcpy(to, from, COPY_STEP);
        memcpy(to + COPY_STEP, from + COPY_STEP, COPY_STEP);
        for (size_t done = 2 * COPY_STEP; done < length; done += COPY_STEP)
            memcpy(to + done, from + done, COPY_STEP);
    } else if (distance == 1) {
        memset(to, *from, length);
    } else {
        for (size_t done = 0; done < length; done++)
            to[done] = from[done];
    }
}

/* Takes up to three literals, the first of which has `entry`. Both buffers must have room. */
HZ_INLINE size_t take_literals(const hz_deflate_table *litlens, hz_deflate_reader *in, uint8_t *out,
                               uint32_t entry, uint64_t bits)
{
    size_t count = 0;
    do {
        out[count++] = (uint8_t)hz_deflate_value(entry);
        in->position += hz_deflate_code_length(entry);
        bits >>= hz_deflate_code_length(entry);
        entry = litlens->short_codes[hz_deflate_low_bits(bits, HZ_DEFLATE_LITLEN_ROOT)];
    } while (count < 3 && entry & HZ_DEFLATE_IS_LITERAL);
    return count;
}

static hz_deflate_outcome inflate_coded(hz_deflate_inflater *inflater, hz_deflate_reader *in,
                                        uint8_t *out, size_t *filled, size_t capacity)
{
    hz_deflate_reader ahead = *in;
    for (size_t at = *filled;;) {
        *filled = at;
        in->position = ahead.position;
        uint64_t bits = hz_deflate_peek(&ahead);
        uint32_t entry = hz_deflate_look_up(&inflater->litlens, HZ_DEFLATE_LITLEN_ROOT, bits);
        if (entry & HZ_DEFLATE_IS_LITERAL) {
            if (HZ_LIKELY(ahead.position / 8 + 8 <= ahead.size && at + 3 <= capacity)) {
                at += take_literals(&inflater->litlens, &ahead, out + at, entry, bits);
                continue;
            }
            ahead.position += hz_deflate_code_length(entry);
            if (hz_deflate_overran(&ahead))
                return HZ_DEFLATE_NEEDS_INPUT;
            if (at == capacity)
                return HZ_DEFLATE_NEEDS_OUTPUT;
            out[at++] = (uint8_t)hz_deflate_value(entry);
            continue;
        }
        if (entry & HZ_DEFLATE_IS_END)
            return leave_block(inflater, in, entry);
        match found = read_match(inflater, &ahead, entry, bits);
        if (hz_deflate_overran(&ahead))
            return HZ_DEFLATE_NEEDS_INPUT;
        if (!found.is_valid || found.distance > at)
            return HZ_DEFLATE_INVALID;
        if (found.length > capacity - at)
            return HZ_DEFLATE_NEEDS_OUTPUT;
        copy_match(out + at, capacity - at, found.length, found.distance);
        at += found.length;
    }
}

static hz_deflate_outcome inflate_stored(hz_deflate_place *place, hz_deflate_reader *in,
                                         uint8_t *out, size_t *filled, size_t capacity)
{
    size_t available = in->size - in->position / 8;
    size_t count = hz_min(place->stored_left, hz_min(available, capacity - *filled));
    memcpy(out + *filled, in->bytes + in->position / 8, count);
    *filled += count;
    in->position += 8 * count;
    place->stored_left -= (uint32_t)count;
    if (place->stored_left)
        return count == available ? HZ_DEFLATE_NEEDS_INPUT : HZ_DEFLATE_NEEDS_OUTPUT;
    place->phase = HZ_DEFLATE_BETWEEN_BLOCKS;
    return HZ_DEFLATE_DONE;
}

hz_deflate_outcome hz_deflate_inflate(hz_deflate_inflater *inflater, hz_deflate_reader *in,
                                      uint8_t *out, size_t *filled, size_t capacity)
{
    hz_deflate_place *place = &inflater->place;
    hz_deflate_outcome outcome = HZ_DEFLATE_DONE;
    while (outcome == HZ_DEFLATE_DONE) {
        if (place->phase == HZ_DEFLATE_IN_CODED_BLOCK)
            outcome = inflate_coded(inflater, in, out, filled, capacity);
        else if (place->phase == HZ_DEFLATE_IN_STORED_BLOCK)
            outcome = inflate_stored(place, in, out, filled, capacity);
        else if (place->is_final)
            break;
        else
            outcome = hz_deflate_enter_block(inflater, in);
    }
    return outcome;
}

hz_deflate_outcome hz_deflate_inflate_more(hz_deflate_sliding_inflater *sliding,
                                           hz_deflate_reader *in, size_t limit, size_t *added)
{
    if (sizeof sliding->buffer - sliding->filled < LONGEST_64) {
        size_t window = sliding->inflater.is_64 ? WINDOW_64 : HZ_DEFLATE_WINDOW;
        memmove(sliding->buffer, sliding->buffer + sliding->filled - window, window);
        sliding->filled = window;
    }
    size_t before = sliding->filled;
    size_t capacity = before + hz_min(limit, sizeof sliding->buffer - before);
    hz_deflate_outcome outcome =
        hz_deflate_inflate(&sliding->inflater, in, sliding->buffer, &sliding->filled, capacity);
    *added = sliding->filled - before;
    return outcome;
}

/* From a scan's data to coefficients. Past the end of an interval the bits are zeros, so whether
 * the data sufficed is asked only at each restart and after each row. */
#include "../cpu.h"
#include "scan.h"

/* What decode_symbol returns for bits that are no code. Its size is too large for any caller. */
#define NO_SYMBOL 0xFF

static void build_decoder(hz_jpeg_decoder *decoder, const hz_jpeg_table *table)
{
    decoder->table = table;
    hz_jpeg_assign_codes(decoder->codes, table);
    memset(decoder->lookup, 0, sizeof decoder->lookup);
    for (unsigned symbol = 0; symbol < 256; symbol++) {
        unsigned code = decoder->codes[symbol] >> 8, length = decoder->codes[symbol] & 0xFF;
        if (length == 0 || length > HZ_JPEG_LOOKUP_BITS)
            continue;
        unsigned spare = HZ_JPEG_LOOKUP_BITS - length;
        for (unsigned slot = code << spare; slot < (code + 1) << spare; slot++)
            decoder->lookup[slot] = (uint16_t)(symbol << 8 | length);
    }
}

static HZ_NOINLINE unsigned find_long_code(const hz_jpeg_decoder *decoder, uint64_t window)
{
    for (uint32_t length = 1, first = 0, index = 0; length <= 16; length++) {
        uint32_t code = (uint32_t)(window >> (64 - length));
        uint32_t count = decoder->table->counts[length - 1];
        if (code - first < count) {
            unsigned symbol = decoder->table->symbols[index + code - first];
            if (decoder->codes[symbol] == (code << 8 | length))
                return symbol << 8 | length;
            break;
        }
        index += count;
        first = (first + count) << 1;
    }
    return NO_SYMBOL << 8;
}

/* Returns the next symbol, and sets *after to the bits that follow its code. `start` begins with
 * the code too: taking it from the last symbol's bits spares the look-up the wait for the load. */
HZ_INLINE unsigned decode_symbol(hz_bit_reader *bits, const hz_jpeg_decoder *decoder,
                                 uint64_t start, uint64_t *after)
{
    unsigned entry = decoder->lookup[start >> (64 - HZ_JPEG_LOOKUP_BITS)];
    if (HZ_UNLIKELY(!entry))
        entry = find_long_code(decoder, start);
    *after = hz_peek_bits(bits) << (entry & 63);
    bits->position += entry & 63;
    return entry >> 8;
}

/* Takes the first `size` bits of `window`, which may be none. */
HZ_INLINE unsigned take_bits(hz_bit_reader *bits, uint64_t window, unsigned size)
{
    bits->position += size;
    return (unsigned)(window >> 1 >> (63 - size));
}

/* The same as a signed value: a first bit of 0 makes it negative. */
HZ_INLINE int take_value(hz_bit_reader *bits, uint64_t window, unsigned size)
{
    int if_negative = (int)((int64_t)~window >> 63);
    return (int)take_bits(bits, window, size) + (if_negative & (1 - (1 << size)));
}

HZ_INLINE bool read_dc(hz_jpeg_reader *reader, hz_bit_reader *bits, unsigned member, int16_t *block)
{
    uint64_t after;
    unsigned size = decode_symbol(bits, &reader->dc[member], hz_peek_bits(bits), &after);
    if (size > HZ_JPEG_COEFFICIENT_BITS)
        return false;
    reader->predictions[member] += take_value(bits, after, size);
    int value = reader->predictions[member] * (1 << reader->image->scan.shift);
    block[0] = (int16_t)value;
    return value >= -HZ_JPEG_DC_LIMIT && value < HZ_JPEG_DC_LIMIT;
}

/* Starts an end-of-band run with this block, which `is_empty` if it had no symbol before. */
HZ_INLINE void start_run(hz_jpeg_reader *reader, unsigned length, bool is_empty)
{
    if (is_empty && reader->run_could_grow) {
        hz_jpeg_append_varint(reader->breaks, reader->mcu - reader->last_break);
        reader->last_break = reader->mcu;
    }
    reader->run_left = length - 1;
    reader->run_could_grow = length < HZ_JPEG_RUN_MAX;
}

/* The writer puts a run of sixteen zeros only before a coefficient, so none may end a block. */
HZ_INLINE bool read_ac(hz_jpeg_reader *reader, hz_bit_reader *bits, unsigned member, int16_t *block,
                       bool is_progressive)
{
    const hz_jpeg_scan *scan = &reader->image->scan;
    unsigned first = is_progressive ? scan->first : 1, last = is_progressive ? scan->last : 63;
    unsigned shift = is_progressive ? scan->shift : 0, symbol = 0;
    if (is_progressive && reader->run_left > 0) {
        reader->run_left--;
        return true;
    }
    uint64_t start = hz_peek_bits(bits);
    for (unsigned k = first; k <= last; k++) {
        uint64_t after;
        unsigned previous = symbol;
        symbol = decode_symbol(bits, &reader->ac[member], start, &after);
        unsigned zeros = symbol >> 4, size = symbol & 15;
        if (size == 0 && symbol != HZ_JPEG_ZERO_RUN) {
            if (is_progressive)
                start_run(reader, (1u << zeros) + take_bits(bits, after, zeros), k == first);
            return previous != HZ_JPEG_ZERO_RUN && (is_progressive || zeros == 0);
        }
        k += zeros;
        if (k > last || size + shift > HZ_JPEG_COEFFICIENT_BITS)
            return false;
        block[k] = (int16_t)(take_value(bits, after, size) * (1 << shift));
        start = after << size;
    }
    reader->run_could_grow = false;
    return symbol != HZ_JPEG_ZERO_RUN;
}

/* Reads a correction bit for each coefficient in `mask`. */
HZ_INLINE void read_corrections(hz_bit_reader *bits, int16_t *block, uint64_t mask, int bit)
{
    for (; mask; mask &= mask - 1) {
        int16_t *value = block + __builtin_ctzll(mask);
        *value = (int16_t)(*value + ((*value >> 15) | 1) * bit * (int)hz_get_bits(bits, 1));
    }
}

HZ_INLINE bool refine_ac(hz_jpeg_reader *reader, hz_bit_reader *bits, int16_t *block)
{
    const hz_jpeg_scan *scan = &reader->image->scan;
    int bit = 1 << scan->shift;
    uint64_t band = hz_jpeg_band(scan->first, scan->last), ahead = band;
    uint64_t known = hz_jpeg_significant(block, 0);
    if (reader->run_left > 0) {
        reader->run_left--;
        read_corrections(bits, block, known & band, bit);
        return true;
    }
    unsigned symbol = 0;
    while (ahead) {
        uint64_t after;
        unsigned previous = symbol;
        symbol = decode_symbol(bits, &reader->ac[0], hz_peek_bits(bits), &after);
        unsigned zeros = symbol >> 4, size = symbol & 15;
        if (size == 0 && symbol != HZ_JPEG_ZERO_RUN) {
            start_run(reader, (1u << zeros) + take_bits(bits, after, zeros), ahead == band);
            read_corrections(bits, block, known & ahead, bit);
            return previous != HZ_JPEG_ZERO_RUN;
        }
        uint64_t vacant = ahead & ~known;
        for (; zeros > 0; zeros--)
            vacant &= vacant - 1;
        if (!vacant || size > 1)
            return false;
        uint64_t passed = vacant ^ (vacant - 1);
        block[__builtin_ctzll(vacant)] = (int16_t)(take_value(bits, after, size) * bit);
        read_corrections(bits, block, known & ahead & passed, bit);
        ahead &= ~passed;
    }
    reader->run_could_grow = false;
    return symbol != HZ_JPEG_ZERO_RUN;
}

HZ_INLINE bool read_block(hz_jpeg_reader *reader, hz_bit_reader *bits, unsigned member,
                          int16_t *block)
{
    switch (reader->image->scan.kind) {
    case HZ_JPEG_SEQUENTIAL:
        hz_jpeg_clear(block, sizeof(hz_jpeg_block));
        return read_dc(reader, bits, member, block) && read_ac(reader, bits, member, block, false);
    case HZ_JPEG_DC_FIRST:
        return read_dc(reader, bits, member, block);
    case HZ_JPEG_DC_REFINEMENT:
        block[0] |= (int16_t)(hz_get_bits(bits, 1) << reader->image->scan.shift);
        return true;
    case HZ_JPEG_AC_FIRST:
        return read_ac(reader, bits, member, block, true);
    default:
        return refine_ac(reader, bits, block);
    }
}

/* Copies the data up to the next marker, without the zero that follows each FF. */
static void start_interval(hz_jpeg_reader *reader)
{
    hz_jpeg_input *in = &reader->in;
    reader->interval_start = in->next;
    size_t size = 0;
    for (;;) {
        const uint8_t *mark = memchr(in->next, 0xFF, hz_jpeg_left(in));
        size_t length = mark ? (size_t)(mark - in->next) : hz_jpeg_left(in);
        memcpy(reader->unstuffed + size, in->next, length);
        size += length;
        in->next += length;
        if (hz_jpeg_left(in) < 2 || in->next[1] != 0)
            break;
        reader->unstuffed[size++] = 0xFF;
        in->next += 2;
    }
    reader->bits = (hz_bit_reader){reader->unstuffed, size, 0};
    memset(reader->predictions, 0, sizeof reader->predictions);
    reader->run_left = 0;
    reader->run_could_grow = false;
    unsigned interval = reader->image->restart_interval;
    reader->next_restart = interval ? reader->mcu + interval : SIZE_MAX;
}

static bool restart(hz_jpeg_reader *reader)
{
    hz_jpeg_input *in = &reader->in;
    size_t number = (reader->mcu / reader->image->restart_interval - 1) % 8;
    size_t spare = 8 * reader->bits.size - reader->bits.position; /* huge after an overrun */
    if (spare > 7 || reader->run_left > 0 || hz_jpeg_left(in) < 2 ||
        in->next[1] != HZ_JPEG_RESTART + number)
        return false;
    if (spare > 0) {
        uint32_t padding = hz_get_bits(&reader->bits, (unsigned)spare);
        if (reader->padding < 0)
            reader->padding = padding & 1;
        if (padding != (reader->padding ? (1u << spare) - 1 : 0))
            return false;
    }
    in->next += 2;
    start_interval(reader);
    return true;
}

void hz_jpeg_start_reading(hz_jpeg_reader *reader, const hz_jpeg_image *image, hz_jpeg_input in)
{
    const hz_jpeg_scan *scan = &image->scan;
    for (unsigned member = 0; member < scan->member_count; member++) {
        if (scan->first == 0)
            build_decoder(&reader->dc[member], &image->dc_tables[scan->members[member].dc_table]);
        if (scan->last > 0)
            build_decoder(&reader->ac[member], &image->ac_tables[scan->members[member].ac_table]);
    }
    reader->image = image;
    reader->in = in;
    reader->mcu = reader->last_break = reader->good_bits = 0;
    reader->good_interval = in.next;
    start_interval(reader);
}

HZ_INLINE bool read_row(hz_jpeg_reader *reader, size_t row)
{
    const hz_jpeg_scan *scan = &reader->image->scan;
    hz_jpeg_slot slots[HZ_JPEG_MCU_MAX];
    size_t count = hz_jpeg_lay_out_mcu(slots, reader->image, row);
    for (size_t column = 0; column < scan->columns; column++, reader->mcu++) {
        if (reader->mcu == reader->next_restart && !restart(reader))
            return false;
        hz_bit_reader bits = reader->bits; /* a copy stays in registers */
        for (const hz_jpeg_slot *slot = slots; slot < slots + count; slot++)
            if (!read_block(reader, &bits, slot->member, slot->first[column * slot->step]))
                return false;
        reader->bits.position = bits.position;
    }
    if (hz_overran(&reader->bits) || (row + 1 == scan->rows && reader->run_left > 0))
        return false;
    reader->good_interval = reader->interval_start;
    reader->good_bits = reader->bits.position;
    return true;
}

#if HZ_X86
static HZ_TARGET_AVX2 bool read_row_avx2(hz_jpeg_reader *reader, size_t row)
{
    return read_row(reader, row);
}
#endif

bool hz_jpeg_read_row(hz_jpeg_reader *reader, size_t row)
{
#if HZ_X86
    if (hz_variant() >= HZ_AVX2)
        return read_row_avx2(reader, row);
#endif
    return read_row(reader, row);
}

const uint8_t *hz_jpeg_read_end(const hz_jpeg_reader *reader)
{
    const uint8_t *next = reader->good_interval, *end = next + reader->good_bits / 8;
    for (; (next = memchr(next, 0xFF, (size_t)(end - next))); next += 2)
        end++;
    return end;
}

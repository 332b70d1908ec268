/* From coefficients to a scan's data. */
#include "../cpu.h"
#include "scan.h"

/* Appends the code of a symbol, and `width` more bits. */
HZ_INLINE void put_symbol(hz_jpeg_stage *stage, uint32_t code, uint32_t value, unsigned width)
{
    stage->lacks_code |= code == 0;
    hz_jpeg_put_bits(&stage->bits, (uint64_t)(code >> 8) << width | value, (code & 0xFF) + width);
}

HZ_INLINE void put_value(hz_jpeg_stage *stage, const uint32_t *codes, unsigned zeros, int value)
{
    unsigned size = hz_log2(2 * (uint32_t)abs(value) + 1);
    uint32_t bits = (uint32_t)(value + (value >> 31)) & ((1u << size) - 1);
    put_symbol(stage, codes[zeros << 4 | size], bits, size);
}

/* Appends the bits that follow the highest 1 of `corrections`. */
HZ_INLINE void put_corrections(hz_jpeg_stage *stage, uint64_t corrections)
{
    unsigned width = 63 - (unsigned)__builtin_clzll(corrections);
    corrections ^= (uint64_t)1 << width;
    if (HZ_UNLIKELY(width > 32)) {
        hz_jpeg_put_bits(&stage->bits, corrections >> 32, width - 32);
        width = 32;
    }
    hz_jpeg_put_bits(&stage->bits, (uint32_t)corrections, width);
}

static void put_bytes(hz_jpeg_writer *writer, const void *bytes, size_t size)
{
    if (size > (size_t)(writer->out_end - writer->out_next)) {
        writer->failed = true;
        return;
    }
    memcpy(writer->out_next, bytes, size);
    writer->out_next += size;
}

/* Moves the whole bytes of the stage to the output, with a zero after each FF. */
static void drain(hz_jpeg_writer *writer)
{
    const uint8_t *next = writer->staged, *end = writer->stage.bits.next, *mark;
    for (; (mark = memchr(next, 0xFF, (size_t)(end - next))); next = mark + 1) {
        put_bytes(writer, next, (size_t)(mark + 1 - next));
        put_bytes(writer, "", 1);
    }
    put_bytes(writer, next, (size_t)(end - next));
    writer->stage.bits.next = writer->staged;
    writer->failed |= writer->stage.lacks_code;
}

HZ_INLINE void drain_if_full(hz_jpeg_writer *writer)
{
    if (writer->stage.bits.next >= writer->staged + HZ_JPEG_STAGE_SIZE)
        drain(writer);
}

static void end_run(hz_jpeg_writer *writer)
{
    if (writer->run == 0)
        return;
    unsigned size = hz_log2(writer->run);
    put_symbol(&writer->stage, writer->ac[0][size << 4], writer->run - (1u << size), size);
    if (writer->image->scan.kind == HZ_JPEG_AC_REFINEMENT)
        for (unsigned index = 0; index < writer->run; index++) {
            put_corrections(&writer->stage, writer->corrections[index]);
            drain_if_full(writer);
        }
    writer->run = 0;
}

HZ_INLINE void join_run(hz_jpeg_writer *writer, uint64_t corrections)
{
    writer->corrections[writer->run++] = corrections;
    if (writer->run == HZ_JPEG_RUN_MAX)
        end_run(writer);
}

static void take_break(hz_jpeg_writer *writer)
{
    uint32_t distance;
    writer->failed |= hz_jpeg_take_varint(writer->breaks, &distance) != HZ_OK;
    writer->next_break = distance ? writer->mcu + distance : SIZE_MAX;
}

HZ_INLINE void write_dc(hz_jpeg_writer *writer, unsigned member, const int16_t *block)
{
    int value = block[0] >> writer->image->scan.shift;
    put_value(&writer->stage, writer->dc[member], 0, value - writer->predictions[member]);
    writer->predictions[member] = value;
}

/* Writes the coefficients in `mask`, of a band that starts at `next`. */
HZ_INLINE void write_ac(hz_jpeg_writer *writer, const uint32_t *codes, const int16_t *block,
                        uint64_t mask, unsigned next, unsigned shift)
{
    hz_jpeg_stage stage = writer->stage; /* a copy stays in registers */
    for (; mask; mask &= mask - 1) {
        unsigned k = (unsigned)__builtin_ctzll(mask), zeros = k - next;
        for (; HZ_UNLIKELY(zeros > 15); zeros -= 16)
            put_symbol(&stage, codes[HZ_JPEG_ZERO_RUN], 0, 0);
        int towards_zero = (block[k] >> 15) & ((1 << shift) - 1);
        put_value(&stage, codes, zeros, (block[k] + towards_zero) >> shift);
        next = k + 1;
    }
    writer->stage = stage;
}

HZ_INLINE void write_sequential(hz_jpeg_writer *writer, unsigned member, const int16_t *block)
{
    write_dc(writer, member, block);
    write_ac(writer, writer->ac[member], block, hz_jpeg_significant(block, 0) & ~1ull, 1, 0);
    if (block[63] == 0)
        put_symbol(&writer->stage, writer->ac[member][0], 0, 0);
}

HZ_INLINE void write_first_ac(hz_jpeg_writer *writer, const int16_t *block)
{
    const hz_jpeg_scan *scan = &writer->image->scan;
    uint64_t mask = hz_jpeg_significant(block, scan->shift) & hz_jpeg_band(scan->first, scan->last);
    if (mask) {
        end_run(writer);
        write_ac(writer, writer->ac[0], block, mask, scan->first, scan->shift);
    }
    if (!(mask >> scan->last))
        join_run(writer, 1);
}

HZ_INLINE void refine_ac(hz_jpeg_writer *writer, const int16_t *block)
{
    const hz_jpeg_scan *scan = &writer->image->scan;
    unsigned shift = scan->shift, zeros = 0, next = scan->first;
    uint64_t mask = hz_jpeg_significant(block, shift) & hz_jpeg_band(scan->first, scan->last);
    uint64_t fresh = mask & ~hz_jpeg_significant(block, shift + 1), corrections = 1;
    bool ends_in_run = !(fresh >> scan->last);
    if (fresh)
        end_run(writer);
    hz_jpeg_stage stage = writer->stage;
    for (; mask; mask &= mask - 1) {
        unsigned k = (unsigned)__builtin_ctzll(mask);
        zeros += k - next;
        next = k + 1;
        for (; HZ_UNLIKELY(zeros > 15) && fresh >> k; zeros -= 16, corrections = 1) {
            put_symbol(&stage, writer->ac[0][HZ_JPEG_ZERO_RUN], 0, 0);
            put_corrections(&stage, corrections);
        }
        if (fresh >> k & 1) {
            put_symbol(&stage, writer->ac[0][zeros << 4 | 1], block[k] > 0, 1);
            put_corrections(&stage, corrections);
            corrections = 1;
            zeros = 0;
        } else {
            corrections = corrections << 1 | (abs(block[k]) >> shift & 1);
        }
    }
    writer->stage = stage;
    if (ends_in_run)
        join_run(writer, corrections);
}

HZ_INLINE void write_block(hz_jpeg_writer *writer, unsigned member, const int16_t *block)
{
    switch (writer->image->scan.kind) {
    case HZ_JPEG_SEQUENTIAL:
        write_sequential(writer, member, block);
        break;
    case HZ_JPEG_DC_FIRST:
        write_dc(writer, member, block);
        break;
    case HZ_JPEG_DC_REFINEMENT:
        hz_jpeg_put_bits(&writer->stage.bits, block[0] >> writer->image->scan.shift & 1, 1);
        break;
    case HZ_JPEG_AC_FIRST:
        write_first_ac(writer, block);
        break;
    default:
        refine_ac(writer, block);
    }
}

static void start_interval(hz_jpeg_writer *writer)
{
    unsigned interval = writer->image->restart_interval;
    writer->next_restart = interval ? writer->mcu + interval : SIZE_MAX;
    memset(writer->predictions, 0, sizeof writer->predictions);
}

static void restart(hz_jpeg_writer *writer)
{
    end_run(writer);
    unsigned spare = -writer->stage.bits.count & 7;
    hz_jpeg_put_bits(&writer->stage.bits, writer->padding ? (1u << spare) - 1 : 0, spare);
    drain(writer);
    size_t number = (writer->mcu / writer->image->restart_interval - 1) % 8;
    put_bytes(writer, (uint8_t[]){0xFF, (uint8_t)(HZ_JPEG_RESTART + number)}, 2);
    start_interval(writer);
}

void hz_jpeg_start_writing(hz_jpeg_writer *writer, const hz_jpeg_image *image)
{
    const hz_jpeg_scan *scan = &image->scan;
    for (unsigned member = 0; member < scan->member_count; member++) {
        hz_jpeg_assign_codes(writer->dc[member], &image->dc_tables[scan->members[member].dc_table]);
        hz_jpeg_assign_codes(writer->ac[member], &image->ac_tables[scan->members[member].ac_table]);
    }
    writer->image = image;
    writer->failed = false;
    writer->mcu = writer->run = 0;
    writer->stage = (hz_jpeg_stage){.bits.next = writer->staged};
    writer->next_break = SIZE_MAX;
    if (scan->first > 0)
        take_break(writer);
    start_interval(writer);
}

HZ_INLINE bool write_row(hz_jpeg_writer *writer, size_t row)
{
    hz_jpeg_slot slots[HZ_JPEG_MCU_MAX];
    size_t count = hz_jpeg_lay_out_mcu(slots, writer->image, row);
    for (size_t column = 0; column < writer->image->scan.columns; column++, writer->mcu++) {
        if (writer->mcu == writer->next_restart)
            restart(writer);
        if (writer->mcu == writer->next_break) {
            end_run(writer);
            take_break(writer);
        }
        for (const hz_jpeg_slot *slot = slots; slot < slots + count; slot++) {
            write_block(writer, slot->member, slot->first[column * slot->step]);
            drain_if_full(writer);
        }
    }
    drain(writer);
    return !writer->failed;
}

#if HZ_X86
static HZ_TARGET_AVX2 bool write_row_avx2(hz_jpeg_writer *writer, size_t row)
{
    return write_row(writer, row);
}
#endif

bool hz_jpeg_write_row(hz_jpeg_writer *writer, size_t row)
{
#if HZ_X86
    if (hz_variant() >= HZ_AVX2)
        return write_row_avx2(writer, row);
#endif
    return write_row(writer, row);
}

bool hz_jpeg_finish_writing(hz_jpeg_writer *writer)
{
    end_run(writer);
    drain(writer);
    return !writer->failed && writer->next_break == SIZE_MAX;
}

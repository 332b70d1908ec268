/* Converts the calls in x86 and ARM64 code between relative and absolute targets. */
#include "filter.h"

#include "../vector.h"

/* x86 ---------------------------------------------------------------------------------------- */

enum {
    X86_CALL = 0xE8,
    X86_OPERAND_SIZE = 4,
    X86_LONGEST = 2 + X86_OPERAND_SIZE, /* of the instructions that are converted */
    X86_REACH = 1 << 24,
    X86_WINDOW = 64,
};

/* Bit i is set if an instruction with a relative operand may start at bytes[i]: a call, or one of
 * the opcodes 80 to 8F (among them mov and lea) with an address that is relative to it. It reads
 * one byte beyond the window, which is why convert_x86 copies the last window. */
HZ_INLINE uint64_t x86_starts(const uint8_t *bytes)
{
    uint64_t starts = 0;
    for (unsigned at = 0; at < X86_WINDOW; at += 16) {
        hz_bytes16 opcodes = hz_load128(bytes + at), modes = hz_load128(bytes + at + 1);
        hz_flags16 relative = ((opcodes & 0xF0) == 0x80) & ((modes & 0xC7) == 0x05);
        starts |= (uint64_t)hz_mask16(relative | (opcodes == X86_CALL)) << at;
    }
    return starts;
}

/* Converts the instruction at `position`, and returns where it ends. Only an operand within
 * X86_REACH either way is changed, and it stays one of those. `direction` is 1 or -1: the sum may
 * wrap, since 2 * X86_REACH divides 2^32. */
HZ_INLINE uint32_t convert_x86_instruction(uint8_t *content, uint32_t position, uint32_t direction)
{
    uint32_t end = position + X86_LONGEST - (content[position] == X86_CALL);
    uint32_t operand = hz_load32(content + end - X86_OPERAND_SIZE);
    uint32_t converted = (operand + direction * end + X86_REACH) % (2 * X86_REACH) - X86_REACH;
    hz_store32(content + end - X86_OPERAND_SIZE,
               (uint32_t)hz_select_below(operand + X86_REACH, 2 * X86_REACH, converted, operand));
    return end;
}

/* No instruction is looked for within the one before it. So every decision rests on bytes that
 * the filter leaves alone, and undoing it makes the same decisions. For the same reason a window's
 * starts stay right while its operands change. read_filter holds the range within the content. */
HZ_INLINE void convert_x86(uint8_t *content, hz_filter filter, uint32_t direction)
{
    uint32_t next = filter.start;
    for (uint32_t window = filter.start; window + X86_LONGEST <= filter.end; window += X86_WINDOW) {
        uint8_t tail[X86_WINDOW + X86_LONGEST];
        const uint8_t *bytes = content + window;
        uint64_t allowed = UINT64_MAX;
        if (filter.end - window < sizeof tail) {
            memset(tail, 0, sizeof tail);
            bytes = memcpy(tail, bytes, filter.end - window);
            /* The shift is from 0 to 63, by the loop's condition and by this one. */
            allowed >>= X86_WINDOW - 1 - (filter.end - X86_LONGEST - window);
        }
        for (uint64_t starts = x86_starts(bytes) & allowed; starts; starts &= starts - 1) {
            uint32_t position = window + (uint32_t)__builtin_ctzll(starts);
            if (position >= next)
                next = convert_x86_instruction(content, position, direction);
        }
    }
}

/* ARM64 -------------------------------------------------------------------------------------- */

/* BL counts in instructions. ADRP counts in pages of 4 KiB, and has its two lowest bits apart.
 * Neither changes the bits by which it is recognised, so undoing finds the same instructions. */
HZ_INLINE uint32_t convert_arm64_instruction(uint32_t word, uint32_t position, uint32_t direction)
{
    uint32_t target = word + direction * (position / 4);
    uint32_t page = ((word >> 29 & 3) | (word >> 3 & 0x1FFFFC)) + direction * (position / 4096);
    uint32_t as_bl = (word & 0xFC000000) | (target & 0x03FFFFFF);
    uint32_t as_adrp = (word & 0x9F00001F) | (page & 3) << 29 | (page & 0x1FFFFC) << 3;
    bool is_bl = (word & 0xFC000000) == 0x94000000, is_adrp = (word & 0x9F000000) == 0x90000000;
    return word ^ ((word ^ as_bl) & -(uint32_t)is_bl) ^ ((word ^ as_adrp) & -(uint32_t)is_adrp);
}

HZ_INLINE void convert_arm64(uint8_t *content, hz_filter filter, uint32_t direction)
{
    uint8_t *words = content + filter.start;
    for (size_t index = 0; index < (filter.end - filter.start) / 4; index++) {
        uint32_t word = hz_load32(words + 4 * index), position = filter.start + 4 * (uint32_t)index;
        hz_store32(words + 4 * index, convert_arm64_instruction(word, position, direction));
    }
}

HZ_INLINE void convert(uint8_t *content, hz_filter filter, uint32_t direction)
{
    if (filter.kind == HZ_FILTER_X86)
        convert_x86(content, filter, direction);
    else
        convert_arm64(content, filter, direction);
}

void hz_apply_filter(uint8_t *content, hz_filter filter) { convert(content, filter, 1); }
void hz_undo_filter(uint8_t *content, hz_filter filter) { convert(content, filter, -1u); }

#include "filter.h"

#include "vector.h"

enum { X86_CALL = 0xE8, X86_OPERAND_SIZE = 4, X86_TARGET_BITS = 25 };

/* Bit i is set if bytes[i] is the last byte before a relative operand: the opcode of a call, or
 * the addressing byte of a `lea` or `mov` that is relative to the instruction pointer. Reads
 * from bytes[-1] on. */
HZ_INLINE uint32_t x86_marks(const uint8_t *bytes)
{
    hz_bytes16 last = hz_load128(bytes), opcode = hz_load128(bytes - 1);
    return hz_mask16((last == X86_CALL) | (((last & 0xC7) == 0x05) & ((opcode & 0xF9) == 0x89)));
}

/* Only an operand within 16 MiB either way is changed, and it stays one of those. */
HZ_INLINE uint32_t convert_x86_operand(uint32_t operand, uint32_t change)
{
    uint32_t sign = 1u << (X86_TARGET_BITS - 1), mask = 2 * sign - 1;
    return operand + sign <= mask ? ((operand + change + sign) & mask) - sign : operand;
}

static void convert_x86(uint8_t *content, hz_filter filter, uint32_t direction)
{
    /* After an operand comes a byte that is only looked back at, so no decision rests on a byte
     * that was changed. */
    for (uint32_t position = filter.start + 1; position + 16 + X86_OPERAND_SIZE <= filter.end;) {
        uint32_t marks = x86_marks(content + position);
        if (!marks) {
            position += 16;
            continue;
        }
        position += (uint32_t)__builtin_ctz(marks) + 1;
        hz_store32(content + position,
                   convert_x86_operand(hz_load32(content + position), direction * position));
        position += X86_OPERAND_SIZE + 1;
    }
}

size_t hz_find_filters(hz_filter filters[HZ_FILTERS_MAX], const uint8_t *content, size_t size)
{
    (void)filters, (void)content, (void)size;
    return 0;
}

void hz_apply_filter(uint8_t *content, hz_filter filter) { convert_x86(content, filter, 1); }
void hz_undo_filter(uint8_t *content, hz_filter filter) { convert_x86(content, filter, -1u); }

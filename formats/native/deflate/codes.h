/* Deflate's alphabets and their Huffman codes (RFC 1951, sections 3.2.2 and 3.2.5). */
#ifndef HZ_DEFLATE_CODES_H
#define HZ_DEFLATE_CODES_H

#include "../common.h"

#define HZ_DEFLATE_WINDOW 32768
#define HZ_DEFLATE_SHORTEST 3
#define HZ_DEFLATE_LONGEST 258
#define HZ_DEFLATE_END_OF_BLOCK 256
#define HZ_DEFLATE_LITLEN_SYMBOLS 288 /* literals, the end of a block, and lengths */
#define HZ_DEFLATE_DISTANCE_SYMBOLS 32
#define HZ_DEFLATE_PRECODE_SYMBOLS 19 /* the code in which a header gives the other two */
#define HZ_DEFLATE_CODE_BITS 15
#define HZ_DEFLATE_PRECODE_BITS 7

/* A match, or with a length of 1 and a distance of 0 a literal. */
typedef struct {
    uint16_t length, distance;
} hz_deflate_token;

#define HZ_DEFLATE_LITERAL ((hz_deflate_token){1, 0})

typedef struct {
    unsigned symbol, extra, extra_bits;
} hz_deflate_symbol;

HZ_INLINE hz_deflate_symbol hz_deflate_length_symbol(unsigned length)
{
    if (length == HZ_DEFLATE_LONGEST)
        return (hz_deflate_symbol){285, 0, 0};
    unsigned value = length - HZ_DEFLATE_SHORTEST, bits = hz_log2(value | 4) - 2;
    return (hz_deflate_symbol){257 + 4 * bits + (value >> bits), value & ((1u << bits) - 1), bits};
}

HZ_INLINE hz_deflate_symbol hz_deflate_distance_symbol(unsigned distance)
{
    unsigned value = distance - 1, bits = hz_log2(value | 2) - 1;
    return (hz_deflate_symbol){2 * bits + (value >> bits), value & ((1u << bits) - 1), bits};
}

/* Gives each symbol its canonical code, first bit lowest. The lengths must be a prefix code. */
void hz_deflate_assign_codes(uint16_t *codes, const uint8_t *lengths, unsigned count);

/* Says whether no code is claimed twice. Some may be left unused. */
bool hz_deflate_is_prefix_code(const uint8_t *lengths, unsigned count);

/* An entry of a decoding table: value << 16 | flags | number of extra bits << 8 | code length. */
enum {
    HZ_DEFLATE_IS_LITERAL = 1 << 13,
    HZ_DEFLATE_IS_END = 1 << 14,
    HZ_DEFLATE_IS_INVALID = 1 << 15,
};

HZ_INLINE unsigned hz_deflate_code_length(uint32_t entry) { return entry & 0xFF; }
HZ_INLINE unsigned hz_deflate_extra_bits(uint32_t entry) { return entry >> 8 & 31; }
HZ_INLINE unsigned hz_deflate_value(uint32_t entry) { return entry >> 16; }

typedef enum {
    HZ_DEFLATE_PRECODE,
    HZ_DEFLATE_LITLEN,
    HZ_DEFLATE_DISTANCE,
    HZ_DEFLATE_LITLEN_64, /* Deflate64 has matches of up to 65,538 bytes, */
    HZ_DEFLATE_DISTANCE_64, /* from up to 65,536 bytes back */
} hz_deflate_alphabet;

#define HZ_DEFLATE_LITLEN_ROOT 11
#define HZ_DEFLATE_DISTANCE_ROOT 9

/* Codes of up to `root` bits take one look-up. The rare longer ones are found by their length. */
typedef struct {
    uint32_t short_codes[1 << HZ_DEFLATE_LITLEN_ROOT]; /* 0 where the code is longer */
    uint32_t by_code[HZ_DEFLATE_LITLEN_SYMBOLS];
    uint32_t end_code[HZ_DEFLATE_CODE_BITS + 1];  /* by length: one more than its last code, */
    uint32_t end_index[HZ_DEFLATE_CODE_BITS + 1]; /* and the same place in by_code */
} hz_deflate_table;

/* The lengths must be a prefix code. */
void hz_deflate_build_table(hz_deflate_table *table, unsigned root, hz_deflate_alphabet alphabet,
                            const uint8_t *lengths, unsigned count);

uint32_t hz_deflate_look_up_long(const hz_deflate_table *table, unsigned root, uint64_t bits);

/* Returns the entry of the code at the low end of `bits`. */
HZ_INLINE uint32_t hz_deflate_look_up(const hz_deflate_table *table, unsigned root, uint64_t bits)
{
    uint32_t entry = table->short_codes[bits & ((1u << root) - 1)];
    return HZ_LIKELY(entry) ? entry : hz_deflate_look_up_long(table, root, bits);
}

#endif

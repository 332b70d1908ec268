/* Sends a table as tokens: a symbol's code length, or SKIP and a number of unused symbols. The list
 * ends when the code is complete. Tokens have fixed prefix codes, chosen by the last length. */
#include "table.h"

#define SKIP 0
#define TOKENS (HZ_MAX_CODE_LENGTH + 1)
#define TOKEN_MAX_BITS 7
#define FIRST_CONTEXT 8

/* A complete code fills this space, of which a code of n bits takes CODE_SPACE >> n. */
#define CODE_SPACE (1u << HZ_MAX_CODE_LENGTH)

/* A skip is an Elias gamma code of at most 255: up to seven zeros, then up to eight bits. */
#define SKIP_MAX_ZEROS 7

/* The lengths of the tokens' canonical codes, a row for each last length from 1 to 11. They are
 * Huffman codes for the tables of mixed text, source code and programs. Each row is a complete
 * code, so every pattern has a token, and hz_read_table takes it unchecked. */
static const uint8_t token_bits[TOKENS][TOKENS] = {
    [1] = {3, 6, 4, 3, 3, 2, 3, 4, 4, 6, 6, 6},  [2] = {4, 7, 3, 2, 3, 3, 3, 4, 5, 6, 7, 4},
    [3] = {4, 7, 6, 2, 2, 3, 3, 4, 5, 5, 7, 5},  [4] = {4, 7, 7, 5, 2, 2, 3, 3, 4, 5, 6, 5},
    [5] = {3, 7, 7, 6, 4, 2, 2, 3, 4, 5, 5, 5},  [6] = {4, 7, 7, 6, 5, 3, 2, 2, 3, 4, 5, 5},
    [7] = {4, 7, 7, 7, 7, 5, 3, 1, 3, 4, 5, 5},  [8] = {3, 7, 7, 6, 6, 6, 4, 3, 2, 2, 4, 4},
    [9] = {4, 7, 7, 7, 7, 6, 6, 4, 3, 1, 3, 4},  [10] = {3, 7, 7, 7, 7, 6, 6, 4, 3, 2, 2, 3},
    [11] = {2, 7, 7, 7, 7, 7, 7, 6, 5, 5, 3, 1},
};

/* Both follow from token_bits: each token's code, padded to TOKEN_MAX_BITS, and the token that
 * each such pattern starts with. */
static uint8_t token_codes[TOKENS][TOKENS];
static struct {
    uint8_t token, bits;
} token_slots[TOKENS][1 << TOKEN_MAX_BITS];

__attribute__((constructor)) static void assign_token_codes(void)
{
    for (unsigned context = 1; context < TOKENS; context++) {
        unsigned pattern = 0;
        for (uint8_t bits = 1; bits <= TOKEN_MAX_BITS; bits++) {
            for (uint8_t token = 0; token < TOKENS; token++) {
                if (token_bits[context][token] != bits)
                    continue;
                token_codes[context][token] = (uint8_t)pattern;
                for (unsigned end = pattern + (1 << (TOKEN_MAX_BITS - bits)); pattern < end;) {
                    token_slots[context][pattern].token = token;
                    token_slots[context][pattern++].bits = bits;
                }
            }
        }
    }
}

HZ_INLINE void put_token(hz_bit_writer *writer, unsigned context, unsigned token)
{
    hz_put_top_bits(writer, (uint64_t)token_codes[context][token] << (64 - TOKEN_MAX_BITS),
                    token_bits[context][token]);
}

/* Both callers pass rising symbols below HZ_SYMBOLS, so no row overflows. */
HZ_INLINE void add_to_row(hz_table *table, size_t length, size_t symbol)
{
    table->symbols[length][table->row_sizes[length]++] = (uint8_t)symbol;
}

void hz_write_table(hz_bit_writer *shared, hz_table *table)
{
    memset(table->row_sizes, 0, sizeof table->row_sizes);
    uint8_t used[HZ_SYMBOLS];
    size_t used_count = 0;
    for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol++) {
        used[used_count] = (uint8_t)symbol;
        used_count += table->lengths[symbol] != 0;
    }
    hz_bit_writer writer = *shared;
    unsigned context = FIRST_CONTEXT, next_symbol = 0;
    for (size_t index = 0; index < used_count; index++) {
        unsigned symbol = used[index], length = table->lengths[symbol];
        unsigned skipped = symbol - next_symbol;
        if (skipped > 0) {
            put_token(&writer, context, SKIP);
            hz_put_bits(&writer, skipped, 2 * hz_log2(skipped) + 1);
        }
        put_token(&writer, context, length);
        add_to_row(table, length, symbol);
        context = length;
        next_symbol = symbol + 1;
    }
    *shared = writer;
}

/* `window` holds what the reader is at. A number above 255 comes back as HZ_SYMBOLS, which
 * ends the table. That test also keeps a window of zeros from __builtin_clzll. */
HZ_INLINE size_t read_skip(hz_bit_reader *reader, uint64_t window)
{
    if (window >> (63 - SKIP_MAX_ZEROS) == 0) {
        reader->position += SKIP_MAX_ZEROS + 1;
        return HZ_SYMBOLS;
    }
    unsigned width = 2 * (unsigned)__builtin_clzll(window) + 1;
    reader->position += width;
    return window >> (64 - width);
}

bool hz_read_table(hz_table *restrict table, hz_bit_reader *shared)
{
    memset(table->lengths, 0, sizeof table->lengths);
    memset(table->row_sizes, 0, sizeof table->row_sizes);
    hz_bit_reader reader = *shared;
    size_t context = FIRST_CONTEXT, symbol = 0, space = 0;
    while (space < CODE_SPACE && symbol < HZ_SYMBOLS) {
        /* A window holds this many tokens, even if the last is a skip. */
        size_t tokens = (HZ_WINDOW_BITS - 2 * SKIP_MAX_ZEROS - 1) / TOKEN_MAX_BITS;
        uint64_t window = hz_peek_bits(&reader);
        HZ_UNROLL
        for (size_t turn = 0; turn < tokens; turn++) {
            size_t pattern = window >> (64 - TOKEN_MAX_BITS);
            size_t token = token_slots[context][pattern].token;
            size_t bits = token_slots[context][pattern].bits;
            window <<= bits;
            reader.position += bits;
            if (token == SKIP) {
                symbol += read_skip(&reader, window);
                break;
            }
            table->lengths[symbol] = (uint8_t)token;
            add_to_row(table, token, symbol++);
            space += CODE_SPACE >> token;
            context = token;
            if (space >= CODE_SPACE || symbol == HZ_SYMBOLS)
                break;
        }
    }
    *shared = reader;
    return space == CODE_SPACE;
}

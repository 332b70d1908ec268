/* Builds the canonical codes, and writes several of them with each store. */
#include "huffman_encode.h"

#include "../cpu.h"

/* This many codes always fit in a window. */
#define SAFE_GROUP (HZ_WINDOW_BITS / HZ_MAX_CODE_LENGTH)

/* This many usually do, when codes are short. */
#define HOPEFUL_GROUP 8

#define BATCH (SAFE_GROUP * HOPEFUL_GROUP)

/* Up to this mean length, in half bits, a hopeful group seldom overflows. */
#define SHORT_HALF_BITS 11

void hz_build_codebook(hz_codebook *book, const hz_table *table, size_t count, size_t bits)
{
    uint64_t code = 0;
    for (unsigned length = 1; length <= HZ_MAX_CODE_LENGTH; length++) {
        for (size_t rank = 0; rank < table->row_sizes[length]; rank++) {
            book->entries[table->symbols[length][rank]] = code | length;
            code += (uint64_t)1 << (64 - length);
        }
    }
    book->mostly_short = 2 * bits <= SHORT_HALF_BITS * count;
}

_Static_assert(HZ_MAX_CODE_LENGTH <= 15 && HZ_WINDOW_BITS <= 60,
               "put_group clears the lengths as the lowest four bits, which no code reaches");
_Static_assert(HOPEFUL_GROUP <= 2 * SAFE_GROUP, "two safe groups stand in for a hopeful one");

/* Appends the codes of `size` symbols, or returns false if they do not fit in a window.
 *
 * An entry is used whole as a code, as a shift and as a length: shifts read its lowest six bits,
 * the lengths that pile up in `codes` stay below the window, and `width` drops the codes. */
HZ_INLINE bool put_group(hz_bit_writer *writer, const uint64_t *entries, const uint8_t *symbols,
                         size_t size)
{
    uint64_t codes = entries[symbols[size - 1]];
    uint32_t width = (uint32_t)codes;
    HZ_UNROLL
    for (size_t index = 2; index <= size; index++) {
        uint64_t entry = entries[symbols[size - index]];
        codes = codes >> (entry & 63) | entry;
        width += (uint32_t)entry;
        HZ_KEEP_IN_REGISTER(width);
    }
    if (size > SAFE_GROUP && HZ_UNLIKELY(width > HZ_WINDOW_BITS))
        return false;
    hz_put_top_bits(writer, codes & ~(uint64_t)15, width);
    return true;
}

HZ_INLINE void put_hopeful_group(hz_bit_writer *writer, const uint64_t *entries,
                                 const uint8_t *symbols)
{
    if (HZ_LIKELY(put_group(writer, entries, symbols, HOPEFUL_GROUP)))
        return;
    HZ_KEEP_IN_REGISTER(symbols); /* or the entries are kept in registers for this rare case */
    put_group(writer, entries, symbols, SAFE_GROUP);
    put_group(writer, entries, symbols + SAFE_GROUP, HOPEFUL_GROUP - SAFE_GROUP);
}

HZ_INLINE void encode_symbols(hz_bit_writer *shared, const hz_codebook *book,
                              const uint8_t *symbols, size_t count)
{
    hz_bit_writer writer = *shared;
    const uint8_t *end = symbols + count, *batches_end = end - count % BATCH;
    if (book->mostly_short) {
        for (; symbols < batches_end; symbols += BATCH) {
            HZ_UNROLL
            for (size_t first = 0; first < BATCH; first += HOPEFUL_GROUP)
                put_hopeful_group(&writer, book->entries, symbols + first);
        }
    } else {
        for (; symbols < batches_end; symbols += BATCH) {
            HZ_UNROLL
            for (size_t first = 0; first < BATCH; first += SAFE_GROUP)
                put_group(&writer, book->entries, symbols + first, SAFE_GROUP);
        }
    }
    for (; end - symbols >= SAFE_GROUP; symbols += SAFE_GROUP)
        put_group(&writer, book->entries, symbols, SAFE_GROUP);
    for (; symbols < end; symbols++)
        put_group(&writer, book->entries, symbols, 1);
    *shared = writer;
}

#if HZ_X86
HZ_TARGET_AVX2 static void encode_symbols_avx2(hz_bit_writer *writer, const hz_codebook *book,
                                               const uint8_t *symbols, size_t count)
{
    encode_symbols(writer, book, symbols, count);
}
#endif

void hz_encode_symbols(hz_bit_writer *writer, const hz_codebook *book, const uint8_t *symbols,
                       size_t count)
{
#if HZ_X86
    if (hz_variant() >= HZ_AVX2) {
        encode_symbols_avx2(writer, book, symbols, count);
        return;
    }
#endif
    encode_symbols(writer, book, symbols, count);
}

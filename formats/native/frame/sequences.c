/* Turns the symbols of a match block into checked sequences: eight at a time with AVX2. */
#include "sequences.h"

#include "../frame_format.h"

enum {
    /* Any higher symbol is read as this one, whose offsets are too large for any frame. */
    FIRST_BAD_SYMBOL = (HZ_RAW_BITS_MAX + 1) << HZ_OFFSET_SYMBOL_BITS,
    RAW_WINDOW = HZ_SEQUENCES_MAX * (HZ_RAW_BITS_MAX + 1) / 8 + 64, /* what a batch may read */
};

/* Stands for a length whose escape cannot be read. No block has space for it. */
#define BAD_LENGTH ((uint32_t)1 << 28)

/* A match that starts before the content shows as the sign bit of `position - offset`. That cannot
 * wrap back to positive: a batch starts within its block, adds less than 2^10 for each command
 * without an escape, and the largest offset, that of FIRST_BAD_SYMBOL, is below 2^28. */
_Static_assert(HZ_FRAME_MAX + 4096 + (HZ_SEQUENCES_MAX << 10) < BAD_LENGTH,
               "positions stay positive");
_Static_assert(16u << (HZ_RAW_BITS_MAX + 1) <= BAD_LENGTH, "offsets stay positive");
_Static_assert((8u << (HZ_RAW_BITS_MAX + 1)) - HZ_OFFSET_BIAS > HZ_FRAME_MAX + 4096,
               "a bad symbol reaches out of any frame or part");
_Static_assert(7 + HZ_RAW_BITS_MAX + 1 <= 32, "one word holds an offset's raw bits at any bit");

static HZ_NOINLINE uint32_t read_escape(hz_match_block *block)
{
    const uint8_t *next = block->escapes + block->escapes_used;
    uint32_t rest;
    if (hz_get_varint(&next, block->escapes + block->escapes_size, &rest) != HZ_OK)
        return BAD_LENGTH;
    block->escapes_used = (uint32_t)(next - block->escapes);
    return rest;
}

/* Returns the next raw bits, with RAW_WINDOW bytes that are safe to read. */
static const uint8_t *raw_window(const hz_match_block *block, uint8_t padded[RAW_WINDOW])
{
    size_t start = hz_min(block->raw_bits_used / 8, block->raw_size),
           size = block->raw_size - start;
    if (size >= RAW_WINDOW)
        return block->raw + start;
    memcpy(padded, block->raw + start, size);
    memset(padded + size, 0, RAW_WINDOW - size);
    return padded;
}

HZ_INLINE size_t count_new_offsets(const uint8_t *commands, size_t count)
{
    uint16_t total = 0;
    for (size_t index = 0; index < count; index++)
        total += commands[index] >= HZ_NEW_OFFSET << HZ_CHOICE_SHIFT;
    return total;
}

/* Reads the offsets from `index` up to `count`, from bit `bit` on. Returns the next bit. */
HZ_INLINE size_t read_offsets(uint32_t *offsets, const uint8_t *symbols, size_t index, size_t count,
                              const uint8_t *raw, size_t bit, unsigned low_bits)
{
    unsigned low_mask = (1u << low_bits) - 1;
    for (; index < count; index++) {
        unsigned symbol = (unsigned)hz_min(symbols[index], FIRST_BAD_SYMBOL);
        unsigned bits = symbol >> HZ_OFFSET_SYMBOL_BITS;
        uint32_t middle = hz_load32(raw + bit / 8) >> bit % 8 & ((1u << bits) - 1);
        offsets[index] =
            ((8 | (symbol & 7 & ~low_mask)) << bits | middle << low_bits | (symbol & low_mask)) -
            HZ_OFFSET_BIAS;
        bit += bits;
    }
    return bit;
}

/* A code, and if it is the highest, the rest of its length. It loads a rest in any case, perhaps
 * past its stream: see `symbols` in hz_block_decoder. */
HZ_INLINE uint32_t read_length(hz_match_block *block, const uint8_t **rests, uint32_t code,
                               uint32_t highest)
{
    uint32_t goes_on = (code + 1) / (highest + 1), rest = **rests & -goes_on;
    *rests += goes_on;
    return code + rest + (HZ_UNLIKELY(rest == HZ_ESCAPE) ? read_escape(block) : 0);
}

/* Reads the sequences from `index` up to `count`, one by one. Its sums have 64 bits, since escapes
 * could wrap 32. It loads the next new offset in any case, and `new_offsets` has space for that. */
static hz_status read_each(hz_match_block *block, hz_sequences *sequences, size_t index,
                           size_t count, const uint32_t **new_offsets)
{
    const uint8_t *commands = block->streams[HZ_COMMANDS] + block->used[HZ_COMMANDS];
    const uint8_t *runs = block->streams[HZ_LITERAL_LENGTHS] + block->used[HZ_LITERAL_LENGTHS];
    const uint8_t *lengths = block->streams[HZ_MATCH_LENGTHS] + block->used[HZ_MATCH_LENGTHS];
    const uint32_t *next_new = *new_offsets;
    uint64_t position = block->position, literals = block->used[HZ_LITERALS], too_far = 0;
    hz_recent recent = block->recent;
    for (; index < count; index++) {
        unsigned command = commands[index], choice = command >> HZ_CHOICE_SHIFT;
        unsigned match_code = command >> HZ_MATCH_CODE_SHIFT & HZ_LONG_MATCH_CODE;
        uint32_t run =
            read_length(block, &runs, command & HZ_LONG_LITERAL_CODE, HZ_LONG_LITERAL_CODE);
        uint32_t length =
            HZ_MIN_MATCH + read_length(block, &lengths, match_code, HZ_LONG_MATCH_CODE);
        uint64_t offset = hz_select_below(choice, 3, recent.offsets[2], *next_new);
        offset = hz_select_below(choice, 2, recent.offsets[1], offset);
        offset = hz_select_below(choice, 1, recent.offsets[0], offset);
        hz_use_offset(&recent, choice, (uint32_t)offset);
        next_new += choice == HZ_NEW_OFFSET;
        too_far |= position + run - offset;
        sequences->runs[index] = run;
        sequences->lengths[index] = length;
        sequences->offsets[index] = (uint32_t)offset;
        sequences->sources[index] = (uint32_t)(position + run - offset);
        position += run + length;
        literals += run;
    }
    *new_offsets = next_new;
    block->recent = recent;
    block->position = (uint32_t)position;
    block->used[HZ_LITERALS] = (uint32_t)literals;
    block->used[HZ_LITERAL_LENGTHS] = (uint32_t)(runs - block->streams[HZ_LITERAL_LENGTHS]);
    block->used[HZ_MATCH_LENGTHS] = (uint32_t)(lengths - block->streams[HZ_MATCH_LENGTHS]);
    bool fits = position <= block->end_position && literals <= block->counts[HZ_LITERALS];
    return fits && (int64_t)too_far >= 0 ? HZ_OK : HZ_MALFORMED;
}

#if HZ_X86
/* For each set of lanes, where each lane's byte is among bytes that only those lanes have. */
static uint8_t spread_picks[256][8];

/* For the choices of four commands. Out of the recent offsets (lanes 0 to 2) and the next new
 * ones (4 to 7), it picks the recent offsets after them (0 to 2) and their own offsets (4 to 7).
 * Lane 3 is how many new ones they take. */
static uint8_t offset_picks[256][8];

__attribute__((constructor)) static void fill_pick_tables(void)
{
    for (unsigned key = 0; key < 256; key++) {
        for (unsigned lane = 0, taken = 0; lane < 8; lane++)
            spread_picks[key][lane] = key >> lane & 1 ? (uint8_t)taken++ : 0x80;
        hz_recent lanes = {{0, 1, 2}};
        uint8_t *picks = offset_picks[key];
        for (unsigned command = 0; command < 4; command++) {
            unsigned choice = key >> 2 * command & 3;
            picks[4 + command] =
                (uint8_t)(choice == HZ_NEW_OFFSET ? 4u + picks[3]++ : lanes.offsets[choice]);
            hz_use_offset(&lanes, choice, picks[4 + command]);
        }
        for (unsigned lane = 0; lane < HZ_RECENT_OFFSETS; lane++)
            picks[lane] = (uint8_t)lanes.offsets[lane];
    }
}

/* Reads offsets eight at a time, and leaves the rest. Returns the next bit. The symbols are
 * capped, so eight offsets take at most 192 bits, and no running sum carries into the next byte.
 * A shift by 32 gives 0 in sllv, unlike in C. */
static inline HZ_TARGET_AVX2 size_t read_offsets_avx2(uint32_t *offsets, const uint8_t *symbols,
                                                      size_t count, const uint8_t *raw, size_t bit,
                                                      unsigned low_bits)
{
    const uint64_t each_byte = 0x0101010101010101;
    const hz_words8 low_mask = (hz_words8){0} + ((1u << low_bits) - 1), ones = ~(hz_words8){0};
    for (size_t index = 0; index + 8 <= count; index += 8) {
        __m128i eight = _mm_min_epu8(_mm_loadl_epi64((const __m128i *)(symbols + index)),
                                     _mm_set1_epi8((char)FIRST_BAD_SYMBOL));
        uint64_t sizes =
            (uint64_t)_mm_cvtsi128_si64(eight) >> HZ_OFFSET_SYMBOL_BITS & 31 * each_byte;
        uint64_t starts = ((sizes << 8) + bit % 8) * each_byte; /* a running sum in each byte */
        hz_words8 at = (hz_words8)_mm256_cvtepu8_epi32(_mm_cvtsi64_si128((int64_t)starts));
        hz_words8 window = hz_load256(raw + bit / 8), next_window = hz_load256(raw + bit / 8 + 4);
        hz_words8 word = at >> 5;
        hz_words8 middle = hz_pick_words(window, word) >> (at & 31) |
                           (hz_words8)_mm256_sllv_epi32((__m256i)hz_pick_words(next_window, word),
                                                        (__m256i)(32 - (at & 31)));
        hz_words8 symbol = (hz_words8)_mm256_cvtepu8_epi32(eight),
                  bits = symbol >> HZ_OFFSET_SYMBOL_BITS;
        middle &= ~(ones << bits);
        hz_store256(offsets + index, ((8 | (symbol & 7 & ~low_mask)) << bits | middle << low_bits |
                                      (symbol & low_mask)) -
                                         HZ_OFFSET_BIAS);
        bit += sizes * each_byte >> 56;
    }
    return bit;
}

/* The next rests of lengths, in the lanes whose code is the highest. */
HZ_INLINE HZ_TARGET_AVX2 hz_words8 spread_rests(const uint8_t *rests, unsigned lanes)
{
    __m128i picks = _mm_loadl_epi64((const __m128i *)spread_picks[lanes]);
    return (hz_words8)_mm256_cvtepu8_epi32(
        _mm_shuffle_epi8(_mm_loadl_epi64((const __m128i *)rests), picks));
}

/* Takes the offsets of four commands into the upper half, and the recent ones into the lower. */
HZ_INLINE HZ_TARGET_AVX2 hz_words8 pick_offsets(hz_words8 recent, const uint8_t *commands,
                                                const uint32_t **new_offsets)
{
    /* The product gathers the top two bits of four bytes. */
    const uint8_t *picks = offset_picks[(hz_load32(commands) & 0xC0C0C0C0) * 0x00041041 >> 24];
    __m128i next_new = _mm_loadu_si128((const __m128i *)*new_offsets);
    *new_offsets += picks[3];
    return hz_pick_words((hz_words8)_mm256_inserti128_si256((__m256i)recent, next_new, 1),
                         hz_load_widened(picks));
}

HZ_INLINE HZ_TARGET_AVX2 hz_words8 running_sums(hz_words8 words)
{
    words += (hz_words8)_mm256_slli_si256((__m256i)words, 4);
    words += (hz_words8)_mm256_slli_si256((__m256i)words, 8);
    return words +
           (hz_pick_words(words, (hz_words8){0} + 3) & (hz_words8){0, 0, 0, 0, ~0u, ~0u, ~0u, ~0u});
}

/* Reads sequences eight at a time, for as long as none of the eight has an escape. Returns the
 * index of the next. The caller checks the block's position and literals, and a match that starts
 * before the content puts the position out of bounds. */
static HZ_TARGET_AVX2 size_t read_groups_avx2(hz_match_block *block, hz_sequences *sequences,
                                              size_t index, size_t count,
                                              const uint32_t **new_offsets)
{
    const uint8_t *commands = block->streams[HZ_COMMANDS] + block->used[HZ_COMMANDS];
    const uint8_t *run_rests = block->streams[HZ_LITERAL_LENGTHS] + block->used[HZ_LITERAL_LENGTHS];
    const uint8_t *length_rests = block->streams[HZ_MATCH_LENGTHS] + block->used[HZ_MATCH_LENGTHS];
    const uint32_t *next_new = *new_offsets, *last = block->recent.offsets;
    hz_words8 recent = {last[0], last[1], last[2]}, literals = {0}, too_far = {0};
    hz_words8 position = (hz_words8){0} + block->position;
    for (; index + 8 <= count; index += 8) {
        hz_words8 eight = hz_load_widened(commands + index);
        hz_words8 runs = eight & HZ_LONG_LITERAL_CODE;
        hz_words8 lengths = eight >> HZ_MATCH_CODE_SHIFT & HZ_LONG_MATCH_CODE;
        unsigned long_runs = hz_mask8((hz_words8)(runs == HZ_LONG_LITERAL_CODE));
        unsigned long_matches = hz_mask8((hz_words8)(lengths == HZ_LONG_MATCH_CODE));
        hz_words8 more_run = spread_rests(run_rests, long_runs);
        hz_words8 more_length = spread_rests(length_rests, long_matches);
        if (hz_mask8((hz_words8)(hz_max_signed(more_run, more_length) == HZ_ESCAPE)))
            break;
        run_rests += __builtin_popcount(long_runs);
        length_rests += __builtin_popcount(long_matches);
        runs += more_run;
        lengths += more_length + HZ_MIN_MATCH;

        hz_words8 early = pick_offsets(recent, commands + index, &next_new);
        recent = pick_offsets(early, commands + index + 4, &next_new);
        hz_words8 offsets =
            (hz_words8)_mm256_permute2x128_si256((__m256i)early, (__m256i)recent, 0x31);
        hz_words8 ends = position + running_sums(runs + lengths),
                  sources = ends - lengths - offsets;
        hz_store256(sequences->runs + index, runs);
        hz_store256(sequences->lengths + index, lengths);
        hz_store256(sequences->offsets + index, offsets);
        hz_store256(sequences->sources + index, sources);
        position = hz_pick_words(ends, (hz_words8){0} + 7);
        literals += runs;
        too_far |= sources;
    }
    *new_offsets = next_new;
    block->recent = (hz_recent){{recent[0], recent[1], recent[2]}};
    block->position = hz_mask8(too_far) ? BAD_LENGTH : position[0];
    block->used[HZ_LITERALS] += running_sums(literals)[7];
    block->used[HZ_LITERAL_LENGTHS] = (uint32_t)(run_rests - block->streams[HZ_LITERAL_LENGTHS]);
    block->used[HZ_MATCH_LENGTHS] = (uint32_t)(length_rests - block->streams[HZ_MATCH_LENGTHS]);
    return index;
}
#endif

HZ_INLINE void read_new_offsets(hz_match_block *block, uint32_t *offsets, size_t command_count,
                                hz_variant_id variant)
{
    const uint8_t *symbols = block->streams[HZ_OFFSETS] + block->used[HZ_OFFSETS];
    size_t count =
        count_new_offsets(block->streams[HZ_COMMANDS] + block->used[HZ_COMMANDS], command_count);
    uint8_t padded[RAW_WINDOW];
    const uint8_t *raw = raw_window(block, padded);
    size_t bit = block->raw_bits_used % 8, done = 0;
    unsigned low_bits = block->mode & HZ_MODE_LOW_BITS;
#if HZ_X86
    if (variant >= HZ_AVX2) {
        bit = read_offsets_avx2(offsets, symbols, count, raw, bit, low_bits);
        done = count - count % 8;
    }
#endif
    (void)variant;
    bit = read_offsets(offsets, symbols, done, count, raw, bit, low_bits);
    block->raw_bits_used += (uint32_t)bit - block->raw_bits_used % 8;
    block->used[HZ_OFFSETS] += (uint32_t)count;
}

#if HZ_X86
static HZ_TARGET_AVX2 hz_status read_sequences_avx2(hz_match_block *block, hz_sequences *sequences,
                                                    size_t count)
{
    read_new_offsets(block, sequences->new_offsets, count, HZ_AVX2);
    const uint32_t *new_offsets = sequences->new_offsets;
    hz_status status = HZ_OK;
    for (size_t index = 0, end; index < count && status == HZ_OK; index = end) {
        index = read_groups_avx2(block, sequences, index, count, &new_offsets);
        /* This runs even if no command is left, since it holds the checks for the groups too. */
        end = hz_min(index + 8, count);
        status = read_each(block, sequences, index, end, &new_offsets);
    }
    return status;
}
#endif

static hz_status read_sequences(hz_match_block *block, hz_sequences *sequences, size_t count)
{
#if HZ_X86
    if (hz_variant() >= HZ_AVX2)
        return read_sequences_avx2(block, sequences, count);
#endif
    read_new_offsets(block, sequences->new_offsets, count, HZ_PORTABLE);
    const uint32_t *new_offsets = sequences->new_offsets;
    return read_each(block, sequences, 0, count, &new_offsets);
}

hz_status hz_read_sequences(hz_match_block *block, hz_sequences *sequences, size_t count)
{
    hz_status status = read_sequences(block, sequences, count);
    block->used[HZ_COMMANDS] += (uint32_t)count;
    /* The copying loop prefetches this far past the last sequence. */
    memset(sequences->sources + count, 0, HZ_PREFETCH_AHEAD * sizeof *sequences->sources);
    return status;
}

bool hz_is_used_up(const hz_match_block *block)
{
    uint32_t literals_left = block->counts[HZ_LITERALS] - block->used[HZ_LITERALS];
    for (unsigned id = HZ_COMMANDS; id < HZ_STREAMS; id++)
        if (block->used[id] != block->counts[id])
            return false;
    return literals_left == block->end_position - block->position &&
           (block->raw_bits_used + 7) / 8 == block->raw_size &&
           block->escapes_used == block->escapes_size;
}

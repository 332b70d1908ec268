/* Decodes by table look-ups. One look-up gives all the symbols, up to four, whose codes lie within
 * the next 11 bits. Each look-up waits for the one before it, so several lanes run side by side. */
#include "huffman_decode.h"

#include "../cpu.h"

#define SLOTS (1 << HZ_MAX_CODE_LENGTH)
#define SLOT_SYMBOLS 4

/* Enough lanes to hide a look-up's latency, and few enough for the registers of x86-64. */
#define LIVE_LANES 5

/* A round loads one window for each lane and makes as many look-ups as must fit in it. */
#define ROUND_LOOKUPS (HZ_WINDOW_BITS / HZ_MAX_CODE_LENGTH)
#define ROUND_IN_BYTES (HZ_WINDOW_BITS / 8)

/* A lane's progress is one number, next symbol << 8 | bits of its window used, so that one
 * addition moves both. Adding two slots as 64-bit numbers joins their symbols as well. */
typedef struct {
    uint32_t progress;
    uint32_t symbols;
} slot;

_Static_assert(7 + ROUND_LOOKUPS * HZ_MAX_CODE_LENGTH < 64,
               "the bits used in a round stay within a shift count, and never reach the symbols");

/* Slots are written a vector at a time, so each list of them has space for one vector more. Lists
 * are filled upwards, so what a vector writes too far is overwritten in its turn. */
#define VECTOR_SLOTS 4
typedef uint64_t slot_vector __attribute__((vector_size(8 * VECTOR_SLOTS), aligned(8), may_alias));

/* Fills the 2^bits slots for the symbol at `place` in a slot and those after it. The slots for the
 * n bits that follow its code start at rest[1 << n]; without `rest`, nothing follows. */
HZ_INLINE void fill_slots(slot *slots, unsigned bits, const hz_table *table, unsigned place,
                          const slot *rest)
{
    slot *end = slots + (1 << bits);
    for (unsigned length = 1; length <= bits; length++) {
        size_t span = (size_t)1 << (bits - length), row_size = table->row_sizes[length];
        for (size_t rank = 0; rank < row_size; rank++, slots += span) {
            uint64_t symbol = table->symbols[length][rank];
            uint64_t head = symbol << (32 + 8 * place) | 1 << 8 | length;
            size_t index = 0;
            do {
                slot_vector tail = {0};
                if (rest)
                    tail = *(const slot_vector *)&rest[span + index];
                *(slot_vector *)&slots[index] = tail + head;
            } while ((index += VECTOR_SLOTS) < span);
        }
    }
    memset(slots, 0, (size_t)(end - slots) * sizeof *slots); /* longer codes add nothing */
}

/* Builds slots of up to `depth` symbols, from the last symbol to the first. The lists for one
 * place are made from those for the next, so `spare` and `slots` take turns to hold them. */
HZ_INLINE void build_slots(slot *slots, const hz_table *table, unsigned depth)
{
    unsigned shortest = 1; /* hz_read_table has found a code, so some row has a symbol */
    while (table->row_sizes[shortest] == 0)
        shortest++;
    depth = (unsigned)hz_min(depth, HZ_MAX_CODE_LENGTH / shortest);
    if (depth == 1) {
        fill_slots(slots, HZ_MAX_CODE_LENGTH, table, 0, NULL);
        return;
    }
    _Alignas(64) slot spare[SLOTS + VECTOR_SLOTS];
    for (unsigned place = depth - 1; place > 0; place--) {
        slot *lists = place % 2 ? spare : slots;
        const slot *rest = place == depth - 1 ? NULL : place % 2 ? slots : spare;
        for (unsigned bits = 0; bits <= HZ_MAX_CODE_LENGTH - place * shortest; bits++)
            fill_slots(lists + (1 << bits), bits, table, place, rest);
    }
    fill_slots(slots, HZ_MAX_CODE_LENGTH, table, 0, spare);
}

/* How many symbols a slot should hold: deeper slots take longer to build. */
HZ_INLINE unsigned choose_depth(size_t count)
{
    return count < 2500 ? 1 : count < 20000 ? 2 : SLOT_SYMBOLS;
}

/* The most bytes that a round writes to a lane. */
HZ_INLINE uint32_t round_out_bytes(const hz_decoding *job)
{
    return (ROUND_LOOKUPS - 1) * choose_depth(job->count) + SLOT_SYMBOLS;
}

/* How many rounds a lane can make before its window might pass the end of the input. */
HZ_INLINE size_t rounds_in_input(const hz_decoding *job, const hz_lane *lane)
{
    size_t window_end = (lane->position >> 3) + 8;
    return window_end > job->in_size ? 0 : (job->in_size - window_end) / ROUND_IN_BYTES + 1;
}

HZ_INLINE bool has_slack(const hz_decoding *job, const hz_lane *lane)
{
    return lane->end - lane->next >= round_out_bytes(job) && rounds_in_input(job, lane) > 0;
}

/* The two steps of the fast loop are written twice: in C, and as the x86-64 instructions that the C
 * should become. Compilers make a third more of them, and the loop is bound by their number. */

/* Moves a lane's window up to the byte that holds its next code, and returns it. */
HZ_INLINE uint64_t refill(const uint8_t **in_next, uint32_t *progress, bool bmi2)
{
    if (bmi2) {
#if HZ_X86
        uint64_t window;
        __asm__ volatile("movzbl %b[progress], %k[window]\n\t"
                         "and    $~0xF8, %[progress]\n\t"
                         "shr    $3, %k[window]\n\t"
                         "add    %[in_next], %[window]\n\t"
                         "mov    %[window], %[in_next]\n\t"
                         "prefetcht0 192(%[window])\n\t"
                         "movbe  (%[window]), %[window]"
                         : [window] "=&r"(window), [progress] "+r"(*progress),
                           [in_next] "+m"(*in_next)
                         :
                         : "cc", "memory");
        return window;
#endif
    }
    *in_next += (*progress & 0xFF) >> 3;
    *progress &= ~(uint32_t)0xF8;
    return hz_load64_big(*in_next);
}

/* Writes SLOT_SYMBOLS bytes, of which one or more count, and returns the new progress. */
HZ_INLINE uint32_t look_up(uint8_t *symbols, const slot *slots, uint64_t window, uint32_t progress,
                           bool bmi2)
{
    if (bmi2) {
#if HZ_X86
        /* No register is left for a shift by 8. But shrx reads only five bits of its count, and
         * `base` is 8 more than a multiple of 32, as decode_lanes asserts. */
        uint64_t index, next;
        __asm__ volatile("shlx %q[progress], %[window], %[index]\n\t"
                         "shr  %[unused_bits], %[index]\n\t"
                         "shrx %k[base], %[progress], %k[next]\n\t"
                         "add  -8(%[base], %[index], 8), %[progress]\n\t"
                         "mov  -4(%[base], %[index], 8), %k[index]\n\t"
                         "mov  %k[index], (%[symbols], %[next])"
                         : [progress] "+r"(progress), [index] "=&r"(index), [next] "=&r"(next)
                         : [window] "r"(window), [base] "r"(slots + 1), [symbols] "r"(symbols),
                           [unused_bits] "i"(64 - HZ_MAX_CODE_LENGTH)
                         : "cc", "memory");
        return progress;
#endif
    }
    slot found = slots[window << (progress & 63) >> (64 - HZ_MAX_CODE_LENGTH)];
    hz_store32(symbols + (progress >> 8), found.symbols);
    return progress + found.progress;
}

/* The fast loop: runs `width` lanes, all with slack, until one of them may have none. Nothing
 * else bounds its loads and stores: has_slack vouches for the first round, and `rounds` and
 * `limits` for each further one. */
HZ_INLINE void run_lanes(const hz_decoding *job, const slot *slots, hz_lane **live, size_t width,
                         bool bmi2)
{
    const uint8_t *in_next[LIVE_LANES];
    uint32_t limits[LIVE_LANES];
    size_t rounds = SIZE_MAX;
    /* What a round touches only once stays in memory, which leaves the registers to the rest. */
    __asm__("" : : "r"(in_next), "r"(limits), "r"(&rounds));
    uint32_t progress[LIVE_LANES];
    uint64_t windows[LIVE_LANES];
    uint8_t *symbols = job->symbols;
    HZ_UNROLL
    for (size_t lane = 0; lane < width; lane++) {
        in_next[lane] = job->in + (live[lane]->position >> 3);
        progress[lane] = live[lane]->next << 8 | (live[lane]->position & 7);
        limits[lane] = (live[lane]->end - round_out_bytes(job)) << 8 | 0xFF;
        rounds = hz_min(rounds, rounds_in_input(job, live[lane]));
    }
    do {
        HZ_UNROLL
        for (size_t lane = 0; lane < width; lane++)
            windows[lane] = refill(&in_next[lane], &progress[lane], bmi2);
        HZ_UNROLL
        for (size_t lookup = 0; lookup < ROUND_LOOKUPS; lookup++) {
            HZ_UNROLL
            for (size_t lane = 0; lane < width; lane++)
                progress[lane] = look_up(symbols, slots, windows[lane], progress[lane], bmi2);
        }
        HZ_UNROLL
        for (size_t lane = 0; lane < width; lane++)
            if (HZ_UNLIKELY(progress[lane] > limits[lane]))
                goto done;
    } while (--rounds > 0);
done:
    __asm__("" : : : "memory"); /* or the loop keeps copies of in_next for what follows */
    HZ_UNROLL
    for (size_t lane = 0; lane < width; lane++) {
        live[lane]->position = 8 * (size_t)(in_next[lane] - job->in) + (progress[lane] & 0xFF);
        live[lane]->next = progress[lane] >> 8;
    }
}

HZ_INLINE void run_any_width(const hz_decoding *job, const slot *slots, hz_lane **live,
                             size_t width, bool bmi2)
{
    switch (width) {
    case 1: run_lanes(job, slots, live, 1, bmi2); break;
    case 2: run_lanes(job, slots, live, 2, bmi2); break;
    case 3: run_lanes(job, slots, live, 3, bmi2); break;
    case 4: run_lanes(job, slots, live, 4, bmi2); break;
    default: run_lanes(job, slots, live, LIVE_LANES, bmi2); break;
    }
}

/* The fast loop needs every register, so it is not inlined. */
typedef void fast_loop(const hz_decoding *job, const slot *slots, hz_lane **live, size_t width);

HZ_NOINLINE static void run_portable(const hz_decoding *job, const slot *slots, hz_lane **live,
                                     size_t width)
{
    run_any_width(job, slots, live, width, false);
}

#if HZ_X86
HZ_TARGET_AVX2 HZ_NOINLINE static void run_bmi2(const hz_decoding *job, const slot *slots,
                                                hz_lane **live, size_t width)
{
    run_any_width(job, slots, live, width, true);
}
#endif

/* The careful loop: decodes the rest of one lane. */
HZ_INLINE void finish_lane(const hz_decoding *job, const slot *slots, const uint8_t *lengths,
                           hz_lane *lane)
{
    hz_bit_reader reader = {job->in, job->in_size, lane->position};
    uint8_t *next = job->symbols + lane->next, *end = job->symbols + lane->end;
    while (next < end) {
        uint64_t window = hz_peek_bits(&reader);
        for (size_t lookup = 0; lookup < ROUND_LOOKUPS && next < end; lookup++) {
            uint8_t symbol = (uint8_t)slots[window >> (64 - HZ_MAX_CODE_LENGTH)].symbols;
            unsigned length = lengths[symbol];
            *next++ = symbol;
            window <<= length;
            reader.position += length;
        }
    }
    lane->position = reader.position;
    lane->next = lane->end;
}

/* Keeps LIVE_LANES running for as long as there are that many: when one ends, the next starts. */
HZ_INLINE void decode_lanes(hz_decoding *job, const hz_table *table, fast_loop *run)
{
    _Alignas(64) slot slots[SLOTS + VECTOR_SLOTS];
    _Static_assert(__alignof__(slots) % 32 == 0 && sizeof(slot) == 8,
                   "look_up shifts by the low five bits of the second slot's address");
    build_slots(slots, table, choose_depth(job->count));
    hz_lane *live[LIVE_LANES];
    size_t width = 0, started = 0;
    for (;;) {
        for (size_t lane = 0; lane < width;) {
            if (has_slack(job, live[lane])) {
                lane++;
            } else {
                finish_lane(job, slots, table->lengths, live[lane]);
                live[lane] = live[--width];
            }
        }
        if (width < LIVE_LANES && started < job->lane_count) {
            live[width++] = &job->lanes[started++];
            continue;
        }
        if (width == 0)
            return;
        run(job, slots, live, width);
    }
}

#if HZ_X86
HZ_TARGET_AVX2 static void decode_lanes_avx2(hz_decoding *job, const hz_table *table)
{
    decode_lanes(job, table, run_bmi2);
}
#endif

void hz_decode_lanes(hz_decoding *job, const hz_table *table)
{
#if HZ_X86
    if (hz_variant() >= HZ_AVX2) {
        decode_lanes_avx2(job, table);
        return;
    }
#endif
    decode_lanes(job, table, run_portable);
}

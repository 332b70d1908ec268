/* Recognises arrays of numbers: their bytes resemble those one record earlier far more than they
 * do those at other distances. Then it looks for repeats in them, which planes would lose. */
#include "find.h"

#include "../filter.h"

enum {
    REGION = 16 << 10,     /* is taken as a whole or not at all */
    RANGE_MAX = 256 << 10, /* with its planes it fits the second-level cache */
    LONG_ARRAY = 96 << 10, /* a shorter one that has repeats is seldom worth a trial */
    MOSTLY_REPEATS = 160,  /* 256ths */
    CODE_REPEATS = 4,      /* 256ths: machine code has at least so many */
    LANES_MAX = 8,
    SLICES = 2,
    SLICE = HZ_LIKENESS_SLICE,
    SAMPLE = SLICES * SLICE,
    PREFETCH_AHEAD = 4 * REGION + REGION / (2 * SLICES),

    ANCHOR_SPACING = 256, /* on average */
    SPAN = 2048,          /* random bytes lack an anchor in one span of 3,000 */
    STEP = 64,
    SLOTS_LOG = 16,
    REGION_BITS = 12,
};

_Static_assert(HZ_FRAME_MAX <= (size_t)REGION << REGION_BITS, "a slot holds any region's number");

/* The last is no common size of a record, and shows what likeness there is by chance. */
static const uint8_t strides[] = {1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 29};
enum { STRIDES = sizeof strides, NO_NUMBERS = STRIDES };

typedef struct {
    uint8_t stride; /* an index into `strides`, or NO_NUMBERS */
    bool starts_anew; /* its bytes have other roles than in the region before */
    uint32_t repeating, repeated, flat; /* as in hz_hints, but in bytes */
} region;

typedef struct {
    region regions[1 << REGION_BITS];
    unsigned slots_log;             /* 0 until they are cleared */
    uint32_t slots[1 << SLOTS_LOG]; /* bits of an anchor's hash, above the number of its region */
} finder;

size_t hz_numbers_finder_size(void) { return sizeof(finder); }

/* Regions ------------------------------------------------------------------------------------ */

/* Doubling a difference drops its top bit, so a float's sign does not count. */
HZ_INLINE uint8_t byte_likeness(const uint8_t *byte, size_t stride)
{
    uint8_t up = (uint8_t)(2 * (*byte - *(byte - stride))), down = (uint8_t)-up;
    uint8_t apart = up < down ? up : down;
    return (uint8_t)(16 - (apart < 16 ? apart : 16));
}

#if HZ_X86
static HZ_TARGET_AVX2 uint32_t likeness_avx2(const uint8_t *bytes, size_t stride)
{
    __m256i sums = _mm256_setzero_si256();
    for (const uint8_t *next = bytes; next < bytes + SLICE; next += 32) {
        __m256i step =
            _mm256_sub_epi8((__m256i)hz_load256(next), (__m256i)hz_load256(next - stride));
        __m256i apart = _mm256_abs_epi8(_mm256_add_epi8(step, step));
        __m256i alike = _mm256_subs_epu8(_mm256_set1_epi8(16), apart);
        sums = _mm256_add_epi64(sums, _mm256_sad_epu8(alike, _mm256_setzero_si256()));
    }
    return (uint32_t)(sums[0] + sums[1] + sums[2] + sums[3]);
}
#endif

uint32_t hz_likeness(const uint8_t *bytes, size_t stride)
{
#if HZ_X86
    if (hz_variant() >= HZ_AVX2)
        return likeness_avx2(bytes, stride);
#endif
    uint16_t sum = 0;
    for (size_t at = 0; at < SLICE; at++)
        sum += byte_likeness(bytes + at, stride);
    return sum;
}

/* Text in any script has no control bytes, and some spaces. ASCII without spaces may also be a
 * dark patch of an image, so it does not end an array. */
static bool is_text(const uint8_t *slice, bool in_array)
{
    uint8_t controls = 0, high = 0, spaces = 0;
    for (size_t at = 0; at < SLICE / 2; at++) {
        controls += slice[at] < '\t';
        high += slice[at] >= 0x80;
        spaces += (slice[at] == ' ') & (slice[at + 1] > ' ' + 8); /* no smooth step */
    }
    return controls == 0 && (spaces >= 4 || (high == 0 && !in_array));
}

/* Returns the stride of some bytes. That from `before` stays while it is nearly the best. */
static uint8_t classify(const uint8_t *bytes, size_t size, uint8_t before)
{
    if (is_text(bytes + size / (2 * SLICES), before != NO_NUMBERS))
        return NO_NUMBERS;
    uint32_t scores[STRIDES] = {0}, worst = UINT32_MAX;
    uint8_t best = 0;
    for (uint8_t index = 0; index < STRIDES; index++) {
        for (size_t slice = 0; slice < SLICES; slice++)
            scores[index] +=
                hz_likeness(bytes + (2 * slice + 1) * size / (2 * SLICES), strides[index]);
        best = scores[index] > scores[best] + scores[best] / 8 ? index : best;
        worst = (uint32_t)hz_min(worst, scores[index]);
    }
    /* Where most bytes are alike at any distance, as in a dark image, less is left to gain. */
    size_t margin = hz_min(worst, 16 * SAMPLE - worst) / 3 + SAMPLE * 3 / 4;
    if (before != NO_NUMBERS && scores[before] >= scores[best] - scores[best] / 3) {
        bool silent = worst >= 10 * SAMPLE;
        if (silent || scores[before] >= worst + margin * 2 / 3)
            return before;
    }
    return scores[best] >= worst + margin ? best : NO_NUMBERS;
}

/* One sample is often odd, so a change has to show in the samples of both halves as well. */
static uint8_t classify_region(const uint8_t *bytes, size_t size, uint8_t before)
{
    uint8_t stride = classify(bytes, size, before);
    for (size_t half = 0; half < 2 && stride != before; half++)
        if (classify(bytes + half * (size / 2), size / 2, before) == before)
            return before;
    return stride;
}

/* The mean likeness of each byte of a record, in eighths. */
typedef struct {
    uint8_t lanes[LANES_MAX];
} profile;

/* Positions count from the start of the content, so that regions compare. */
static profile profile_of(const uint8_t *content, size_t start, size_t size, size_t stride)
{
    enum { RECORDS = 24 };
    size_t lanes = stride <= LANES_MAX ? stride : stride % 4 ? 1 : 4, sums[LANES_MAX] = {0};
    for (size_t slice = 0; slice < SLICES; slice++) {
        size_t first = (start + (2 * slice + 1) * size / (2 * SLICES)) / lanes * lanes;
        for (size_t lane = 0; lane < lanes; lane++)
            for (size_t at = first + lane; at < first + RECORDS * lanes; at += lanes)
                sums[lane] += byte_likeness(content + at, stride);
    }
    profile means;
    for (size_t lane = 0; lane < LANES_MAX; lane++)
        means.lanes[lane] = (uint8_t)(8 * sums[lane] / (SLICES * RECORDS));
    return means;
}

/* Whether another array has begun, with the same stride but its top bytes elsewhere. Sound that
 * merely swells moves all its lanes one way, and slowly. */
static bool has_other_roles(profile before, profile now)
{
    bool rises = false, falls = false, leaps = false;
    for (size_t lane = 0; lane < LANES_MAX; lane++) {
        rises |= now.lanes[lane] > 2 * before.lanes[lane] + 16;
        falls |= before.lanes[lane] > 2 * now.lanes[lane] + 16;
        leaps |= __builtin_abs(now.lanes[lane] - before.lanes[lane]) > 8 * 10;
    }
    return (rises && falls) || leaps;
}

/* Repeats ------------------------------------------------------------------------------------ */

/* Bit i is set if an anchor starts at byte i. The content chooses them, so a copy has the same. */
HZ_INLINE uint64_t anchors_in_step(const uint8_t *bytes)
{
    uint64_t anchors = 0;
    HZ_UNROLL
    for (size_t at = 0; at < STEP; at += 16) {
        hz_bytes16 mixed = (hz_load128(bytes + at) ^ hz_load128(bytes + at + 1)) +
                           (hz_load128(bytes + at + 2) ^ hz_load128(bytes + at + 3));
        anchors |= (uint64_t)hz_mask16(mixed == 0x9D) << at;
    }
    return anchors;
}

/* An anchor repeats if its six bytes do: the fast parsers gain little from less. */
static void look_up(finder *state, const uint8_t *anchor, uint32_t number)
{
    uint64_t hash = (hz_load64(anchor) << 16) * 0x9E3779B97F4A7C15u;
    uint32_t *slot = &state->slots[hash >> (64 - state->slots_log)];
    uint32_t tag = (uint32_t)(hash >> 24 | 1) << REGION_BITS; /* never that of a cleared slot */
    if ((*slot ^ tag) >> REGION_BITS == 0) {
        state->regions[number].repeating += ANCHOR_SPACING;
        if (*slot - tag != number)
            state->regions[*slot - tag].repeated += ANCHOR_SPACING;
    }
    *slot = tag | number;
}

/* Runs of one value, and other short periods, may have no anchor. They count as repeats too. */
HZ_INLINE void count_repeats(finder *state, const uint8_t *bytes, size_t size, uint32_t number)
{
    for (size_t span = 0; span + SPAN + sizeof(uint64_t) <= size + SPAN / 2; span += SPAN) {
        size_t end = hz_min(span + SPAN, size - sizeof(uint64_t)), count = 0, flat = 0;
        uint32_t places[SPAN / STEP];
        for (size_t at = span; at + STEP <= end; at += STEP) {
            uint64_t anchors = anchors_in_step(bytes + at);
            places[count] = (uint32_t)at + (uint32_t)__builtin_ctzll(anchors | 1ull << (STEP - 1));
            count += anchors != 0;
            flat += hz_load64(bytes + at) == hz_load64(bytes + at + 8);
        }
        state->regions[number].flat += count ? (uint32_t)flat * STEP : SPAN;
        for (size_t index = 0; index < count; index++)
            look_up(state, bytes + places[index], number);
    }
}

static HZ_FOR_AVX2 void count_repeats_avx2(finder *state, const uint8_t *bytes, size_t size,
                                           uint32_t number)
{
    count_repeats(state, bytes, size, number);
}

/* Ranges ------------------------------------------------------------------------------------- */

/* The last region takes in what is left, if that is too little for a range. */
static size_t region_end(size_t number, size_t size)
{
    size_t end = (number + 1) * REGION;
    return end + HZ_NUMBERS_RANGE_MIN > size ? size : end;
}

/* Returns the number of regions. */
static uint32_t survey(finder *state, const uint8_t *content, uint32_t start, uint32_t end)
{
    uint32_t number = 0;
    uint8_t stride = NO_NUMBERS;
    profile before = {0};
    state->slots_log = 0;
    for (size_t at = start, size; at < end; at += size, number++) {
        size = start + region_end(number, end - start) - at;
        for (size_t line = 0; line < SLICE / 2 + 64; line += 64) /* what is_text will read */
            __builtin_prefetch(content + hz_min(at + PREFETCH_AHEAD + line, end));
        stride = classify_region(content + at, size, stride);
        region *here = &state->regions[number];
        *here = (region){.stride = stride};
        if (stride == NO_NUMBERS)
            continue;
        profile now = profile_of(content, at, size, strides[stride]);
        here->starts_anew = has_other_roles(before, now);
        before = now;
        if (!state->slots_log) {
            state->slots_log = (unsigned)hz_min(SLOTS_LOG, hz_log2(end - start) - 5);
            memset(state->slots, 0, sizeof(uint32_t) << state->slots_log);
        }
        if (hz_variant() >= HZ_AVX2)
            count_repeats_avx2(state, content + at, size, number);
        else
            count_repeats(state, content + at, size, number);
        /* Machine code often passes for records. This spares it the trial. */
        hz_filter code;
        if (here->repeating > ANCHOR_SPACING &&
            hz_find_filters(&code, 1, content, (uint32_t)at, (uint32_t)(at + size)))
            here->stride = stride = NO_NUMBERS;
    }
    return number;
}

/* A copy gets a range of its own, or LZ77 would win the numbers beside it as well. */
static bool belongs_with(const region *next, const region *first)
{
    int32_t more_copied = (int32_t)(hz_min(next->repeating + next->repeated, REGION) -
                                    hz_min(first->repeating + first->repeated, REGION));
    return next->stride == first->stride && !next->starts_anew &&
           __builtin_abs(more_copied) < REGION / 2;
}

static uint8_t share_of(size_t size, hz_range range)
{
    return (uint8_t)hz_min(size * 256 / (range.end - range.start), 255);
}

typedef struct {
    const uint8_t *content;
    uint32_t start, end;
    const region *regions;
    hz_range *ranges;
    size_t capacity, count;
} range_list;

/* Cuts an array, the regions from `first` up to `last`, into ranges. */
static void list_ranges(range_list *list, size_t first, size_t last)
{
    const region *regions = list->regions;
    size_t size = list->end - list->start;
    bool is_long = (last - first) * REGION >= hz_min(LONG_ARRAY, size / 2);
    if (!is_long && last - first == 1)
        return;
    for (size_t next = first; first < last && list->count < list->capacity; first = next) {
        size_t repeating = 0, repeated = 0, flat = 0;
        do {
            repeating += regions[next].repeating;
            repeated += regions[next].repeated;
            flat += regions[next].flat;
        } while (++next < hz_min(last, first + RANGE_MAX / REGION) &&
                 belongs_with(&regions[next], &regions[first]));
        hz_range range = {.start = list->start + (uint32_t)(first * REGION),
                          .end = list->start + (uint32_t)region_end(next - 1, size)};
        hz_hints found = {{strides[regions[first].stride], share_of(repeating, range),
                           share_of(repeated, range), share_of(flat, range)}};
        range.hints = found.packed;
        range.may_be_code = !is_long || found.repeating + found.repeated >= CODE_REPEATS;
        if (hz_is_free_of_repeats(found) || (is_long && found.repeating < MOSTLY_REPEATS))
            list->ranges[list->count++] = range;
    }
}

size_t hz_find_numbers(hz_range *ranges, size_t capacity, const uint8_t *content, uint32_t start,
                       uint32_t end, unsigned level, void *workspace)
{
    (void)level;
    if (end - start < HZ_NUMBERS_RANGE_MIN)
        return 0;
    range_list list = {content, start, end, ((finder *)workspace)->regions, ranges, capacity, 0};
    size_t region_count = survey(workspace, content, start, end);
    for (size_t first = 0, last; first < region_count; first = last + 1) {
        for (last = first; last < region_count && list.regions[last].stride != NO_NUMBERS;)
            last++;
        list_ranges(&list, first, last);
    }
    return list.count;
}

/* Sorts suffixes by induction (SA-IS: Nong, Zhang and Chan, 2009).
 *
 * A suffix *falls* if the one after it is smaller, and *rises* otherwise; the last one falls. A
 * *valley* is a rising suffix after a falling one. Given the order of the valleys, two passes
 * induce the order of all suffixes. Given the valleys in any order, the same passes sort the
 * stretches from each valley to the next. Numbering those makes a text of at most half the size,
 * whose suffixes are in the order of the valleys. The paper calls falling suffixes L-type, rising
 * ones S-type, and valleys LMS positions. */
#include "suffixes.h"

/* Set in a slot whose suffix follows a rising one. An empty slot is 0, like the suffix at position
 * 0, and neither induces anything. */
#define AFTER_RISE ((uint32_t)1 << 31)

/* Nearly every step misses the cache, so each pass asks for its data this many slots early. */
#define AHEAD 48

typedef struct {
    const void *letters;
    bool wide; /* a letter is a uint32_t, not a byte; a constant wherever this is inlined */
    uint32_t size, alphabet;
    uint32_t *valleys; /* a bit for each position */
    uint32_t *starts;  /* of each letter's bucket of slots, and the end of the last */
    uint32_t *cursors; /* the next free slot of each bucket */
} text;

static size_t valley_words(size_t size) { return size / 32 + 1; }

/* Each depth keeps its valleys, in half the bits of the one before, while all share the buckets.
 * Below the first depth, there are at most size / 2 letters. */
size_t hz_suffix_scratch_count(size_t size) { return 2 * valley_words(size) + 32 + size + 2 * 257; }

HZ_INLINE const void *address(text t, size_t position)
{
    return (const uint8_t *)t.letters + position * (t.wide ? sizeof(uint32_t) : 1);
}

HZ_INLINE uint32_t letter(text t, size_t position)
{
    const void *at = address(t, position);
    return t.wide ? *(const uint32_t *)at : *(const uint8_t *)at;
}

HZ_INLINE void measure_buckets(text t)
{
    memset(t.starts, 0, (t.alphabet + 1) * sizeof *t.starts);
    for (size_t position = 0; position < t.size; position++)
        t.starts[letter(t, position) + 1]++;
    for (size_t bucket = 0; bucket < t.alphabet; bucket++)
        t.starts[bucket + 1] += t.starts[bucket];
}

HZ_INLINE void point_at_starts(text t)
{
    memcpy(t.cursors, t.starts, t.alphabet * sizeof *t.starts);
}

HZ_INLINE void point_at_ends(text t)
{
    memcpy(t.cursors, t.starts + 1, t.alphabet * sizeof *t.starts);
}

HZ_INLINE void mark_valleys(text t)
{
    memset(t.valleys, 0, valley_words(t.size) * sizeof *t.valleys);
    uint32_t rises = 0, word = 0;
    for (uint32_t position = t.size - 1; position > 0; position--) {
        uint32_t rose = letter(t, position - 1) < letter(t, position) + rises;
        word |= (rises & ~rose) << position % 32;
        t.valleys[position / 32] = word;
        word = position % 32 ? word : 0;
        rises = rose;
    }
}

/* The first valley after `position`, or the size of the text. */
HZ_INLINE uint32_t next_valley(text t, uint32_t position)
{
    size_t index = position / 32;
    uint32_t word = t.valleys[index] & ~(uint32_t)1 << position % 32;
    while (word == 0) {
        if (++index == valley_words(t.size))
            return t.size;
        word = t.valleys[index];
    }
    return (uint32_t)(32 * index) + (uint32_t)__builtin_ctz(word);
}

HZ_INLINE void place_falling(text t, uint32_t *slots, uint32_t position)
{
    uint32_t first = letter(t, position), before = letter(t, position - (position > 0));
    slots[t.cursors[first]++] = position | (before < first ? AFTER_RISE : 0);
}

HZ_INLINE void place_rising(text t, uint32_t *slots, uint32_t position)
{
    uint32_t first = letter(t, position), before = letter(t, position - (position > 0));
    slots[--t.cursors[first]] = position | (uint32_t)((before <= first) & (position > 0)) << 31;
}

/* Sorts all suffixes from the valleys at the ends of their buckets. With `valleys_only`, every
 * other slot is emptied once it has served. */
HZ_INLINE void induce(text t, uint32_t *slots, bool valleys_only)
{
    point_at_starts(t);
    place_falling(t, slots, t.size - 1);
    for (size_t index = 0; index < t.size; index++) {
        uint32_t slot = slots[index], soon = slots[hz_min(index + AHEAD, t.size - 1)];
        __builtin_prefetch(address(t, soon & AFTER_RISE ? 0 : soon));
        if (slot == 0 || slot & AFTER_RISE)
            continue;
        slots[index] = valleys_only ? 0 : slot;
        place_falling(t, slots, slot - 1);
    }
    point_at_ends(t);
    for (size_t index = t.size; index-- > 0;) {
        uint32_t slot = slots[index], soon = slots[hz_max(index, AHEAD) - AHEAD];
        __builtin_prefetch(address(t, soon & AFTER_RISE ? soon - AFTER_RISE : 0));
        if (!(slot & AFTER_RISE))
            continue;
        slots[index] = valleys_only ? 0 : slot - AFTER_RISE;
        place_rising(t, slots, slot - AFTER_RISE - 1);
    }
}

/* Puts the valleys first in `slots`, in the order of their stretches. Returns their number. */
HZ_INLINE uint32_t sort_stretches(text t, uint32_t *slots)
{
    memset(slots, 0, t.size * sizeof *slots);
    point_at_ends(t);
    for (uint32_t valley = 0; (valley = next_valley(t, valley)) < t.size;)
        slots[--t.cursors[letter(t, valley)]] = valley;
    induce(t, slots, true);
    uint32_t count = 0;
    for (size_t index = 0; index < t.size; index++) {
        uint32_t slot = slots[index];
        slots[count] = slot;
        count += slot != 0;
    }
    return count;
}

/* Writes the number of each stretch, in the order of the text, to the last `count` slots. Equal
 * stretches share a number. Returns how many numbers there are. */
HZ_INLINE uint32_t number_stretches(text t, uint32_t *slots, uint32_t count)
{
    /* No two valleys are neighbours, so each has a slot of its own at half its position. */
    uint32_t *by_position = slots + count, numbers = 0, previous = 0, previous_length = 0;
    for (size_t index = 0; index < count; index++) {
        uint32_t valley = slots[index], soon = slots[hz_min(index + AHEAD, count - 1)];
        __builtin_prefetch(address(t, soon));
        __builtin_prefetch(&t.valleys[soon / 32]);
        __builtin_prefetch(&by_position[soon / 2]);
        /* A stretch includes the next valley. The last has none, and equals no other. */
        uint32_t end = next_valley(t, valley), length = end < t.size ? end + 1 - valley : 0;
        numbers += length == 0 || length != previous_length ||
                   memcmp(address(t, valley), address(t, previous),
                          length * (t.wide ? sizeof(uint32_t) : 1)) != 0;
        by_position[valley / 2] = numbers - 1;
        previous = valley;
        previous_length = length;
    }
    uint32_t *next = slots;
    for (uint32_t valley = 0; (valley = next_valley(t, valley)) < t.size;)
        *next++ = by_position[valley / 2];
    memcpy(slots + t.size - count, slots, count * sizeof *slots);
    return numbers;
}

/* The first `count` slots say which valley comes first, second and so on. Moves those valleys to
 * the ends of their buckets, and empties the other slots. */
HZ_INLINE void place_valleys(text t, uint32_t *slots, uint32_t count)
{
    uint32_t *positions = slots + t.size - count, *next = positions;
    for (uint32_t valley = 0; (valley = next_valley(t, valley)) < t.size;)
        *next++ = valley;
    for (size_t index = 0; index < count; index++)
        slots[index] = positions[slots[index]];
    memset(slots + count, 0, (t.size - count) * sizeof *slots);
    point_at_ends(t);
    for (size_t index = count; index-- > 0;) {
        __builtin_prefetch(address(t, slots[hz_max(index, AHEAD) - AHEAD]));
        uint32_t valley = slots[index];
        slots[index] = 0;
        slots[--t.cursors[letter(t, valley)]] = valley; /* never before `index` */
    }
}

static void sort_numbers(uint32_t *slots, const uint32_t *numbers, uint32_t size, uint32_t alphabet,
                         uint32_t *scratch);

HZ_INLINE void sort(text t, uint32_t *slots, uint32_t *scratch)
{
    t.valleys = scratch;
    t.starts = t.valleys + valley_words(t.size);
    t.cursors = t.starts + t.alphabet + 1;
    mark_valleys(t);
    measure_buckets(t);
    uint32_t count = sort_stretches(t, slots), alphabet = number_stretches(t, slots, count);
    const uint32_t *numbers = slots + t.size - count;
    if (alphabet < count) {
        sort_numbers(slots, numbers, count, alphabet, t.starts);
        measure_buckets(t);
    } else {
        for (uint32_t index = 0; index < count; index++)
            slots[numbers[index]] = index;
    }
    place_valleys(t, slots, count);
    induce(t, slots, false);
}

static void sort_numbers(uint32_t *slots, const uint32_t *numbers, uint32_t size, uint32_t alphabet,
                         uint32_t *scratch)
{
    sort((text){.letters = numbers, .wide = true, .size = size, .alphabet = alphabet}, slots,
         scratch);
}

void hz_sort_suffixes(uint32_t *suffixes, const uint8_t *bytes, uint32_t size, uint32_t *scratch)
{
    sort((text){.letters = bytes, .size = size, .alphabet = 256}, suffixes, scratch);
}

/* Interns strings: a hash set that numbers them in the order in which they first come. */
#ifndef HZ_COLUMNS_STRINGS_H
#define HZ_COLUMNS_STRINGS_H

#include "../../vector.h"

/* A string within some text. At least HZ_SPAN_SLACK bytes after it may be read. */
typedef struct {
    uint32_t start, size;
} hz_span;

#define HZ_SPAN_SLACK 64

/* Appends a string and a line end. Touches up to 16 bytes more. */
HZ_INLINE uint8_t *hz_put_line(uint8_t *text, const uint8_t *string, size_t size)
{
    hz_store128(text, hz_load128(string));
    for (size_t done = 16; done < size; done += 16)
        hz_store128(text + done, hz_load128(string + done));
    text[size] = '\n';
    return text + size + 1;
}

HZ_INLINE size_t hz_common_prefix(const uint8_t *a, const uint8_t *b, size_t most)
{
    size_t size = 0, step;
    do {
        step = (size_t)__builtin_ctz(~hz_mask16(hz_load128(a + size) == hz_load128(b + size)));
        size += step;
    } while (step == 16 && size < most);
    return hz_min(size, most);
}

#define HZ_STRINGS_MAX (1 << 17)

/* A slot is 0, or a string's hash with its number plus one in the lowest bits. */
#define HZ_NUMBER_MASK ((1u << 18) - 1)

typedef struct {
    uint64_t hash;
    hz_span span;
} hz_member;

/* The memory of one set at a time. */
typedef struct {
    uint64_t slots[2 * HZ_STRINGS_MAX];
    hz_member members[HZ_STRINGS_MAX];
} hz_strings_buffer;

typedef struct {
    const uint8_t *text;
    hz_member *members;
    uint64_t *slots;
    uint32_t count;
    unsigned slots_log;
} hz_strings;

/* Strings that were made to collide drop out of the table and are taken for new ones when they come
 * again. That costs space, where a longer search would cost any amount of time. */
#define HZ_PROBES_MAX 64

HZ_INLINE uint64_t *hz_string_slot(const hz_strings *set, uint64_t hash, unsigned probe)
{
    return &set->slots[((hash >> (64 - set->slots_log)) + probe) % ((size_t)1 << set->slots_log)];
}

HZ_INLINE void hz_place_string(hz_strings *set, uint32_t number)
{
    uint64_t hash = set->members[number].hash;
    unsigned probe = 0;
    while (*hz_string_slot(set, hash, probe) && probe < HZ_PROBES_MAX)
        probe++;
    *hz_string_slot(set, hash, probe) = hash | (number + 1);
}

/* The table starts small and grows, so that a small set clears and touches little memory. */
HZ_INLINE void hz_spread_strings(hz_strings *set, unsigned slots_log)
{
    set->slots_log = slots_log;
    memset(set->slots, 0, sizeof *set->slots << slots_log);
    for (uint32_t number = 0; number < set->count; number++)
        hz_place_string(set, number);
}

HZ_INLINE hz_strings hz_no_strings(const uint8_t *text, hz_strings_buffer *buffer)
{
    hz_strings set = {text, buffer->members, buffer->slots, 0, 0};
    hz_spread_strings(&set, 8);
    return set;
}

#define HZ_HASH_FACTOR 0x9E3779B97F4A7C15u

/* No other string has the hash of one that is at most this long. */
#define HZ_TINY_STRING 5

/* The bits of HZ_NUMBER_MASK are 0 in a hash, and the next one is set unless the string is tiny. */
HZ_INLINE uint64_t hz_hash_string(const uint8_t *string, size_t size)
{
    static const uint64_t masks[8] = {0,          0xFF,         0xFFFF,         0xFFFFFF,
                                      0xFFFFFFFF, 0xFFFFFFFFFF, 0xFFFFFFFFFFFF, 0xFFFFFFFFFFFFFF};
    if (size <= HZ_TINY_STRING)
        return ((hz_load64(string) & masks[size]) * 8 + size + 1) *
               ((HZ_HASH_FACTOR >> 19 | 1) << 19);
    uint64_t hash = size << 56;
    for (; size >= 8; size -= 8, string += 8) {
        hash = (hash ^ hz_load64(string)) * HZ_HASH_FACTOR;
        hash ^= hash >> 32;
    }
    hash = (hash ^ (hz_load64(string) & masks[size])) * HZ_HASH_FACTOR;
    return (hash | HZ_NUMBER_MASK * 2 | 1) - HZ_NUMBER_MASK;
}

/* Whether a slot holds the string. No hash is 0, so an empty slot holds none. */
HZ_INLINE bool hz_slot_holds(const hz_strings *set, uint64_t slot, uint64_t hash, hz_span span)
{
    if (HZ_UNLIKELY((slot ^ hash) > HZ_NUMBER_MASK))
        return false;
    if (span.size <= HZ_TINY_STRING)
        return true;
    hz_span known = set->members[(slot ^ hash) - 1].span;
    return known.size == span.size &&
           hz_common_prefix(set->text + known.start, set->text + span.start, span.size) ==
               span.size;
}

/* The slow path of hz_number_string. */
HZ_INLINE uint32_t hz_search_string(hz_strings *set, hz_span span, uint64_t hash)
{
    for (unsigned probe = 0; probe <= HZ_PROBES_MAX && *hz_string_slot(set, hash, probe); probe++)
        if (hz_slot_holds(set, *hz_string_slot(set, hash, probe), hash, span))
            return (uint32_t)(*hz_string_slot(set, hash, probe) ^ hash) - 1;
    /* A collision costs a mispredicted branch, so a table that fits the cache stays sparser. */
    unsigned log = set->slots_log;
    if (set->count == (uint32_t)1 << (log - (log < 14 ? 4 : log < 16 ? 2 : 1)))
        hz_spread_strings(set, log + (log < 16 ? 2 : 1));
    set->members[set->count] = (hz_member){hash, span};
    hz_place_string(set, set->count);
    return set->count++;
}

/* Returns the number of a string, and adds it if it is new. The set has space for one more. */
HZ_INLINE uint32_t hz_number_string(hz_strings *set, hz_span span)
{
    uint64_t hash = hz_hash_string(set->text + span.start, span.size);
    uint64_t slot = set->slots[hash >> (64 - set->slots_log)];
    if (HZ_LIKELY(hz_slot_holds(set, slot, hash, span)))
        return (uint32_t)(slot ^ hash) - 1;
    return hz_search_string(set, span, hash);
}

#endif

/* Recognises machine code by its backward calls, in samples. Forward calls look too much like
 * small numbers, and the calls of an object file, which are all zero, gain nothing. */
#include "filter.h"
#include "../vector.h"

enum {
    REGION = 16384, /* is filtered as a whole or not at all */
    SAMPLE_STRIDE = 4096,
    SAMPLE_SIZE = 512,
    MIN_X86_CALLS = 2,    /* random bytes have this many in one region of 2,000 */
    MIN_ARM64_CALLS = 3,  /* and this many in one of 3,000 */
    MAX_GAP = 2 * REGION, /* code with few calls, between code with many */
};

typedef struct {
    unsigned x86, arm64[4]; /* backward calls; those of ARM64 by their position modulo 4 */
    unsigned unlinked;      /* calls whose target is still zero */
} calls;

/* Counts the calls that start in 16 bytes, and reads 20. */
HZ_INLINE void count_calls(calls *found, const uint8_t *bytes)
{
    if (!hz_mask16((hz_flags16)(hz_load128(bytes) | hz_load128(bytes + 3)) < 0))
        return; /* every call has a top bit set, and ASCII has none */
    hz_bytes16 byte[5];
    for (unsigned index = 0; index < 5; index++)
        byte[index] = hz_load128(bytes + index);
    hz_flags16 x86_call = byte[0] == 0xE8, zeros = (byte[1] | byte[2]) == 0;
    hz_flags16 x86 = x86_call & (byte[4] == 0xFF) & (byte[3] >= 0x80) & (byte[2] != 0xFF);
    hz_flags16 arm64 = (byte[3] == 0x97) & (byte[2] >= 0xF0);
    hz_flags16 unlinked =
        zeros & ((x86_call & ((byte[3] | byte[4]) == 0)) | ((byte[0] == 0) & (byte[3] == 0x94)));
    found->x86 += hz_mask16(x86) != 0;
    found->unlinked += hz_mask16(unlinked) != 0;
    for (uint32_t lanes = hz_mask16(arm64); lanes; lanes &= lanes - 1)
        found->arm64[__builtin_ctz(lanes) % 4]++;
}

/* Sets the kind, and moves the start to an instruction. Returns false if the region is no code. */
static bool classify(hz_filter *region, const uint8_t *content)
{
    calls found = {0};
    for (size_t sample = region->start; sample < region->end; sample += SAMPLE_STRIDE) {
        for (size_t line = 0; line < SAMPLE_SIZE; line += 64)
            __builtin_prefetch((const void *)((uintptr_t)content + sample + REGION + line));
        for (size_t at = sample; at < sample + SAMPLE_SIZE && at + 20 <= region->end; at += 16)
            count_calls(&found, content + at);
    }
    unsigned phase = 0;
    for (unsigned other = 1; other < 4; other++)
        phase = found.arm64[other] > found.arm64[phase] ? other : phase;
    bool arm64 = found.arm64[phase] >= hz_max(MIN_ARM64_CALLS + found.unlinked, found.x86);
    region->kind = arm64 ? HZ_FILTER_ARM64 : HZ_FILTER_X86;
    region->start += arm64 ? phase : 0; /* a region with calls has 20 bytes or more */
    return arm64 || found.x86 >= MIN_X86_CALLS + found.unlinked;
}

size_t hz_find_filters(hz_filter *filters, size_t capacity, const uint8_t *content, uint32_t start,
                       uint32_t end)
{
    size_t count = 0;
    for (; start < end && count < capacity; start += REGION) {
        hz_filter region = {.start = start, .end = (uint32_t)hz_min(start + REGION, end)};
        if (!classify(&region, content))
            continue;
        hz_filter *last = count ? &filters[count - 1] : NULL;
        if (last && last->kind == region.kind && last->start % 4 == region.start % 4 &&
            start - last->end <= MAX_GAP)
            last->end = region.end;
        else
            filters[count++] = region;
    }
    return count;
}

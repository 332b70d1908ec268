/* Finds the ranges that are largely copies of each other, or of themselves, as two days' dumps of
 * one table are. Copies cost LZ77 almost nothing and columns nearly as much as the first, and no
 * sample shows that. */
#include "columns.h"
#include "strings.h"

enum {
    MARK_SIZE = 24,
    NEAR = 8 << 10,     /* what repeats within this, a sample shows */
    ALIGNED_WEIGHT = 6, /* a range counts if a sixth of it is a copy, or all of it recurs */
    SLOTS_LOG = 16,
};

typedef struct {
    struct {
        uint32_t position;
        uint16_t range, check;
    } slots[1 << SLOTS_LOG];
    struct {
        uint32_t marks, copied;
    } tallies[]; /* for each range */
} copy_finder;

/* The first anchor in at[0..64), or 64. Anchors are chosen by their bytes, one place in about
 * 256, so a copy has the same. */
HZ_INLINE size_t find_anchor(const uint8_t *at)
{
    uint64_t found = 0;
    HZ_UNROLL
    for (size_t done = 0; done < 64; done += 16) {
        hz_bytes16 sum = hz_load128(at + done);
        HZ_UNROLL
        for (size_t next = 5; next < 20; next += 5)
            sum = sum * 4 + hz_load128(at + done + next);
        found |= (uint64_t)hz_mask16(sum == 0x35) << done;
    }
    return found ? (size_t)__builtin_ctzll(found) : 64;
}

void hz_mark_copies(hz_range *ranges, size_t count, const uint8_t *content, unsigned level,
                    void *workspace)
{
    copy_finder *finder = memset(workspace, 0, sizeof *finder + count * sizeof *finder->tallies);
    size_t reach = level <= 3 ? 2 << 20 : SIZE_MAX; /* the tables of the fast levels forget */
    size_t last_distance = 0;
    for (uint32_t range = 0; range < count; range++)
        for (size_t at = ranges[range].start; at + 128 <= ranges[range].end; at += 64) {
            size_t position = at + find_anchor(content + at);
            if (position == at + 64)
                continue;
            uint64_t hash = hz_hash_string(content + position, MARK_SIZE);
            size_t slot = hash >> (64 - SLOTS_LOG), earlier = finder->slots[slot].position;
            size_t distance = position - earlier;
            bool known = earlier && finder->slots[slot].check == (uint16_t)(hash >> 32);
            if (!known || distance >= NEAR)
                finder->tallies[range].marks++;
            if (known && distance >= NEAR && distance <= reach) {
                /* A value that recurs, which a dictionary finds too, comes from anywhere. The
                 * lines of a copy come from about one distance. */
                size_t drift = hz_max(distance, last_distance) - hz_min(distance, last_distance);
                uint32_t weight = drift < distance / 256 ? ALIGNED_WEIGHT : 1;
                finder->tallies[range].copied += weight;
                finder->tallies[finder->slots[slot].range].copied += weight;
                last_distance = distance;
            }
            finder->slots[slot].position = (uint32_t)position;
            finder->slots[slot].range = (uint16_t)range;
            finder->slots[slot].check = (uint16_t)(hash >> 32);
        }
    for (size_t range = 0; range < count; range++)
        if (finder->tallies[range].copied > finder->tallies[range].marks)
            ranges[range].hints |= HZ_HAS_COPIES;
}

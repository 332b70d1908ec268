#include "delta.h"

/* After this many positions without a match the step grows by 2, up to the largest. It stays odd
 * and the table's stride is a power of two, so a long match is still met. */
#define MISSES_A_STEP 256
#define LARGEST_STEP 31
#define SMALLEST_STRIDE 4

HZ_INLINE uint32_t *slot_of(const hz_old_version *old, const uint8_t *bytes)
{
    uint64_t hash = hz_load64(bytes) * 0x9E3779B185EBCA87;
    hash = ((hash ^ hash >> 32) + hz_load64(bytes + 8)) * 0xC2B2AE3D27D4EB4F;
    return &old->table[hash >> (64 - old->table_bits)];
}

void hz_index_old_version(const hz_old_version *old)
{
    size_t stride = SMALLEST_STRIDE;
    while (old->size / stride > (size_t)1 << old->table_bits)
        stride *= 2;
    for (size_t offset = 0; offset + HZ_DELTA_HASHED <= old->size; offset += stride)
        *slot_of(old, old->bytes + offset) = (uint32_t)offset;
}

HZ_INLINE size_t common_size(const uint8_t *one, const uint8_t *other, size_t most)
{
    size_t size = 0;
    while (size + 256 <= most && !memcmp(one + size, other + size, 256))
        size += 256;
    for (; size + 8 <= most; size += 8) {
        uint64_t different = hz_load64(one + size) ^ hz_load64(other + size);
        if (different)
            return size + (size_t)__builtin_ctzll(different) / 8;
    }
    while (size < most && one[size] == other[size])
        size++;
    return size;
}

size_t hz_find_delta(hz_delta_match *matches, const hz_old_version *old, const uint8_t *new_bytes,
                     size_t new_size, size_t guess, size_t min_size)
{
    size_t count = 0, done = 0, position = 0; /* the last match ended at `done`, and at `guess` */
    while (position + HZ_DELTA_HASHED <= new_size) {
        const uint8_t *here = new_bytes + position;
        /* After a replacement, after an insertion, and anywhere. */
        size_t offsets[] = {guess + position - done, guess, *slot_of(old, here)};
        size_t best_size = 0, best_back = 0, best_offset = 0;
        for (unsigned index = 0; index < 3; index++) {
            size_t offset = offsets[index], back = 0;
            if (offset + HZ_DELTA_HASHED > old->size ||
                memcmp(here, old->bytes + offset, HZ_DELTA_HASHED))
                continue;
            while (back < hz_min(position - done, offset) &&
                   new_bytes[position - back - 1] == old->bytes[offset - back - 1])
                back++;
            size_t most = hz_min(new_size - position, old->size - offset);
            size_t size = back + common_size(here, old->bytes + offset, most);
            if (size > best_size)
                best_size = size, best_back = back, best_offset = offset;
        }
        if (best_size < min_size) {
            position += hz_min((position - done) / MISSES_A_STEP * 2 + 1, LARGEST_STEP);
            continue;
        }
        size_t start = position - best_back, offset = best_offset - best_back;
        /* A short match may have been a wrong turn, which this one reaches back over. */
        while (count && start == done && matches[count - 1].size <= offset) {
            const hz_delta_match *last = &matches[count - 1];
            if (last->start + last->size != start || last->size > best_size ||
                memcmp(new_bytes + last->start, old->bytes + offset - last->size, last->size))
                break;
            done = start = last->start;
            offset -= last->size;
            best_size += last->size;
            count--;
        }
        matches[count++] = (hz_delta_match){(uint32_t)start, (uint32_t)best_size, (uint32_t)offset};
        done = position = start + best_size;
        guess = offset + best_size;
    }
    return count;
}

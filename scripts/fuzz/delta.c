/* Finds the delta between two parts of the input, and checks every match against the bytes.
 *
 *     input = where to split | guess | table bits | old bytes, new bytes */
#include <assert.h>
#include <stdlib.h>

#include "../../formats/native/delta/delta.h"

#define FIELDS 3

/* In an allocation of just its size, so that the sanitizer sees any read past the end. */
static uint8_t *copy_of(const uint8_t *bytes, size_t size)
{
    return memcpy(malloc(size), bytes, size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < FIELDS)
        return 0;
    size_t old_size = (size - FIELDS) * data[0] / 255, new_size = size - FIELDS - old_size;
    uint8_t *old_bytes = copy_of(data + FIELDS, old_size);
    uint8_t *new_bytes = copy_of(data + FIELDS + old_size, new_size);
    unsigned bits = 1 + data[2] % 10;
    hz_old_version old = {old_bytes, old_size, calloc((size_t)1 << bits, sizeof(uint32_t)), bits};
    hz_delta_match *matches = malloc(new_size / HZ_DELTA_HASHED * sizeof *matches);
    hz_index_old_version(&old);
    size_t count = hz_find_delta(matches, &old, new_bytes, new_size, data[1], HZ_DELTA_HASHED);
    for (size_t index = 0, done = 0; index < count; index++) {
        hz_delta_match match = matches[index];
        assert(match.start >= done && match.size >= HZ_DELTA_HASHED);
        assert(!memcmp(new_bytes + match.start, old_bytes + match.offset, match.size));
        done = match.start + match.size;
    }
    free(matches);
    free(old.table);
    free(new_bytes);
    free(old_bytes);
    return 0;
}

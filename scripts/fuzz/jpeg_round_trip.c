/* Any bytes as JPEG files: what is recoded must come back, and be the same in every CPU variant.
 *
 *     input = the size of the first file in 2 bytes | two files */
#undef NDEBUG
#include <assert.h>

#include "cpu.h"
#include "jpeg/jpeg.h"

#define HEAD_SIZE 2

static void check_rebuild(const hz_jpeg_buffer *recoded, const uint8_t *original, size_t size)
{
    uint8_t *exact = malloc(recoded->size), *rebuilt = malloc(size);
    memcpy(exact, recoded->bytes, recoded->size);
    assert(hz_jpeg_rebuild(rebuilt, size, exact, recoded->size) == HZ_OK);
    assert(!memcmp(rebuilt, original, size));
    free(exact);
    free(rebuilt);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t input_size)
{
    if (input_size < HEAD_SIZE)
        return 0;
    size_t size = input_size - HEAD_SIZE, first = hz_min(hz_load16(input), size);
    size_t file_sizes[] = {first, size - first};
    hz_jpeg_buffer expected = {0};
    for (unsigned variant = 0; variant < hz_variant_count(); variant++) {
        assert(hz_use_variant(hz_variant_name(variant)));
        hz_jpeg_buffer recoded = {0};
        assert(hz_jpeg_recode(&recoded, input + HEAD_SIZE, file_sizes, 2) == HZ_OK);
        if (!variant) {
            expected = recoded;
            continue;
        }
        assert(recoded.size == expected.size);
        assert(!recoded.size || !memcmp(recoded.bytes, expected.bytes, recoded.size));
        free(recoded.bytes);
    }
    if (expected.size > 0)
        check_rebuild(&expected, input + HEAD_SIZE, size);
    free(expected.bytes);
    return 0;
}

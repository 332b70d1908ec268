/* The JPEG rebuilder, on any bytes. Every CPU variant must come to the same result.
 *
 *     input = the original's size in 2 bytes | a recoded part
 *
 * Every buffer has its exact size, so that the sanitizer sees the first byte too many. */
#undef NDEBUG
#include <assert.h>

#include "cpu.h"
#include "jpeg/jpeg.h"

#define HEAD_SIZE 2

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t input_size)
{
    if (input_size < HEAD_SIZE)
        return 0;
    size_t size = hz_load16(input);
    uint8_t *expected = malloc(size), *rebuilt = malloc(size);
    hz_status expected_status = HZ_OK;
    for (unsigned variant = 0; variant < hz_variant_count(); variant++) {
        assert(hz_use_variant(hz_variant_name(variant)));
        uint8_t *out = variant ? rebuilt : expected;
        /* A byte that is left unwritten, or copied before it is written, then differs. */
        memset(out, (int)variant, size);
        hz_status status = hz_jpeg_rebuild(out, size, input + HEAD_SIZE, input_size - HEAD_SIZE);
        if (!variant)
            expected_status = status;
        assert((status == HZ_OK) == (expected_status == HZ_OK));
        assert(status != HZ_OK || !memcmp(out, expected, size));
    }
    free(expected);
    free(rebuilt);
    return 0;
}

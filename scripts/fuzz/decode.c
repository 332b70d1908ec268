/* The decoders, on any bytes. Every CPU variant must come to the same result.
 *
 *     input = 0 for a frame or 1 for a stream | the content's size in 3 bytes | coded bytes
 *
 * Every buffer has its exact size, so that the sanitizer sees the first byte too many. */
#undef NDEBUG
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "cpu.h"
#include "frame/frame.h"
#include "huffman/stream.h"

#define HEAD_SIZE 4
#define LEAST_LARGE 240 /* large content is slow, so few values of the third byte ask for it */

static ptrdiff_t decode(bool is_stream, uint8_t *content, size_t size, const uint8_t *in,
                        size_t in_size)
{
    if (is_stream)
        return hz_stream_decode(content, size, in, in_size);
    void *workspace;
    assert(!posix_memalign(&workspace, HZ_WORKSPACE_ALIGNMENT, hz_decoder_workspace_size(size)));
    hz_status status = hz_frame_decode(content, size, in, in_size, workspace, SIZE_MAX);
    free(workspace);
    return status;
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t input_size)
{
    if (input_size < HEAD_SIZE)
        return 0;
    bool is_stream = input[0] & 1;
    size_t high = input[3] < LEAST_LARGE ? 0 : input[3] - LEAST_LARGE;
    size_t size = input[1] | (size_t)input[2] << 8 | high << 16;
    size_t in_size = input_size - HEAD_SIZE;
    uint8_t *in = malloc(in_size), *expected = malloc(size), *content = malloc(size);
    memcpy(in, input + HEAD_SIZE, in_size);

    ptrdiff_t expected_result = 0;
    for (unsigned variant = 0; variant < hz_variant_count(); variant++) {
        assert(hz_use_variant(hz_variant_name(variant)));
        uint8_t *out = variant ? content : expected;
        /* A byte that is left unwritten, or copied before it is written, then differs. */
        memset(out, (int)variant, size);
        ptrdiff_t result = decode(is_stream, out, size, in, in_size);
        if (!variant)
            expected_result = result;
        assert(result <= (ptrdiff_t)in_size);
        assert(result < 0 ? expected_result < 0 : result == expected_result);
        assert(result < 0 || !memcmp(out, expected, size));
    }
    free(in);
    free(expected);
    free(content);
    return 0;
}

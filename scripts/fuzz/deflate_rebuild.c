/* The rebuilding of a deflate part, on any bytes. What the workspace and the output held before
 * must make no difference.
 *
 *     input = the original size in 2 bytes | recoded bytes
 *
 * Every buffer has its exact size, so that the sanitizer sees the first byte too many. */
#undef NDEBUG
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "deflate/deflate.h"

#define HEAD_SIZE 2

static hz_status rebuild(uint8_t *out, size_t size, const uint8_t *in, size_t in_size, int filler)
{
    static void *workspace;
    if (!workspace)
        workspace = malloc(hz_deflate_rebuild_workspace_size());
    memset(workspace, filler, hz_deflate_rebuild_workspace_size());
    memset(out, filler, size);
    return hz_deflate_rebuild(out, size, in, in_size, workspace);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t input_size)
{
    if (input_size < HEAD_SIZE)
        return 0;
    size_t size = hz_load16(input), in_size = input_size - HEAD_SIZE;
    uint8_t *in = malloc(in_size), *first = malloc(size), *second = malloc(size);
    memcpy(in, input + HEAD_SIZE, in_size);
    hz_status status = rebuild(first, size, in, in_size, 0xA5);
    assert(rebuild(second, size, in, in_size, 0) == status);
    assert(status != HZ_OK || !memcmp(first, second, size));
    free(in);
    free(first);
    free(second);
    return 0;
}

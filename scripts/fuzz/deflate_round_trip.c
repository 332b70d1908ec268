/* Any file is split, and each part fits its bound and is rebuilt exactly. The same bytes also go
 * through the inflater of Deflate64.
 *
 *     input = extra room in KiB | the most bytes given at once, in eights; 0 for all | a file
 *
 * Every buffer has its exact size, so that the sanitizer sees the first byte too many. */
#undef NDEBUG
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "deflate/deflate.h"

#define HEAD_SIZE 2
#define GZIP_HEADER_SIZE 10
#define CONTENT_MAX (100 << 10) /* more is slow, and shows nothing new */

static void *copy_of(const void *bytes, size_t size) { return memcpy(malloc(size), bytes, size); }

static void round_trip(const uint8_t *data, const hz_deflate_cut *whole_cut)
{
    hz_deflate_cut *cut =
        copy_of(whole_cut, hz_deflate_cut_size(whole_cut->span_count, whole_cut->window_size));
    uint8_t *original = copy_of(data, cut->size), *out = malloc(cut->bound);
    void *workspace = malloc(hz_deflate_recode_workspace_size(cut));
    size_t size = hz_deflate_recode(out, original, cut, workspace);
    free(workspace);
    assert(size <= cut->bound);
    if (size) {
        uint8_t *recoded = copy_of(out, size), *rebuilt = malloc(cut->size);
        static void *rebuilder;
        if (!rebuilder)
            rebuilder = malloc(hz_deflate_rebuild_workspace_size());
        assert(hz_deflate_rebuild(rebuilt, cut->size, recoded, size, rebuilder) == HZ_OK);
        assert(!memcmp(rebuilt, original, cut->size));
        free(recoded);
        free(rebuilt);
    }
    free(cut);
    free(original);
    free(out);
}

static void inflate_64(const uint8_t *stream, size_t size)
{
    static hz_deflate_sliding_inflater sliding;
    sliding.filled = 0;
    hz_deflate_start_inflater(&sliding.inflater, NULL, true);
    hz_deflate_reader in = {stream, size, 0};
    size_t added;
    for (size_t total = 0; total <= sizeof sliding.buffer; total += added) {
        hz_deflate_outcome outcome = hz_deflate_inflate_more(&sliding, &in, SIZE_MAX, &added);
        assert(!hz_deflate_overran(&in));
        if (outcome != HZ_DEFLATE_NEEDS_OUTPUT)
            break;
        assert(added);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t input_size)
{
    static hz_deflate_splitter splitter;
    static hz_deflate_cut *cut;
    if (input_size < HEAD_SIZE + GZIP_HEADER_SIZE)
        return 0;
    if (!cut)
        cut = malloc(HZ_DEFLATE_CUT_SIZE_MAX);
    size_t room = HZ_DEFLATE_ROOM_MIN + ((size_t)input[0] << 10);
    size_t at_once = input[1] ? 8u * input[1] : SIZE_MAX, left = input_size - HEAD_SIZE;
    const uint8_t *rest = input + HEAD_SIZE;
    inflate_64(rest + GZIP_HEADER_SIZE, left - GZIP_HEADER_SIZE);

    hz_deflate_init_splitter(&splitter);
    for (size_t total = 0; left && total < CONTENT_MAX; total += cut->bound) {
        size_t size = hz_min(left, at_once);
        uint8_t *data = copy_of(rest, size);
        hz_deflate_split(&splitter, cut, data, size, room, size == left);
        assert(cut->size && cut->size <= size && cut->size <= cut->bound && cut->bound <= room);
        if (cut->span_count)
            round_trip(data, cut);
        free(data);
        rest += cut->size;
        left -= cut->size;
    }
    return 0;
}

/* Encodes any content at any level, and decodes it again. The frame must be the same in every
 * CPU variant, whatever the workspace held before.
 *
 *     input = level | growth | bytes
 *
 * The content is the bytes themselves, and more if the growth is high. The top bit of the level
 * makes that an array of numbers, and the bit below it lines of records. */
#undef NDEBUG
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "cpu.h"
#include "frame/frame.h"

#define HEAD_SIZE 2
#define AS_ARRAY 128
#define AS_RECORDS 64
#define LEAST_GROWTH 248 /* large inputs are slow, so few values ask for one */

/* Continues the content with runs that its first `given` bytes choose: copies, and noise. */
static void grow(uint8_t *content, size_t given, size_t size)
{
    uint32_t state = 1;
    for (size_t end = given, step = 0; end < size; step++) {
        uint8_t choice = content[step % given];
        state = state * 1664525 + 1013904223 + choice;
        size_t offset = 1 + (state >> 8 >> (choice & 15)) % end;
        size_t length = 1 + (state >> 20) % (2u << (choice >> 4 & 7) << (choice == 255 ? 4 : 0));
        for (; length && end < size; length--, end++) {
            state = state * 1664525 + 1013904223;
            content[end] = choice & 3 ? content[end - offset] : (uint8_t)(state >> 24 & choice);
        }
    }
}

/* Continues the content with records, each a little off the one before. The bytes choose their
 * size, how far each byte of them may move, and where that changes. */
static void grow_array(uint8_t *content, size_t given, size_t size)
{
    uint32_t state = 1;
    for (size_t end = given; end < size; end++) {
        size_t turn = end / (4096 + 256 * (size_t)content[0]);
        size_t record = 1 + content[turn % given] % 16;
        record = record < end ? record : end;
        state = state * 1664525 + 1013904223;
        unsigned shift = 24 + content[(turn + 1 + end % record) % given] % 9;
        content[end] = (uint8_t)(content[end - record] + ((uint64_t)state >> shift));
    }
}

/* Continues the content with copies of itself, in which some digits change and a rare byte is
 * dropped. */
static void grow_records(uint8_t *content, size_t given, size_t size)
{
    uint32_t state = 1;
    for (size_t end = given, from = 0; end < size; from = (from + 1) % given) {
        state = state * 1664525 + 1013904223;
        bool changes = content[from] >= '1' && content[from] <= '9' && state >> 31;
        if (state >> 22)
            content[end++] = changes ? (uint8_t)('0' + (state >> 12) % 10) : content[from];
    }
}

static void *new_workspace(size_t size, int filling)
{
    void *workspace;
    assert(!posix_memalign(&workspace, HZ_WORKSPACE_ALIGNMENT, size));
    return memset(workspace, filling, size);
}

/* Returns the frame in a buffer of its exact size. */
static uint8_t *encode(const uint8_t *content, size_t size, unsigned level, size_t *frame_size)
{
    uint8_t *out = malloc(hz_frame_bound(size));
    void *workspace = new_workspace(hz_encoder_workspace_size(level, size), hz_variant() * 0x7F);
    *frame_size = hz_frame_encode(out, content, size, level, workspace);
    assert(*frame_size <= hz_frame_bound(size));
    uint8_t *frame = memcpy(malloc(*frame_size), out, *frame_size);
    free(workspace);
    free(out);
    return frame;
}

static void require_content(const uint8_t *frame, size_t frame_size, const uint8_t *content,
                            size_t size)
{
    void *workspace = new_workspace(hz_decoder_workspace_size(size), 0xFF);
    uint8_t *decoded = malloc(size);
    assert(hz_frame_decode(decoded, size, frame, frame_size, workspace, SIZE_MAX) == HZ_OK);
    assert(!memcmp(decoded, content, size));
    free(decoded);
    free(workspace);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t input_size)
{
    if (input_size <= HEAD_SIZE)
        return 0;
    unsigned level = input[0] % AS_RECORDS % (HZ_LEVEL_MAX + 1);
    size_t given = input_size - HEAD_SIZE;
    size_t size = given + (input[1] < LEAST_GROWTH ? 0 : (size_t)2048 << (input[1] - LEAST_GROWTH));
    uint8_t *content = memcpy(malloc(size), input + HEAD_SIZE, given), *expected = NULL;
    if (input[0] & AS_ARRAY)
        grow_array(content, given, size);
    else
        (input[0] & AS_RECORDS ? grow_records : grow)(content, given, size);

    size_t expected_size = 0, frame_size;
    for (unsigned variant = 0; variant < hz_variant_count(); variant++) {
        assert(hz_use_variant(hz_variant_name(variant)));
        if (!variant) {
            expected = encode(content, size, level, &expected_size);
        } else {
            uint8_t *frame = encode(content, size, level, &frame_size);
            assert(frame_size == expected_size && !memcmp(frame, expected, frame_size));
            free(frame);
        }
        require_content(expected, expected_size, content, size);
    }
    free(expected);
    free(content);
    return 0;
}

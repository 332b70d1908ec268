/* Cuts the repeats out of a few segments, and puts each together again. Then it takes the input
 * itself for a table of repeats, which must be refused or stay within its buffers.
 *
 * The input is a recipe for the content: each three bytes add noise, zeros, or earlier bytes. */
#undef NDEBUG
#include <assert.h>
#include <stdlib.h>

#include "repeats/index.h"

enum { SEGMENTS = 3, SEGMENT_SIZE = 40000, REPEAT_ROOM = 64 };

static void *copy_of(const void *bytes, size_t size)
{
    return memcpy(malloc(size ? size : 1), bytes, size);
}

static size_t follow_recipe(uint8_t *content, const uint8_t *recipe, size_t recipe_size)
{
    uint32_t state = 1;
    size_t end = 0;
    for (; recipe_size >= 3; recipe += 3, recipe_size -= 3) {
        size_t length = (size_t)(recipe[1] + 1) << recipe[0] % 8;
        size_t distance = end ? 1 + ((size_t)recipe[2] * 37 << (recipe[0] >> 5)) % end : 0;
        unsigned kind = recipe[0] >> 3 & 3;
        for (; length && end < SEGMENTS * SEGMENT_SIZE; length--, end++) {
            state = state * 1664525 + 1013904223;
            content[end] = kind > 1 && distance ? content[end - distance] : kind * (state >> 24);
        }
    }
    return end;
}

/* Returns NULL if the repeats are refused. `sources` starts with the own frame. */
static uint8_t *put_together(const hz_repeat *repeats, size_t count, const hz_source *sources,
                             size_t source_count, size_t size)
{
    uint32_t sizes[HZ_OWN_FRAME + SEGMENTS] = {0};
    for (size_t number = 0; number < source_count; number++)
        sizes[HZ_OWN_FRAME + number] = sources[number].size;
    hz_run *runs = malloc((2 * count + 1) * sizeof *runs);
    ptrdiff_t used = hz_resolve_repeats(runs, repeats, count, sizes, HZ_OWN_FRAME + source_count,
                                        (uint32_t)size);
    uint8_t *content = used < 0 ? NULL : malloc(size ? size : 1);
    for (uint32_t source = 0; content && source <= source_count; source++) {
        hz_source from = source == HZ_ZEROS ? (hz_source){0} : sources[source - HZ_OWN_FRAME];
        assert(hz_copy_runs(content, size, runs, (size_t)used, source, from.stored, from.size));
    }
    free(runs);
    return content;
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t input_size)
{
    /* The index is never cleared: what earlier inputs left are stale hints, which must be safe. */
    static hz_slot slots[HZ_TIERS][4096], found[SEGMENT_SIZE / HZ_ANCHOR_BLOCK];
    const hz_index index = {{{slots[0], 4095}, {slots[1], 4095}, {slots[2], 4095}}};
    static hz_anchor anchors[SEGMENT_SIZE / HZ_ANCHOR_BLOCK];
    static hz_vote votes[HZ_VOTES];
    static uint8_t content[SEGMENTS * SEGMENT_SIZE];
    size_t total = follow_recipe(content, input, input_size);
    hz_source sources[SEGMENTS + 1] = {{0}};
    uint32_t done = 0;
    for (; (size_t)done * SEGMENT_SIZE < total; done++) {
        const uint8_t *original = content + done * SEGMENT_SIZE;
        size_t size = hz_min(total - done * SEGMENT_SIZE, SEGMENT_SIZE), count;
        uint8_t *buffer = copy_of(original, size);
        hz_find_anchors(anchors, buffer, size);
        hz_look_up_anchors(found, votes, &index, anchors, hz_anchor_count(size));
        hz_repeat repeats[REPEAT_ROOM];
        hz_cutting job = {done, anchors, found, sources + 1, done, repeats, REPEAT_ROOM};
        size_t stored = hz_cut_repeats(buffer, size, &index, &job, &count);
        sources[0] = sources[done + 1] = (hz_source){done, (uint32_t)stored, copy_of(buffer, stored)};
        uint8_t *again = put_together(repeats, count, sources, done + 1, size);
        assert(again && memcmp(again, original, size) == 0);
        free(again);
        free(buffer);
    }
    if (done) {
        hz_repeat *claimed = copy_of(input, input_size);
        free(put_together(claimed, input_size / sizeof *claimed, sources, done, SEGMENT_SIZE));
        free(claimed);
    }
    while (done)
        free((void *)sources[done--].stored);
    return 0;
}

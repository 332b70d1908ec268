/* Gives each level its parser and its hash tables. */
#include "../frame_format.h"
#include "parse.h"

/* A finder is {bytes hashed, log2 of its slots, insert every, stride}. Up to level 3 a table takes
 * at most 512 KiB: a larger one, and the content that it points to, miss the second-level cache. */
static const hz_settings levels[HZ_TOP_LZ77_LEVEL] = {
    {&hz_fast_method, .tries = 2, .finders = {{7, 14, 1, 3}}},
    {&hz_fast_method, .tries = 2, .finders = {{6, 15, 1, 2}}},
    {&hz_fast_method, .tries = 5, .finders = {{6, 17, 1, 2}}},
    {&hz_lazy_method, .finders = {{5, 18, 2, 1}}},
    {&hz_lazy_method, .finders = {{5, 17, 2, 1}, {9, 19, 2, 1}}},
    {&hz_lazy_method, .finders = {{4, 16, 1, 1}, {6, 19, 2, 1}, {12, 19, 4, 1}}},
    {&hz_optimal_method, .good_length = 64,
     .finders = {{4, 18, 1, 1}, {7, 20, 1, 1}, {14, 20, 2, 1}}},
    {&hz_optimal_method, .good_length = 128,
     .finders = {{3, 16, 1, 1}, {5, 20, 1, 1}, {8, 22, 1, 1}, {12, 22, 2, 1}, {24, 21, 4, 1}}},
    {&hz_optimal_method, .good_length = 384,
     .finders = {{3, 18, 1, 1},
                 {4, 20, 1, 1},
                 {6, 22, 1, 1},
                 {8, 23, 1, 1},
                 {10, 23, 1, 1},
                 {13, 23, 2, 1},
                 {18, 22, 2, 1},
                 {32, 22, 4, 1}}},
};

hz_settings hz_level_settings(unsigned level, size_t content_size)
{
    hz_settings settings = levels[hz_min(level, HZ_TOP_LZ77_LEVEL) - 1];
    /* With a stride, fewer positions enter the table. */
    size_t useful_log =
        hz_log2((uint32_t)content_size | 255) + (settings.finders[0].stride > 1 ? 0 : 2);
    for (hz_finder *finder = settings.finders; finder < settings.finders + HZ_FINDERS_MAX; finder++)
        finder->slots_log = (uint8_t)hz_min(finder->slots_log, useful_log);
    /* Small content has few long matches, and its offsets are cheap enough for shorter ones. */
    if (settings.finders[0].stride == 2 && content_size <= 256 << 10)
        settings.finders[0].hashed = 5;
    return settings;
}

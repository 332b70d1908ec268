#include "frame.h"
#include "parse.h"

static const hz_settings levels[HZ_LEVEL_MAX] = {
    {&hz_fast_method, .table_log = 14, .effort = 0},
    {&hz_fast_method, .table_log = 15, .effort = 1},
    {&hz_fast_method, .table_log = 16, .effort = 2},
    {&hz_fast_method, .table_log = 18, .effort = 3},
    {&hz_fast_method, .table_log = 18, .effort = 3},
    {&hz_fast_method, .table_log = 18, .effort = 3},
    {&hz_fast_method, .table_log = 18, .effort = 3},
    {&hz_fast_method, .table_log = 18, .effort = 3},
    {&hz_fast_method, .table_log = 18, .effort = 3},
};

hz_settings hz_level_settings(unsigned level, size_t content_size)
{
    hz_settings settings = levels[level - 1];
    settings.window_log = hz_log2((uint32_t)(content_size - 1) | 255) + 1;
    settings.table_log = (unsigned)hz_min(settings.table_log, settings.window_log);
    return settings;
}

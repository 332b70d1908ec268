#include "frame.h"
#include "parse.h"

hz_settings hz_level_settings(unsigned level, size_t content_size)
{
    (void)level;
    hz_settings settings = {.method = &hz_fast_method, .table_log = 17};
    settings.window_log = hz_log2((uint32_t)content_size | 255) + 1;
    settings.table_log = (unsigned)hz_min(settings.table_log, settings.window_log);
    return settings;
}

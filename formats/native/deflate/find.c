/* Looks for signatures anywhere, and follows no container's structure. So it needs no sizes and no
 * seeking, and finds streams in damaged files and within stored members too. A false signature
 * costs nothing, as what follows it does not inflate. */
#include "find.h"

#define PAIR(first, second) ((first) | (second) << 8)
#define SIGNATURE_MAX 10 /* "stream", CR, LF and zlib's header; or the fixed part of gzip's */
#define ZIP_FIXED_SIZE 30
#define GZIP_FIXED_SIZE 10
#define GZIP_TEXT_MAX 1024 /* of a name or a comment */

enum { ZIP_ENCRYPTED = 1, ZIP_DEFLATED = 8 };
enum { GZIP_CRC = 2, GZIP_EXTRA = 4, GZIP_NAME = 8, GZIP_COMMENT = 16, GZIP_RESERVED = 0xE0 };
enum { ZLIB_DEFLATED = 8, ZLIB_DICTIONARY = 32 };

/* Each of these is given at least SIGNATURE_MAX bytes. It returns the size of the header, which is
 * above `size` if that is cut off, or 0 if there is none. */

static size_t zip_header(const uint8_t *bytes, size_t size, hz_deflate_hint *hint)
{
    static const uint8_t LEVELS[] = {6, 9, 2, 1};
    if (memcmp(bytes, "PK\3\4", 4) || bytes[6] & ZIP_ENCRYPTED ||
        hz_load16(bytes + 8) != ZIP_DEFLATED)
        return 0;
    hint->level = LEVELS[bytes[6] >> 1 & 3];
    if (size < ZIP_FIXED_SIZE)
        return ZIP_FIXED_SIZE;
    return (size_t)ZIP_FIXED_SIZE + hz_load16(bytes + 26) + hz_load16(bytes + 28);
}

static size_t gzip_header(const uint8_t *bytes, size_t size, hz_deflate_hint *hint)
{
    unsigned flags = bytes[3];
    if (memcmp(bytes, "\x1F\x8B\x08", 3) || flags & GZIP_RESERVED)
        return 0;
    hint->level = bytes[8] == 2 ? 9 : bytes[8] == 4 ? 1 : 6;
    size_t at = GZIP_FIXED_SIZE;
    if (flags & GZIP_EXTRA)
        at += 2 + (at + 2 <= size ? hz_load16(bytes + at) : 0u);
    for (unsigned text = GZIP_NAME; text <= GZIP_COMMENT; text *= 2) {
        if (!(flags & text) || at > size)
            continue;
        const uint8_t *zero = memchr(bytes + at, 0, hz_min(size - at, GZIP_TEXT_MAX));
        if (!zero)
            return size - at < GZIP_TEXT_MAX ? size + 1 : 0;
        at = (size_t)(zero - bytes) + 1;
    }
    return at + (flags & GZIP_CRC ? 2 : 0);
}

static size_t pdf_header(const uint8_t *bytes, hz_deflate_hint *hint)
{
    static const uint8_t LEVELS[] = {1, 5, 6, 9};
    if (memcmp(bytes, "stream", 6))
        return 0;
    size_t at = 6 + (bytes[6] == '\r');
    at += bytes[at] == '\n';
    unsigned method = bytes[at], flags = bytes[at + 1], window_bits = 8 + (method >> 4);
    if (at == 6 || (method & 15) != ZLIB_DEFLATED || window_bits > 15 || flags & ZLIB_DICTIONARY ||
        (method << 8 | flags) % 31)
        return 0;
    *hint = (hz_deflate_hint){LEVELS[flags >> 6], (uint8_t)hz_max(window_bits, 9)};
    return at + 2;
}

hz_deflate_wrapper hz_deflate_find(const uint8_t *data, size_t size, size_t from, size_t stop,
                                   bool is_last)
{
    size_t at = from, whole = size < SIGNATURE_MAX ? 0 : size - SIGNATURE_MAX + 1;
    for (size_t end = hz_min(stop, whole); at < end; at++) {
        unsigned pair = hz_load16(data + at);
        if (HZ_LIKELY(pair != PAIR('P', 'K') && pair != PAIR(0x1F, 0x8B) && pair != PAIR('s', 't')))
            continue;
        hz_deflate_hint hint = {.window_bits = 15};
        size_t header = data[at] == 'P'   ? zip_header(data + at, size - at, &hint)
                        : data[at] == 's' ? pdf_header(data + at, &hint)
                                          : gzip_header(data + at, size - at, &hint);
        if (!header || header > HZ_DEFLATE_WRAPPER_MAX)
            continue;
        if (header <= size - at)
            return (hz_deflate_wrapper){at, header, hint};
        if (!is_last && at)
            break;
    }
    return (hz_deflate_wrapper){.offset = is_last || !at ? stop : at};
}

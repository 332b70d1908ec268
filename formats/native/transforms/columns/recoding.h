/* Converts records between the form in which they were saved and the lines of bytes that columns
 * take. docs/format-columns.md ("Recoded columns") defines both directions. */
#ifndef HZ_COLUMNS_RECODING_H
#define HZ_COLUMNS_RECODING_H

#include "../../common.h"

typedef enum { HZ_BYTES, HZ_UTF16_LITTLE, HZ_UTF16_BIG, HZ_ENCODINGS } hz_encoding;

/* Exchanges the line feed and `line_end` everywhere. Doing it again undoes it. */
HZ_INLINE void hz_swap_line_ends(uint8_t *text, size_t size, uint8_t line_end)
{
    uint8_t both = line_end ^ '\n';
    for (size_t at = 0; both && at < size; at++)
        text[at] ^= ((text[at] == line_end) | (text[at] == '\n')) ? both : 0;
}

HZ_INLINE uint16_t hz_in_byte_order(uint16_t unit, hz_encoding encoding)
{
    return encoding == HZ_UTF16_BIG ? __builtin_bswap16(unit) : unit;
}

/* The bits of four units that are clear if all are ASCII. */
#define HZ_BEYOND_ASCII 0xFF80FF80FF80FF80u

/* Writes each 16-bit unit as UTF-8 would write that number, in up to three bytes. Returns the end.
 * Surrogates are not paired, so any units can be restored. */
static inline uint8_t *hz_narrow_units(uint8_t *out, const uint8_t *units, size_t count,
                                       hz_encoding encoding)
{
    for (const uint8_t *end = units + 2 * count; units < end; units += 2) {
        for (; end - units > 8; units += 8, out += 4) {
            uint64_t four = hz_load64(units);
            four = encoding == HZ_UTF16_BIG ? four >> 8 | four << 56 : four;
            if (four & HZ_BEYOND_ASCII)
                break;
            four |= four >> 8;
            hz_store32(out, (uint32_t)(four & 0xFFFF) | (uint32_t)(four >> 32) << 16);
        }
        uint16_t unit = hz_in_byte_order(hz_load16(units), encoding);
        if (unit < 0x80) {
            *out++ = (uint8_t)unit;
            continue;
        }
        if (unit >= 0x800)
            *out++ = (uint8_t)(0xE0 | unit >> 12);
        *out++ = (uint8_t)(unit >= 0x800 ? 0x80 | (unit >> 6 & 63) : 0xC0 | unit >> 6);
        *out++ = (uint8_t)(0x80 | (unit & 63));
    }
    return out;
}

/* The reverse. Returns false unless the text is whole sequences, exactly `count` of them. */
static inline bool hz_widen_units(uint8_t *out, size_t count, const uint8_t *text, size_t size,
                                  hz_encoding encoding)
{
    const uint8_t *end = text + size;
    for (; count > 0; count--, out += 2) {
        for (; count > 4 && end - text >= 4 && !(hz_load32(text) & 0x80808080); count -= 4) {
            uint64_t four = hz_load16(text) | (uint64_t)hz_load16(text + 2) << 32;
            four = (four | four << 8) & ~HZ_BEYOND_ASCII;
            hz_store64(out, encoding == HZ_UTF16_BIG ? four << 8 : four);
            text += 4;
            out += 8;
        }
        if (text == end)
            return false;
        uint32_t unit = *text++;
        size_t more = (size_t)(unit >= 0xC0) + (unit >= 0xE0);
        if ((unit & 0xC0) == 0x80 || unit >= 0xF0 || more > (size_t)(end - text))
            return false;
        for (unit &= more ? 0x1F : 0x7F; more > 0; more--, text++) {
            if ((*text & 0xC0) != 0x80)
                return false;
            unit = unit << 6 | (*text & 63);
        }
        hz_store16(out, hz_in_byte_order((uint16_t)unit, encoding));
    }
    return text == end;
}

/* How UTF-16 lies in some bytes. */
typedef struct {
    hz_encoding encoding;
    size_t lead; /* 1 if a byte comes before the first whole unit */
} hz_unit_layout;

/* Returns the layout in which most of `count` units are separators. It reads one byte more. Read in
 * the other byte order from the next byte on, ASCII looks the same, but not beside other text. */
static inline hz_unit_layout hz_guess_unit_layout(const uint8_t *bytes, size_t count)
{
    hz_unit_layout best = {HZ_UTF16_LITTLE, 0};
    size_t most = 0;
    for (size_t way = 0; way < 4; way++) {
        hz_unit_layout layout = {way % 2 ? HZ_UTF16_BIG : HZ_UTF16_LITTLE, way / 2};
        uint16_t separators = 0;
        for (size_t at = layout.lead; at < 2 * count; at += 2) {
            uint16_t unit = hz_in_byte_order(hz_load16(bytes + at), layout.encoding);
            separators += (unit == ',') | (unit == ';') | (unit == '\t') | (unit == '|') |
                          (unit == ' ') | (unit == '"') | (unit == '\n') | (unit == '\r');
        }
        if (separators > most) {
            most = separators;
            best = layout;
        }
    }
    return best;
}

#endif

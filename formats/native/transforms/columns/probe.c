/* Tells from a few lines whether they are records, and of which dialect. */
#include "probe.h"

#include "cut.h"
#include "recoding.h"

enum {
    PROBE_LINES = 16,
    PROBE_BYTES = 768,     /* a probe ends after so many, once it has three lines */
    SAMPLE_SIZE = 8 << 10, /* holds three records that span many lines, or need recoding */
};

#define DIALECT(name) (1u << HZ_DIALECT_##name)

/* Lines -------------------------------------------------------------------------------------- */

typedef struct {
    const uint8_t *start, *end;
} line;

HZ_INLINE bool is_digit(uint8_t byte) { return (uint8_t)(byte - '0') < 10; }

/* Returns the line without its indentation. At least one byte is left. */
static line unindent(line text)
{
    while (text.start + 1 < text.end && (*text.start == ' ' || *text.start == '\t'))
        text.start++;
    return text;
}

static bool is_json(line text)
{
    text = unindent(text);
    const uint8_t *last = text.end - 1;
    while (last > text.start && (*last == '\r' || *last == ','))
        last--;
    return last > text.start && ((*text.start == '{' && text.start[1] == '"' && *last == '}') ||
                                 (*text.start == '[' && *last == ']'));
}

/* Returns the size of a JSON key that starts the line, with its quotes and colon, or 0. */
static size_t key_size(line text)
{
    const uint8_t *key = unindent(text).start;
    const uint8_t *quote = *key == '"' ? memchr(key + 1, '"', (size_t)(text.end - key) - 1) : NULL;
    return quote && quote[1] == ':' ? (size_t)(quote + 2 - text.start) : 0;
}

/* Its first word is a decimal or hexadecimal number. */
static bool is_numbered(line text)
{
    const uint8_t *at = text.start;
    while (at < text.start + 4 && (uint8_t)(*at - 'A') < 6)
        at++;
    return at == text.start + 4 || is_digit(*at);
}

/* Its first word is a number that may be aligned to the right, as in a printed matrix. */
static bool is_numeric(line text)
{
    const uint8_t *at = text.start + __builtin_ctz(~hz_mask16(hz_load128(text.start) == ' '));
    return is_digit(at[*at == '-']) && text.end[-1] != ',';
}

/* It holds a time of day near its start. */
static bool is_timed(line text)
{
    uint64_t colons = 0, digits = 0;
    for (size_t at = 0; at < HZ_PROBE_SLACK; at += 16) {
        hz_bytes16 bytes = hz_load128(text.start + at);
        colons |= (uint64_t)hz_mask16(bytes == ':') << at;
        digits |= (uint64_t)hz_mask16((hz_bytes16)(bytes - '0') < 10) << at;
    }
    uint64_t times = digits << 1 & colons & digits >> 1 & digits >> 2 & colons >> 3;
    return times && __builtin_ctzll(times) < text.end - text.start;
}

/* Counts the delimiters outside of quotes. One that ends the line, as in code, does not count. Of
 * a long line it only says whether it is full of them. */
static uint32_t count_delimiters(line text, uint8_t delimiter)
{
    enum { COUNTED = 1024 };
    const uint8_t *last = text.end - 1 - (text.end[-1] == '\r');
    bool cut_short = last - text.start > COUNTED;
    last = cut_short ? text.start + COUNTED : last;
    uint32_t count = 0, quoted = 0;
    for (const uint8_t *at = text.start; at < last; at += 16) {
        hz_bytes16 bytes = hz_load128(at);
        uint32_t within = hz_mask16(bytes == '"');
        for (unsigned shift = 1; shift < 16; shift *= 2)
            within ^= within << shift;
        within ^= quoted;
        quoted = 0 - (within >> 15 & 1);
        uint32_t found = hz_mask16(bytes == delimiter) & ~within;
        for (found &= (1u << hz_min((size_t)(last - at), 16)) - 1; found; found &= found - 1)
            count++;
    }
    return cut_short ? count >= COUNTED / 32 : count;
}

/* Probes ------------------------------------------------------------------------------------- */

/* Nearly all lines have the delimiter, and most as often as the line before. */
static bool is_delimited(const line *lines, size_t count, uint8_t delimiter)
{
    size_t without = 0, changes = 0;
    for (uint32_t index = 0, last = 0; index < count; index++) {
        uint32_t found = count_delimiters(lines[index], delimiter);
        without += found == 0;
        changes += index > 0 && found && last && found != last;
        if (without * 4 > count || changes * 4 > count)
            return false;
        last = found;
    }
    return true;
}

/* Logs look delimited here and not there, so lines that may both be logs are alike. */
bool hz_are_alike(uint32_t dialects, uint32_t other)
{
    return dialects == other ||
           (dialects & other & DIALECT(MESSAGES) && !((dialects ^ other) & HZ_RECODING));
}

static uint32_t dialects_for(const line *lines, size_t count)
{
    size_t json = 0, timed = 0, numbered = 0, numeric = 0, indented = 0, marked_up = 0;
    for (const line *text = lines; text < lines + count; text++) {
        json += is_json(*text);
        timed += is_timed(*text);
        numbered += is_numbered(*text);
        numeric += is_numeric(*text);
        indented += *text->start == ' ' || *text->start == '\t';
        marked_up += *text->start == '<' || *text->start == '/' || *text->start == '#';
    }
    if (json * 4 >= count * 3)
        return DIALECT(JSON);
    uint32_t log_dialects = timed * 2 > count ? DIALECT(WORDS) | DIALECT(MESSAGES) : 0;
    if ((indented + marked_up) * 2 <= count) {
        if (is_delimited(lines, count, '\t'))
            return DIALECT(TABS) | DIALECT(ALIGNED) | log_dialects;
        if (is_delimited(lines, count, '|'))
            return DIALECT(BARS) | log_dialects;
        /* Commas between semicolons are decimal ones. */
        if (is_delimited(lines, count, ';'))
            return DIALECT(SEMICOLONS) | DIALECT(ANNOTATED) | log_dialects;
        if (is_delimited(lines, count, ','))
            return DIALECT(COMMAS) | log_dialects;
        if (is_delimited(lines, count, 1))
            return DIALECT(CTRL_A) | log_dialects;
    }
    if (log_dialects || hz_max(numbered, numeric) * 4 >= count * 3)
        return DIALECT(WORDS) | DIALECT(MESSAGES) | DIALECT(ALIGNED);
    if (numbered * 6 >= count && (numbered + indented) * 8 >= count * 7)
        return DIALECT(ALIGNED);
    /* Three lines of prose may have as many words by chance. */
    bool is_spaced =
        (indented + marked_up) * 8 <= count && count > 4 && is_delimited(lines, count, ' ');
    return is_spaced ? DIALECT(SPACES) : 0;
}

static const uint8_t *next_line(const uint8_t *at, const uint8_t *end)
{
    return hz_after_next('\n', at, end);
}

/* Whether the lines are records of indented JSON, with a key on each: one comes back regularly. */
static bool has_regular_keys(const line *lines, size_t count, const uint8_t *end)
{
    size_t keyed = 0;
    line first = {0};
    for (const line *text = lines + count; text-- > lines;)
        if (key_size(*text)) {
            keyed++;
            first = *text;
        }
    if (keyed * 2 < count)
        return false;
    size_t size = key_size(first), gap = 0, last_gap = 0;
    end = first.start + hz_min((size_t)(end - first.start), SAMPLE_SIZE);
    for (const uint8_t *at = first.start; (at = next_line(at, end)) && at + size <= end;) {
        gap++;
        if (memcmp(at, first.start, size) != 0)
            continue;
        if (last_gap)
            return gap == last_gap && gap > 2;
        last_gap = gap;
        gap = 0;
    }
    return false;
}

/* Whether 32 bytes have a control byte that no table has. */
HZ_INLINE bool looks_binary(const uint8_t *at)
{
    hz_bytes16 low = hz_load128(at), high = hz_load128(at + 16);
    return hz_mask16(((low < '\t') & (low != 1)) | ((high < '\t') & (high != 1)));
}

/* The dialects that suit the lines after `at`, or none. HZ_PROBE_SLACK bytes beyond `end` may be
 * read. */
static uint32_t probe_lines(const uint8_t *at, const uint8_t *end)
{
    if (end - at < 64 || looks_binary(at))
        return 0;
    line lines[PROBE_LINES];
    size_t count = 0;
    const uint8_t *start = next_line(at, end), *first = start, *next;
    for (; start && count < PROBE_LINES && (count < 3 || start - first < PROBE_BYTES);
         start = next) {
        next = next_line(start, end);
        if (next && next - start > 2)
            lines[count++] = (line){start, next - 1};
        else if (start - first > PROBE_BYTES)
            break;
    }
    if (count < 3)
        return 0;
    return has_regular_keys(lines, count, end) ? DIALECT(JSON) : dialects_for(lines, count);
}

/* Recoded records ---------------------------------------------------------------------------- */

/* Whether 64 bytes may be UTF-16: separators and digits leave zeros, at only odd or even places. */
static bool looks_like_utf16(const uint8_t *at)
{
    const uint64_t even = 0x5555555555555555;
    uint64_t zeros = 0, controls = 0;
    for (size_t done = 0; done < 64; done += 16) {
        hz_bytes16 bytes = hz_load128(at + done);
        zeros |= (uint64_t)hz_mask16(bytes == 0) << done;
        controls |= (uint64_t)hz_mask16((bytes < '\t') & (bytes != 1)) << done;
    }
    /* Beside a zero is ASCII, but for a byte of the unit before or after it. */
    return !(zeros & even && zeros & ~even) && __builtin_popcountll(zeros) >= 6 &&
           !(controls & zeros << 1 & zeros >> 1);
}

/* Whether an array has several elements here that end with `close`, and go on as the first does. */
static bool has_elements(const uint8_t *at, const uint8_t *end, uint8_t close, const char *opening)
{
    enum { ELEMENTS_MIN = 4 };
    const uint8_t *first = NULL;
    /* Objects must agree in the start of their first key. */
    size_t count = 0, size = strlen(opening), compared = close == '}' ? size + 3 : size;
    while (count < ELEMENTS_MIN && (at = hz_after_next(close, at, end))) {
        const uint8_t *next = at + 1 + (at[1] == ' ');
        if (*at != ',' || memcmp(next, opening, size) != 0)
            continue;
        first = first ? first : next;
        count += memcmp(next, first, compared) == 0;
    }
    return count == ELEMENTS_MIN;
}

/* Does what probe_lines does, for records that need recoding. The result has their hints. */
static uint32_t probe_recoded(const uint8_t *at, const uint8_t *end)
{
    if (end - at < 64)
        return 0;
    uint8_t text[SAMPLE_SIZE / 2 * 3 + HZ_PROBE_SLACK];
    size_t size = hz_min((size_t)(end - at), SAMPLE_SIZE);
    uint32_t hints = 0, dialects = 0;
    if (looks_like_utf16(at)) {
        hz_unit_layout layout = hz_guess_unit_layout(at, hz_min(size / 2, 256));
        size = (size_t)(hz_narrow_units(text, at + layout.lead, size / 2, layout.encoding) - text);
        at = text;
        memset(text + size, 0, HZ_PROBE_SLACK);
        hints = HZ_IN_UTF16;
        dialects = probe_lines(text, text + size);
    }
    if (dialects || looks_binary(at) || next_line(at, at + size / 2))
        return dialects ? hints | dialects : 0;
    if (has_elements(at, at + size, '}', "{\""))
        return hints | HZ_ENDS_WITH('}') | DIALECT(JSON);
    if (has_elements(at, at + size, ']', "["))
        return hints | HZ_ENDS_WITH(']') | DIALECT(JSON);
    if (!hz_after_next('\r', at, at + size))
        return 0;
    memmove(text, at, size);
    memset(text + size, 0, HZ_PROBE_SLACK);
    hz_swap_line_ends(text, size, '\r');
    dialects = probe_lines(text, text + size);
    return dialects ? hints | HZ_ENDS_WITH('\r') | dialects : 0;
}

uint32_t hz_probe(uint32_t like, const uint8_t *at, const uint8_t *end)
{
    return like & HZ_RECODING ? probe_recoded(at, end) : probe_lines(at, end);
}

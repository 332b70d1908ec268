/* Finds the ranges of records in a frame, by a look at a few lines here and there. It only has to
 * be cheap and to miss little: a trial decides whether a range is worth its columns. */
#include "columns.h"
#include "cut.h"

enum {
    PROBE_STEP = 32 << 10,
    PROBE_LINES = 16,
    PROBE_BYTES = 768, /* a probe ends after so many, once it has three lines */
    LONGEST_LINE = 32 << 10,
    LINE_START = 48, /* a log has its time within so many bytes */
    EDGE_PRECISION = 512,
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
    for (size_t at = 0; at < LINE_START; at += 16) {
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
static bool are_alike(uint32_t dialects, uint32_t other)
{
    return dialects == other || dialects & other & DIALECT(MESSAGES);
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

/* The start of the first line after `at`, or NULL. */
static const uint8_t *next_line(const uint8_t *at, const uint8_t *end)
{
    const uint8_t *found = memchr(at, '\n', hz_min((size_t)(end - at), LONGEST_LINE));
    return found ? found + 1 : NULL;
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

/* The dialects that suit the lines after `at`, or none. LINE_START bytes beyond `end` may be
 * read. */
static uint32_t probe(const uint8_t *at, const uint8_t *end)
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

/* Ranges ------------------------------------------------------------------------------------- */

/* Where the lines that suit `dialects` begin or end, between a place `inside` them and one that is
 * not. The result is the start of a line, or `outside`. */
static const uint8_t *find_edge(const uint8_t *inside, const uint8_t *outside, const uint8_t *end,
                                uint32_t dialects)
{
    while (inside - outside > EDGE_PRECISION || outside - inside > EDGE_PRECISION) {
        const uint8_t *middle = inside + (outside - inside) / 2;
        *(are_alike(probe(middle, end), dialects) ? &inside : &outside) = middle;
    }
    const uint8_t *edge = next_line(inside > outside ? inside : outside, end);
    return edge ? edge : outside;
}

/* The last probe of the range that begins at `at`. A probe that fails may only have met a comment
 * or some odd records, so it is repeated a little further on. */
static const uint8_t *last_alike(const uint8_t *at, const uint8_t *end, uint32_t dialects)
{
    enum { RETRY_STEP = 2 << 10, RETRIES = 5 };
    for (ptrdiff_t step = PROBE_STEP; step <= PROBE_STEP + RETRIES * RETRY_STEP && step < end - at;)
        if (are_alike(probe(at + step, end), dialects)) {
            at += step;
            step = PROBE_STEP;
        } else {
            step += RETRY_STEP;
        }
    return at;
}

/* How large a block of these lines may be, if their cells are to fit the encoder. */
static size_t block_size_max(const uint8_t *lines)
{
    enum { SAMPLE = 4096 };
    size_t marks = 1;
    for (const uint8_t *at = lines; at < lines + SAMPLE; at++)
        marks += ((*at <= ' ') & (at[1] > ' ')) | (*at == ',') | (*at == ';') | (*at == '|') |
                 (*at == '\t');
    return hz_min(HZ_COLUMNS_BLOCK_MAX, HZ_CELLS_MAX / 16 * 15 / marks * SAMPLE);
}

/* Lists content[start..end) as ranges of about one size, which begin with a line where they can. */
static size_t list_ranges(hz_range *ranges, size_t capacity, const uint8_t *content, size_t start,
                          size_t end, uint32_t dialects)
{
    size_t most = block_size_max(content + (start + end) / 2), count = 0;
    for (; count < capacity && start < end; start = ranges[count++].end) {
        size_t stop = start + (end - start) / ((end - start - 1) / most + 1), edge = stop;
        while (edge < end && edge > stop - LONGEST_LINE && content[edge - 1] != '\n')
            edge--;
        ranges[count] =
            (hz_range){.start = (uint32_t)start, .end = (uint32_t)edge, .hints = dialects};
    }
    return count;
}

size_t hz_find_records(hz_range *ranges, size_t capacity, const uint8_t *content, uint32_t start,
                       uint32_t end, unsigned level, void *workspace)
{
    /* Columns take twice the time of LZ77 at level 1, and that level is there to be fast. */
    if (level < 2 || end - start < HZ_RECORDS_MIN)
        return 0;
    const uint8_t *unclaimed = content + start, *stop = content + end - LINE_START;
    size_t count = 0;
    for (const uint8_t *at = unclaimed + PROBE_STEP / 4; stop - at > PROBE_STEP; at += PROBE_STEP) {
        uint32_t dialects = probe(at, stop);
        if (!dialects)
            continue;
        const uint8_t *last = last_alike(at, stop, dialects);
        if (last == at)
            continue;
        const uint8_t *first = at - unclaimed <= PROBE_STEP ? unclaimed : at - PROBE_STEP;
        if (first != unclaimed || !are_alike(probe(unclaimed + EDGE_PRECISION, stop), dialects))
            first = find_edge(at, first, stop, dialects);
        if (first == content && next_line(first, stop)) /* a frame may begin within a line */
            first = next_line(first, stop);
        const uint8_t *after = stop - last <= PROBE_STEP ? stop : last + PROBE_STEP;
        after = find_edge(last, after, stop, dialects);
        if (stop - after < PROBE_STEP / 2) /* a probe finds too few lines there */
            after = content + end;
        if (after - first >= (ptrdiff_t)HZ_RECORDS_MIN) {
            count += list_ranges(ranges + count, capacity - count, content,
                                 (size_t)(first - content), (size_t)(after - content), dialects);
            unclaimed = after;
        }
        if (stop - after <= PROBE_STEP)
            break;
        at = after - PROBE_STEP + PROBE_STEP / 4;
    }
    if (count > 0)
        hz_mark_copies(ranges, count, content, level, workspace);
    return count;
}

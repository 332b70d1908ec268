/* Goes through the anchors, grows each hint into the longest run of equal bytes, and cuts those
 * that are long enough out of the content, in place.
 *
 * content[0..stored) holds what is settled as stored. content[pending..) is untouched: its bytes up
 * to the next repeat will move down to `stored`. */
#include "index.h"

/* A cut costs a reference, takes context from LZ77, and splits the stored bytes for
 * every later copy. That pays only for long repeats, or for those that carry on an earlier one. */
enum {
    SHORTEST_NEAR = 8192, /* within the segment, where LZ77 has its chance too */
    SHORTEST_ZEROS = 1024,
    SHORTEST_FAR = 400,
    SHORTEST_AT_SAME_DISTANCE = 192,
    SHORTEST_SEQUEL = 16,
};

/* How many of the last sources are tried without a hint from the index. */
enum { RECENT = 2 };

/* And for how many bytes after the last repeat: each try costs a cache miss. */
enum { RECENT_REACH = 32 << 10 };

typedef struct {
    size_t start, size, offset;
    uint32_t source;
} match;

typedef struct {
    const hz_cutting *job;
    uint8_t *content;
    size_t size, stored, pending, count;
    int64_t diagonals[HZ_SOURCES_MAX]; /* of each source's last repeat */
    size_t ends[HZ_SOURCES_MAX];       /* where in the source that ended */
    uint32_t recent[RECENT];           /* listed sources, the last used first; or 0 */
    size_t near_distance;              /* of the last hint into the own frame */
} cutter;

static size_t equal_after(const uint8_t *a, const uint8_t *b, size_t limit)
{
    size_t size = 0;
    for (; size + 8 <= limit; size += 8) {
        uint64_t difference = hz_load64(a + size) ^ hz_load64(b + size);
        if (difference)
            return size + (size_t)__builtin_ctzll(difference) / 8;
        while (size >= 256 && size + 264 <= limit && memcmp(a + size + 8, b + size + 8, 256) == 0)
            size += 256;
    }
    while (size < limit && a[size] == b[size])
        size++;
    return size;
}

static size_t equal_before(const uint8_t *a, const uint8_t *b, size_t limit)
{
    size_t size = 0;
    while (size + 8 <= limit && hz_load64(a - size - 8) == hz_load64(b - size - 8))
        size += 8;
    while (size < limit && *(a - size - 1) == *(b - size - 1))
        size++;
    return size;
}

/* The match around content[position] = bytes[offset], of at most `longest` bytes. It is empty if
 * `offset` lies outside, as a stale hint may. */
static match grow(const cutter *c, size_t position, const uint8_t *bytes, size_t size,
                  size_t offset, size_t longest)
{
    if (offset >= size)
        return (match){0};
    const uint8_t *here = c->content + position, *there = bytes + offset;
    size_t room = hz_min(position - c->pending, offset);
    size_t before = equal_before(here, there, hz_min(room, longest));
    room = hz_min(c->size - position, size - offset);
    size_t after = equal_after(here, there, hz_min(room, longest - before));
    return (match){.start = position - before, .size = before + after, .offset = offset - before};
}

static match far_match(const cutter *c, size_t position, uint32_t source, size_t offset)
{
    const hz_source *listed = &c->job->listed[source - HZ_FIRST_LISTED];
    match found = grow(c, position, listed->stored, listed->size, offset, SIZE_MAX);
    found.source = source;
    return found;
}

/* `offset` is where the bytes will stand in the own frame. */
static match near_match(const cutter *c, size_t position, size_t offset)
{
    match found = {0};
    size_t waiting = position - c->pending;
    if (offset < c->stored) {
        found = grow(c, position, c->content, c->stored, offset, SIZE_MAX);
    } else if (offset - c->stored + SHORTEST_NEAR <= waiting) {
        /* No longer than its distance, it stays clear of its source, which is then stored whole. */
        size_t distance = waiting - (offset - c->stored);
        found = grow(c, position, c->content + c->pending, waiting, offset - c->stored, distance);
        found.offset += c->stored;
    }
    found.source = HZ_OWN_FRAME;
    return found;
}

static match zeros_at(const cutter *c, size_t position)
{
    const uint8_t *here = c->content + position;
    size_t after = 1 + equal_after(here, here + 1, c->size - position - 1);
    size_t before = equal_before(here, here + 1, position - c->pending);
    return (match){.start = position - before, .size = before + after, .source = HZ_ZEROS};
}

static void store_until(cutter *c, size_t position)
{
    if (c->stored != c->pending)
        memmove(c->content + c->stored, c->content + c->pending, position - c->pending);
    c->stored += position - c->pending;
    c->pending = position;
}

static void cut(cutter *c, match found)
{
    int64_t diagonal = found.source == HZ_ZEROS ? 0 : (int64_t)found.offset - (int64_t)found.start;
    int64_t shift = diagonal - c->diagonals[found.source];
    c->job->repeats[c->count++] = (hz_repeat){
        .gap = (uint32_t)(found.start - c->pending),
        .size = (uint32_t)found.size,
        .source = found.source,
        .shift = (uint32_t)(shift < 0 ? ~shift * 2 + 1 : shift * 2),
    };
    store_until(c, found.start);
    c->pending += found.size;
    c->diagonals[found.source] = diagonal;
    c->ends[found.source] = found.offset + found.size;
    if (found.source >= HZ_FIRST_LISTED) {
        size_t rank = 0;
        while (rank < RECENT - 1 && c->recent[rank] != found.source)
            rank++;
        memmove(c->recent + 1, c->recent, rank * sizeof *c->recent);
        c->recent[0] = found.source;
    }
}

static void keep_longer(match *best, match other, size_t shortest)
{
    if (other.size >= shortest && other.size > best->size)
        *best = other;
}

/* A source had its own repeats cut out, so a copy of its content goes back and forth between
 * frames, and takes up each where it left off. Such parts may be too short to hold an anchor. */
static match sequel(const cutter *c)
{
    match best = {0};
    for (const uint32_t *source = c->recent; source < c->recent + RECENT && *source; source++)
        keep_longer(&best, far_match(c, c->pending, *source, c->ends[*source]), SHORTEST_SEQUEL);
    return best;
}

static match best_at(const cutter *c, size_t position, hz_slot earlier, hz_slot own)
{
    match best = {0};
    /* Where bytes were only overwritten, the copy goes on at the same distance. */
    size_t tries = position - c->pending < RECENT_REACH ? RECENT : 0;
    for (const uint32_t *source = c->recent; source < c->recent + tries && *source; source++) {
        size_t offset = (size_t)((int64_t)position + c->diagonals[*source]);
        keep_longer(&best, far_match(c, position, *source, offset), SHORTEST_AT_SAME_DISTANCE);
    }
    for (uint32_t number = 0; earlier && number < c->job->listed_count; number++) {
        if (c->job->listed[number].segment == hz_slot_segment(earlier)) {
            match found = far_match(c, position, HZ_FIRST_LISTED + number, hz_slot_offset(earlier));
            keep_longer(&best, found, SHORTEST_FAR);
        }
    }
    if (own)
        keep_longer(&best, near_match(c, position, hz_slot_offset(own)), SHORTEST_NEAR);
    return best;
}

/* Returns the repeat at an anchor. Where there is none, later ones may find these bytes. */
static match take_anchor(cutter *c, const hz_index *index, size_t number, size_t position)
{
    hz_anchor anchor = c->job->anchors[number];
    match found = {0};
    if (anchor < HZ_ANCHOR_BLOCK && c->content[position] == 0) { /* the fingerprint of zeros is 0 */
        match zeros = zeros_at(c, position);
        keep_longer(&found, zeros, SHORTEST_ZEROS);
        return found;
    }
    hz_slot own = *hz_slot_of(index, anchor, 0);
    bool is_own = hz_slot_is_for(own, anchor) && hz_slot_segment(own) == c->job->segment;
    if (is_own) {
        /* Most such hints lead to short runs, and each try costs a cache miss. A run that is long
         * enough has many anchors, so it is tried only once two in a row agree. */
        size_t distance = c->stored + position - c->pending - hz_slot_offset(own);
        is_own = distance == c->near_distance;
        c->near_distance = distance;
    }
    found = best_at(c, position, c->job->found[number], is_own ? own : 0);
    if (!found.size)
        hz_index_anchor(index, anchor, c->job->segment, c->stored + position - c->pending);
    return found;
}

size_t hz_cut_repeats(uint8_t *content, size_t content_size, const hz_index *index,
                      const hz_cutting *job, size_t *repeat_count)
{
    cutter c = {.job = job, .content = content, .size = content_size};
    size_t count = hz_anchor_count(content_size);
    for (size_t number = 0; number < count && c.count < job->repeat_room; number++) {
        hz_fetch_slot_ahead(index, job->anchors, number, count);
        size_t position = number * HZ_ANCHOR_BLOCK + job->anchors[number] % HZ_ANCHOR_BLOCK;
        if (position < c.pending)
            continue;
        match found = take_anchor(&c, index, number, position);
        for (; found.size && c.count < job->repeat_room; found = sequel(&c))
            cut(&c, found);
    }
    store_until(&c, content_size);
    *repeat_count = c.count;
    return c.stored;
}

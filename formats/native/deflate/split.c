/* Cuts a file into parts whose recoded form fits a given room.
 *
 * A part that ends within a stream ends before the byte in which the next token begins. The next
 * part skips that byte's first bits, so the token that spans the cut is inflated in neither. */
#include "deflate.h"
#include "find.h"

/* A smaller step of inflating might hold neither a block's header nor a match. */
#define STEP_MIN 1024
/* A stream that would be cut after less content than this is left whole for the next part. */
#define SLICE_MIN (64 << 10)
/* A file is a bomb where it inflates to more than this ratio, and the allowance on top. */
#define BOMB_RATIO 128
#define BOMB_ALLOWANCE (4 << 20)
/* A smaller stream gains from its neighbours even if it has not shrunk on its own. */
#define SMALL_STREAM 256
#define CONTENT_MIN 16

typedef struct {
    hz_deflate_splitter *splitter;
    hz_deflate_cut *cut;
    const uint8_t *data;
    size_t size, room;
    bool is_last;
} job;

void hz_deflate_init_splitter(hz_deflate_splitter *splitter)
{
    splitter->taken = splitter->inflated = 0;
    splitter->is_in_stream = false;
}

/* The most that a span adds to the part, whether it is recoded or stays as it is. */
static size_t span_bound(const hz_deflate_cut *cut, const hz_deflate_span *span)
{
    size_t window = span->is_resumed ? cut->window_size : 0;
    return hz_max(span->size, window + span->content_size + hz_deflate_recipe_limit(span));
}

static bool is_compressible(const hz_deflate_span *span)
{
    return span->content_size >= CONTENT_MIN &&
           (span->size < SMALL_STREAM || span->content_size > span->size + span->size / 16);
}

static void take_plain(hz_deflate_cut *cut, size_t end)
{
    cut->bound += end - cut->size;
    cut->size = end;
}

static void take_span(hz_deflate_cut *cut, const hz_deflate_span *span)
{
    if (span->size && is_compressible(span)) {
        cut->spans[cut->span_count++] = *span;
        cut->bound += span_bound(cut, span);
        cut->size += span->size;
    } else {
        take_plain(cut, span->start + span->size);
    }
}

/* Counts inflated bytes, and says whether they are too many for the first `offset` of the data. */
static bool is_bomb(hz_deflate_splitter *splitter, size_t added, size_t offset)
{
    uint64_t allowed = BOMB_ALLOWANCE + BOMB_RATIO * (splitter->taken + offset);
    splitter->inflated += added;
    if (splitter->inflated <= allowed)
        return false;
    splitter->inflated = allowed; /* so that the streams after it are judged on their own */
    return true;
}

/* Inflates the stream at the end of the part, until it ends or the room or the data do. */
static hz_deflate_span measure_span(const job *work, bool is_resumed)
{
    hz_deflate_splitter *splitter = work->splitter;
    const hz_deflate_cut *cut = work->cut;
    hz_deflate_span span = {(uint32_t)cut->size, 0, 0, splitter->hint, is_resumed};
    hz_deflate_reader in = {work->data + span.start, 0, splitter->skipped_bits};
    size_t available = work->size - span.start;
    for (;;) {
        /* A step of this many bytes in and out adds less than twice as many to the bound. */
        size_t added, step = (work->room - cut->bound - span_bound(cut, &span)) / 2;
        if (step < STEP_MIN)
            break;
        in.size = hz_min(available, span.size + step);
        hz_deflate_outcome outcome = hz_deflate_inflate_more(&splitter->sliding, &in, step, &added);
        span.content_size += (uint32_t)added;
        span.size = (uint32_t)(in.position / 8);
        if (is_bomb(splitter, added, span.start + span.size)) {
            span.content_size = 0;
            outcome = HZ_DEFLATE_INVALID;
        }
        bool is_starved = outcome == HZ_DEFLATE_NEEDS_INPUT && in.size == available;
        /* To wait for more data without having taken a byte would be no progress. */
        if (outcome == HZ_DEFLATE_DONE || outcome == HZ_DEFLATE_INVALID ||
            (is_starved && (work->is_last || span.start + span.size == 0)))
            splitter->is_in_stream = false;
        if (is_starved || !splitter->is_in_stream)
            break;
    }
    splitter->skipped_bits = in.position % 8;
    span.size += !splitter->is_in_stream && splitter->skipped_bits;
    return span;
}

/* Takes the bytes up to the next stream, and that stream. Says whether the part can go on. */
static bool take_next_stream(const job *work)
{
    hz_deflate_splitter *splitter = work->splitter;
    hz_deflate_cut *cut = work->cut;
    size_t stop = hz_min(work->size, cut->size + (work->room - cut->bound));
    hz_deflate_wrapper found =
        hz_deflate_find(work->data, work->size, cut->size, stop, work->is_last);
    take_plain(cut, found.offset);
    if (!found.size || cut->span_count == HZ_DEFLATE_SPANS_MAX ||
        cut->bound + found.size + 4 * STEP_MIN > work->room)
        return false;
    take_plain(cut, found.offset + found.size);
    hz_deflate_start_inflater(&splitter->sliding.inflater, NULL, false);
    splitter->sliding.filled = splitter->skipped_bits = 0;
    splitter->hint = found.hint;
    splitter->is_in_stream = true;
    hz_deflate_span span = measure_span(work, false);
    if (splitter->is_in_stream && cut->span_count && span.content_size < SLICE_MIN) {
        splitter->is_in_stream = false;
        cut->size -= found.size;
        cut->bound -= found.size;
        return false;
    }
    take_span(cut, &span);
    return !splitter->is_in_stream;
}

void hz_deflate_split(hz_deflate_splitter *splitter, hz_deflate_cut *cut, const uint8_t *data,
                      size_t size, size_t room, bool is_last)
{
    room = hz_min(hz_max(room, HZ_DEFLATE_ROOM_MIN), HZ_DEFLATE_ROOM_MAX);
    job work = {splitter, cut, data, size, room, is_last};
    *cut = (hz_deflate_cut){.bound = HZ_DEFLATE_PART_OVERHEAD};
    uint8_t *window = (uint8_t *)(cut->spans + HZ_DEFLATE_SPANS_MAX);
    if (splitter->is_in_stream && size) {
        const hz_deflate_sliding_inflater *sliding = &splitter->sliding;
        cut->place = sliding->inflater.place;
        cut->skipped_bits = splitter->skipped_bits;
        cut->window_size = (uint32_t)hz_min(sliding->filled, HZ_DEFLATE_WINDOW);
        memcpy(window, sliding->buffer + sliding->filled - cut->window_size, cut->window_size);
        hz_deflate_span span = measure_span(&work, true);
        take_span(cut, &span);
    }
    while (!splitter->is_in_stream && take_next_stream(&work))
        continue;
    memmove(cut->spans + cut->span_count, window, cut->window_size);
    splitter->taken += cut->size;
}

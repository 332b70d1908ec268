/* Parses optimally, for the top levels. It finds the cheapest way through a chunk, with each
 * literal and match at the price of its codes.
 *
 * That takes the nearest match of every length, at every position. A hash table of n bytes gives
 * the nearest of length n or more, so a ladder of such tables gives nearly all of them. Unlike
 * the steps down a tree, the look-ups do not wait for each other. */
#include "prices.h"

enum {
    GOOD_LENGTH_MAX = 512,
    NODES = HZ_CHUNK_SIZE + GOOD_LENGTH_MAX + 1,
    PREFETCH_AHEAD = 24,
    TYPICAL_BYTE_PRICE = 2,
    LONG_RUN = 24,
    FIRST_CHUNK_PASSES = 3,
    UNREACHED = INT32_MAX / 2,
};

typedef struct {
    uint32_t length, offset;
} option;

/* The cheapest way found to a position. */
typedef struct {
    int32_t price; /* includes what the current run of literals will cost */
    option step;   /* the match that ends here, or a length of 0 after a literal */
    uint32_t run;
    hz_recent recent;
} node;

typedef struct {
    hz_batch batch;
    hz_usage usage;
    hz_prices prices;
    node nodes[NODES];
    option options[HZ_CHUNK_SIZE][2 * HZ_FINDERS_MAX]; /* by position, longer and longer */
    uint8_t option_counts[HZ_CHUNK_SIZE];
} optimal_state;

/* Finding the options ------------------------------------------------------------------------ */

/* Keeps a position's options in order, without any that is both shorter and further than another.
 * Each finder adds at most two, which is what a position holds. */
HZ_INLINE void add_option(option *options, uint8_t *count, option found)
{
    size_t used = *count;
    if (found.length <= (used ? options[used - 1].length : 2))
        return;
    while (used && options[used - 1].offset >= found.offset)
        used--;
    options[used] = found;
    *count = (uint8_t)(used + 1);
}

/* Measures a batch's candidates from the last to the first. Each is carried back for as long as
 * it goes on matching and is the longer. */
HZ_INLINE void add_batch(const hz_parser *parser, size_t first, size_t count, hz_variant_id variant)
{
    optimal_state *state = parser->state;
    const uint8_t *bytes = parser->content + parser->position + first,
                  *end = parser->content + parser->size;
    const int32_t *distances = state->batch.distances;
    uint32_t limit = parser->settings.good_length;
    option carried = {0, 1};
    for (size_t index = count - hz_min(count, PREFETCH_AHEAD); index < count; index++)
        __builtin_prefetch(bytes + index + distances[index]);
    for (size_t index = count; index-- > 0;) {
        const uint8_t *here = bytes + index;
        size_t ahead = index - hz_min(index, PREFETCH_AHEAD);
        __builtin_prefetch(bytes + ahead + distances[ahead]);
        bool goes_on =
            carried.offset <= here - parser->content && *here == *(here - carried.offset);
        carried.length = goes_on ? (uint32_t)hz_min(carried.length + 1, limit) : 0;
        option own = {0, (uint32_t)-distances[index]};
        own.length =
            (uint32_t)hz_trailing_ones(hz_equal_mask(here, here - own.offset, variant), variant);
        if (own.length == 32 && own.offset != carried.offset)
            own.length = hz_match_length(here, here + hz_min(limit, (size_t)(end - here)),
                                         own.offset, variant);
        if (own.length >= carried.length)
            carried = own;
        else
            add_option(state->options[first + index], &state->option_counts[first + index], own);
        add_option(state->options[first + index], &state->option_counts[first + index], carried);
    }
}

HZ_INLINE void find_options(const hz_parser *parser, size_t size, hz_variant_id variant)
{
    optimal_state *state = parser->state;
    memset(state->option_counts, 0, size);
    for (size_t rung = 0; rung < parser->finder_count; rung++) {
        for (size_t first = 0; first < size; first += HZ_SHORT_BATCH_PROBES) {
            size_t count = hz_min(size - first, HZ_SHORT_BATCH_PROBES);
            hz_find_candidates(&state->batch, parser->tables[rung], parser->settings.finders[rung],
                               parser->content, parser->position + (uint32_t)first,
                               count + -count % HZ_PROBE_GROUP);
            add_batch(parser, first, count, variant);
        }
    }
}

/* Finding the cheapest way ------------------------------------------------------------------- */

/* Offers the match at each length from `shortest` on. `price` is all but its command and length.
 * The match is shorter than `good_length`, and NODES has space for that beyond the chunk. */
HZ_INLINE void offer_match(node *from, const hz_prices *prices, int32_t price, unsigned choice,
                           uint32_t shortest, option match)
{
    for (uint32_t length = shortest; length <= match.length; length++) {
        int32_t rest = (int32_t)length - HZ_MIN_MATCH - HZ_LONG_MATCH_CODE;
        int32_t total =
            price + (prices->symbols[HZ_COMMANDS][hz_command(from->run, length, choice)] +
                     hz_rest_price(prices, HZ_MATCH_LENGTHS, rest));
        if (total < from[length].price) {
            from[length].price = total;
            from[length].step = (option){length, match.offset};
        }
    }
}

HZ_INLINE void offer_literal(node *from, const hz_prices *prices, uint8_t literal)
{
    int32_t total =
        from->price + (prices->symbols[HZ_LITERALS][literal] + hz_run_price(prices, from->run + 1) -
                       hz_run_price(prices, from->run));
    if (total <= from[1].price)
        from[1] = (node){total, {0, 0}, from->run + 1, from->recent};
}

/* Completes a node that a match reached, now that nothing cheaper can. */
HZ_INLINE void settle(node *at)
{
    if (at->step.length == 0)
        return;
    at->run = 0;
    at->recent = (at - at->step.length)->recent;
    hz_use_offset(&at->recent, hz_offset_choice(&at->recent, at->step.offset), at->step.offset);
}

/* Offers every match from a node. Returns the first of good length, or one of length 0. */
HZ_INLINE option offer_matches(const hz_parser *parser, size_t index, hz_variant_id variant)
{
    optimal_state *state = parser->state;
    const hz_prices *prices = &state->prices;
    const uint8_t *here = parser->content + parser->position + index;
    const uint8_t *end =
        here + hz_min(parser->settings.good_length, parser->size - parser->position - index);
    node *from = &state->nodes[index];
    int32_t price = from->price + prices->literal_codes[0];
    /* A match in a long run is likely followed by another, whose length has to be paid as well. */
    if (from->run >= LONG_RUN)
        price += hz_run_price(prices, from->run);
    uint32_t covered = HZ_MIN_MATCH - 1;
    for (unsigned choice = 0; choice < HZ_RECENT_OFFSETS; choice++) {
        option match = {0, from->recent.offsets[choice]};
        /* A recent offset stays within the content: it did at an earlier place, or is tiny. */
        if (hz_load16(here) != hz_load16(here - match.offset))
            continue;
        match.length = hz_match_length(here, end, match.offset, variant);
        if (match.length >= parser->settings.good_length)
            return match;
        offer_match(from, prices, price, choice, covered + 1, match);
        covered = (uint32_t)hz_max(covered, match.length);
    }
    for (size_t rank = 0; rank < state->option_counts[index]; rank++) {
        option match = state->options[index][rank];
        if (match.length >= parser->settings.good_length)
            return match;
        if (match.length <= covered)
            continue;
        offer_match(from, prices, price + hz_offset_price(prices, match.offset), HZ_NEW_OFFSET,
                    covered + 1, match);
        covered = match.length;
    }
    return (option){0, 0};
}

/* Of the nodes from the chunk's end on, the best to stop at. */
static size_t choose_last_node(const node *nodes, size_t size, size_t good_length)
{
    size_t best = size;
    for (size_t index = size + 1; index < size + good_length; index++)
        if (nodes[index].price - (int32_t)(index - best) * TYPICAL_BYTE_PRICE < nodes[best].price)
            best = index;
    return best;
}

/* Prices the nodes, and returns the last. A match that leads from there far beyond the chunk
 * is left in `beyond`. */
HZ_INLINE size_t find_way(const hz_parser *parser, size_t size, uint32_t run, option *beyond,
                          hz_variant_id variant)
{
    optimal_state *state = parser->state;
    const uint8_t *bytes = parser->content + parser->position;
    node *nodes = state->nodes;
    for (size_t index = 1; index < size + parser->settings.good_length; index++)
        nodes[index].price = UNREACHED;
    nodes[0] = (node){0, {0, 0}, run, parser->recent};
    *beyond = (option){0, 0};
    for (size_t index = 0; index < size; index++) {
        settle(&nodes[index]);
        offer_literal(&nodes[index], &state->prices, bytes[index]);
        option good = offer_matches(parser, index, variant);
        if (good.length == 0)
            continue;
        good.length =
            hz_match_length(bytes + index, parser->content + parser->size, good.offset, variant);
        if (index + good.length >= size) {
            *beyond = good;
            return index;
        }
        /* Nothing that was offered reaches as far, so any price will do. */
        nodes[index + good.length] = (node){.price = nodes[index].price, .step = good};
        index += good.length - 1;
    }
    return choose_last_node(nodes, size, parser->settings.good_length);
}

/* Lists the matches on the way to node `last`, and then `beyond`. Returns how many there are. */
static size_t list_matches(hz_matches *matches, const node *nodes, size_t last, option beyond,
                           uint32_t position)
{
    size_t count = 0;
    for (size_t index = last; index > 0; index -= hz_max(nodes[index].step.length, 1))
        count += nodes[index].step.length > 0;
    for (size_t index = last, slot = count; slot > 0; index -= hz_max(nodes[index].step.length, 1))
        if (nodes[index].step.length > 0)
            hz_set_match(matches, slot--, position + index - nodes[index].step.length,
                         position + index, nodes[index].step.offset);
    if (beyond.length > 0)
        hz_set_match(matches, ++count, position + last, position + last + beyond.length,
                     beyond.offset);
    return count;
}

HZ_INLINE size_t parse_chunk(hz_parser *parser, hz_matches *matches, uint32_t until,
                             hz_variant_id variant)
{
    optimal_state *state = parser->state;
    size_t size = until - parser->position, count = 0;
    uint32_t start = matches->ends[0];
    if (parser->first_chunk)
        hz_guess_usage(&state->usage, parser->content + start, parser->size - start);
    find_options(parser, size, variant);
    hz_age_usage(&state->usage);
    hz_usage usage = state->usage;
    /* Prices come from the chunks before. The first has only a guess, and refines it. */
    for (unsigned passes = parser->first_chunk ? FIRST_CHUNK_PASSES : 1; passes > 0; passes--) {
        hz_set_prices(&state->prices, &usage);
        option beyond;
        size_t last = find_way(parser, size, parser->position - start, &beyond, variant);
        count = list_matches(matches, state->nodes, last, beyond, parser->position);
        until = parser->position + (uint32_t)last + beyond.length;
        usage = state->usage;
        hz_count_usage(&usage, parser->content, matches, count, parser->position, until,
                       parser->recent);
    }
    state->usage = usage;
    for (size_t index = 1; index <= count; index++)
        hz_use_offset(&parser->recent, hz_offset_choice(&parser->recent, matches->offsets[index]),
                      matches->offsets[index]);
    parser->position = until;
    return count;
}

static size_t parse_optimal(hz_parser *parser, hz_matches *matches, uint32_t until)
{
    return parse_chunk(parser, matches, until, HZ_PORTABLE);
}

static HZ_FOR_AVX2 size_t parse_optimal_avx2(hz_parser *parser, hz_matches *matches, uint32_t until)
{
    return parse_chunk(parser, matches, until, HZ_AVX2);
}

const hz_method hz_optimal_method = {sizeof(optimal_state), parse_optimal, parse_optimal_avx2};

/* Counts the symbols that the optimal parser has chosen, and prices the next ones by them. */
#include "prices.h"

/* A symbol counts this much, so that ageing leaves something of a rare one. */
enum { WEIGHT = 8 };

void hz_guess_usage(hz_usage *usage, const uint8_t *content, size_t size)
{
    memset(usage, 0, sizeof *usage);
    hz_histogram(usage->counts[HZ_LITERALS], content, hz_min(size, HZ_CHUNK_SIZE));
    for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol++) {
        usage->counts[HZ_COMMANDS][symbol] =
            symbol >> HZ_CHOICE_SHIFT == HZ_NEW_OFFSET ? 4 * WEIGHT : WEIGHT;
        usage->counts[HZ_OFFSETS][symbol] = symbol < 128 ? WEIGHT : 0;
        usage->counts[HZ_LITERAL_LENGTHS][symbol] = 64 * WEIGHT / (symbol + 1);
        usage->counts[HZ_MATCH_LENGTHS][symbol] = 64 * WEIGHT / (symbol + 4);
        usage->counts[HZ_LOW_OFFSET_BITS][symbol] = symbol < 8 ? 64 * WEIGHT : 0;
    }
}

static void count_literals(hz_usage *usage, const uint8_t *content, uint32_t start, uint32_t end)
{
    for (; start < end; start++)
        usage->counts[HZ_LITERALS][content[start]] += WEIGHT;
}

static void count_rest(hz_usage *usage, hz_stream_id id, int32_t rest)
{
    if (rest >= 0)
        usage->counts[id][hz_min((size_t)rest, HZ_ESCAPE)] += WEIGHT;
}

void hz_count_usage(hz_usage *usage, const uint8_t *content, const hz_matches *matches,
                    size_t count, uint32_t start, uint32_t end, hz_recent recent)
{
    for (size_t index = 1; index <= count; index++) {
        uint32_t run = matches->starts[index] - matches->ends[index - 1];
        uint32_t length = matches->ends[index] - matches->starts[index];
        uint32_t offset = matches->offsets[index];
        unsigned choice = hz_offset_choice(&recent, offset);
        hz_use_offset(&recent, choice, offset);
        count_literals(usage, content, start, matches->starts[index]);
        start = matches->ends[index];
        usage->counts[HZ_COMMANDS][hz_command(run, length, choice)] += WEIGHT;
        count_rest(usage, HZ_LITERAL_LENGTHS, (int32_t)run - HZ_LONG_LITERAL_CODE);
        count_rest(usage, HZ_MATCH_LENGTHS, (int32_t)length - HZ_MIN_MATCH - HZ_LONG_MATCH_CODE);
        if (choice == HZ_NEW_OFFSET) {
            usage->counts[HZ_OFFSETS][hz_offset_symbol(offset, 0)] += WEIGHT;
            usage->counts[HZ_LOW_OFFSET_BITS][offset % 8] += WEIGHT;
        }
    }
    count_literals(usage, content, start, end);
}

void hz_age_usage(hz_usage *usage)
{
    for (unsigned id = 0; id < HZ_ALPHABETS; id++)
        for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol++)
            usage->counts[id][symbol] -= usage->counts[id][symbol] / 8;
}

/* Every symbol counts a little, so that a new one has a price too. */
static void price_alphabet(int32_t *prices, const uint32_t *counts, size_t symbols)
{
    uint32_t padded[HZ_SYMBOLS] = {0};
    for (size_t symbol = 0; symbol < symbols; symbol++)
        padded[symbol] = counts[symbol] + 2;
    uint8_t lengths[HZ_SYMBOLS];
    hz_code_lengths(lengths, padded, HZ_MAX_CODE_LENGTH);
    for (size_t symbol = 0; symbol < symbols; symbol++)
        prices[symbol] = lengths[symbol];
}

void hz_set_prices(hz_prices *prices, const hz_usage *usage)
{
    for (unsigned id = 0; id < HZ_ALPHABETS; id++)
        price_alphabet(prices->symbols[id], usage->counts[id],
                       id == HZ_LOW_OFFSET_BITS ? 8 : HZ_SYMBOLS);
    uint32_t code_counts[HZ_LONG_LITERAL_CODE + 1] = {0};
    for (unsigned command = 0; command < HZ_SYMBOLS; command++)
        code_counts[command & HZ_LONG_LITERAL_CODE] += usage->counts[HZ_COMMANDS][command];
    price_alphabet(prices->literal_codes, code_counts, HZ_LONG_LITERAL_CODE + 1);
    for (unsigned symbol = 0; symbol < HZ_SYMBOLS; symbol++) {
        prices->symbols[HZ_COMMANDS][symbol] -=
            prices->literal_codes[symbol & HZ_LONG_LITERAL_CODE];
    }
    /* An escape takes a byte, and that of a run often two. */
    prices->symbols[HZ_MATCH_LENGTHS][HZ_ESCAPE] += 8;
    prices->symbols[HZ_LITERAL_LENGTHS][HZ_ESCAPE] += 12;
}

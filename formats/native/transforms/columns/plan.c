/* Chooses how each column is stored, by estimates from samples of it. Costs are in bits. */
#include "../../huffman/entropy.h"
#include "values.h"

enum {
    TEXT_BYTE_COST = 4, /* after LZ77 */
    FORM_SAMPLE = 96,   /* values, in three stretches */
    GUESS_SAMPLE = 2048,
    KEYS_TRIED = 8,
    KEYED_MIN = 256, /* fewer cells have no time to learn from a key */
};

/* Of the integers from `first` on. */
static uint64_t list_cost(const hz_list *list, size_t first)
{
    if (first >= list->count)
        return 0;
    uint32_t counts[HZ_SYMBOLS];
    hz_histogram(counts, list->heads + first, list->count - first);
    uint64_t tails_size = 0;
    for (unsigned head = hz_first_head[1]; head < HZ_SYMBOLS && list->tails_size; head++)
        tails_size += counts[head] * hz_tail_size((uint8_t)head);
    return hz_entropy(counts, HZ_SYMBOLS) / HZ_BIT + 8 * tails_size;
}

/* Forms -------------------------------------------------------------------------------------- */

typedef struct {
    uint8_t mode;
    uint64_t cost;
} choice;

/* The form of number that half of the values have, or HZ_TEXT. */
static hz_form likely_number_form(const uint8_t *content, const hz_span *values, size_t count)
{
    size_t numbers = 0, upper = 0, lower = 0;
    for (const hz_span *value = values; value < values + count; value++) {
        hz_bytes16 bytes = hz_load128(content + value->start);
        uint32_t within = (1u << hz_min(value->size, 16)) - 1;
        uint32_t digits = hz_mask16((hz_bytes16)(bytes - '0') < 10) & within;
        uint32_t uppers = hz_mask16((hz_bytes16)(bytes - 'A') < 6) & within;
        uint32_t lowers = hz_mask16((hz_bytes16)(bytes - 'a') < 6) & within;
        uint32_t letters = hz_mask16((hz_bytes16)((bytes | 32) - 'a') < 26) & within;
        uint32_t beside = digits << 1 | digits >> 1;
        letters &= ~7u; /* a number may follow 0x or U+, and a quote */
        numbers += digits != 0;
        upper += (uppers & beside) && !(letters & ~uppers);
        lower += (lowers & beside) && !(letters & ~lowers);
    }
    if (numbers * 2 < count)
        return HZ_TEXT;
    if (hz_max(upper, lower) * 8 <= count)
        return HZ_DECIMAL;
    return upper >= lower ? HZ_UPPER_HEX : HZ_LOWER_HEX;
}

static choice choose_form(hz_columns *columns, const hz_span *values, size_t count)
{
    hz_span sample[FORM_SAMPLE];
    size_t taken = hz_min(count, FORM_SAMPLE), stretch = FORM_SAMPLE / 3;
    for (size_t index = 0; index < taken; index++)
        sample[index] = values[index + (count - taken) * (2 * (index / stretch) + 1) / 6];

    hz_form number = likely_number_form(columns->content, sample, taken);
    const uint8_t modes[] = {HZ_TEXT, HZ_PREFIXED_TEXT, number, number | HZ_HAS_DIFFERENCES};
    uint8_t *text = columns->sheet.text + columns->sheet.separators_size;
    choice best = {HZ_TEXT, UINT64_MAX};
    for (size_t index = 0; index < (number == HZ_TEXT ? 2 : 4); index++) {
        uint8_t *end = hz_write_values(columns, text, sample, taken, modes[index]);
        uint64_t cost = TEXT_BYTE_COST * (uint64_t)(end - text) + list_cost(&columns->choices, 0) +
                        list_cost(&columns->numbers, 0);
        if (modes[index] == HZ_PREFIXED_TEXT) /* LZ77 finds most prefixes too */
            cost += cost / 4;
        if (cost < best.cost)
            best = (choice){modes[index], cost};
    }
    best.cost = best.cost * count / taken;
    return best;
}

/* Dictionaries ------------------------------------------------------------------------------- */

/* Fills the column's indexes, and lists its values after those of the plans so far.
 * Returns the number of values, or 0 if too few of them recur. */
static HZ_NOINLINE uint32_t index_cells(hz_columns *columns, size_t first, size_t count)
{
    enum { STEP = 4096 };
    const hz_span *cells = columns->sheet.cells + first;
    uint32_t *indexes = columns->sheet.indexes + first;
    uint32_t *first_cells = columns->first_cells + columns->value_count;
    hz_strings values = hz_no_strings(columns->content, &columns->sheet.strings_buffer);
    for (size_t done = 0; done < count;) {
        for (size_t stop = hz_min(done + STEP, count); done < stop; done++) {
            __builtin_prefetch(values.text + cells[done + HZ_CELLS_AHEAD].start);
            uint32_t fresh = values.count;
            indexes[done] = hz_number_string(&values, cells[done]);
            if (values.count != fresh)
                first_cells[fresh] = (uint32_t)done;
        }
        if (values.count > done - done / 16 || values.count > HZ_STRINGS_MAX - STEP)
            return 0;
    }
    for (uint32_t index = 0; index < values.count; index++)
        columns->values[columns->value_count + index] = values.members[index].span;
    return values.count;
}

/* Returns the nearby earlier column that guesses most of a sample right, or HZ_NO_GUESS. */
static int choose_key(hz_columns *columns, size_t column, size_t warm_up, size_t sample)
{
    int best = HZ_NO_GUESS;
    size_t most = (sample - warm_up) / 32;
    for (size_t key = column + 1, tried = 0; key-- > 0 && tried < KEYS_TRIED;) {
        const hz_plan *plan = &columns->plans[key];
        if (!(plan->mode & HZ_HAS_DICTIONARY) || plan->value_count < 2 ||
            columns->guess_count + plan->value_count > HZ_GUESSES_MAX - HZ_COLUMNS_MAX)
            continue;
        tried++;
        size_t right = hz_count_right_guesses(columns, column, warm_up, sample, key);
        /* The column as its own key is slower to decode, so another wins a close contest. */
        right -= key == column ? hz_min(right, (sample - warm_up - right) / 16) : 0;
        if (right > most) {
            most = right;
            best = HZ_GUESS_BY_KEY + (int)key;
        }
    }
    return best;
}

/* Sets the column's guess, and returns the cost of its references. */
static uint64_t choose_guess(hz_columns *columns, size_t column, size_t count)
{
    int guesses[] = {HZ_NO_GUESS, HZ_GUESS_LAST, HZ_GUESS_BY_KEY};
    /* The first half of the sample warms up the guesses, and is not scored. */
    size_t sample = hz_min(count, hz_min(GUESS_SAMPLE, 256 + count / 16)), warm_up = sample / 2;
    uint64_t best = UINT64_MAX;
    for (size_t index = 0; index < (count < KEYED_MIN ? 2 : 3) && best > sample / 16; index++) {
        if (guesses[index] == HZ_GUESS_BY_KEY &&
            (guesses[index] = choose_key(columns, column, warm_up, sample)) == HZ_NO_GUESS)
            break;
        hz_write_references(columns, column, sample, guesses[index]);
        uint64_t cost = list_cost(&columns->choices, warm_up);
        if (cost + cost / 32 < best) { /* the later ones are slower */
            best = cost;
            columns->plans[column].guess = guesses[index];
        }
    }
    return best * count / (sample - warm_up);
}

static bool dictionary_pays(hz_columns *columns, size_t column, size_t count, uint64_t direct_cost)
{
    hz_plan *plan = &columns->plans[column];
    choice values = choose_form(columns, plan->values, plan->value_count);
    plan->mode = values.mode | HZ_HAS_DICTIONARY;
    /* References are faster than numbers, and may be the key to another column. */
    return choose_guess(columns, column, count) + values.cost <
           direct_cost + direct_cost / 8 + count / 4;
}

static void plan_column(hz_columns *columns, size_t column)
{
    size_t first = columns->sheet.column_starts[column];
    size_t count = columns->sheet.column_starts[column + 1] - first;
    hz_plan *plan = &columns->plans[column];
    *plan = (hz_plan){.mode = HZ_TEXT | HZ_HAS_DICTIONARY,
                      .guess = HZ_GUESS_LAST,
                      .values = columns->values + columns->value_count,
                      .value_count = index_cells(columns, first, count)};
    if (plan->value_count != 1) {
        choice direct = choose_form(columns, columns->sheet.cells + first, count);
        if (plan->value_count == 0 || !dictionary_pays(columns, column, count, direct.cost)) {
            plan->mode = direct.mode;
            plan->guess = HZ_NO_GUESS;
        }
    }
    columns->value_count += plan->value_count;
    if (plan->guess >= HZ_GUESS_BY_KEY)
        columns->guess_count += columns->plans[plan->guess - HZ_GUESS_BY_KEY].value_count;
}

void hz_plan_columns(hz_columns *columns)
{
    columns->value_count = columns->guess_count = 0;
    for (size_t column = 0; column < columns->sheet.column_count; column++)
        plan_column(columns, column);
}

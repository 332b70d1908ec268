/* The guesses and their corrections. Every step is a rule of the format: docs/format-deflate.md. */
#include "predictor.h"

#define VISITS_PER_BYTE 256 /* bounds the time; zlib's level 9 needs a tenth of it on most data */
#define RANK_VISITS 1024    /* the most candidates among which a correction's distance is ranked */
#define LINK_AHEAD 1024     /* to link many positions in one loop saves a mispredicted exit each */
#define NO_MORE_CORRECTIONS UINT32_MAX /* a run that is longer than any content */

/* How a correction gives its distance. */
enum { NEAREST, RANKED, SPELLED, DISTANCE_FORMS };

void hz_deflate_init_predictor(hz_deflate_predictor *predictor)
{
    predictor->base = predictor->end = predictor->cleared_heads = 0;
}

void hz_deflate_start_predictor(hz_deflate_predictor *predictor, const hz_deflate_model *model,
                                const uint8_t *content, size_t position, size_t end)
{
    if (predictor->base > UINT32_MAX / 2)
        hz_deflate_init_predictor(predictor);
    predictor->base += predictor->end + HZ_DEFLATE_WINDOW;
    uint32_t heads = 1u << (model->hash_bits ? model->hash_bits : HZ_DEFLATE_HASH_BITS_MAX);
    uint32_t cleared = predictor->cleared_heads;
    if (cleared < heads) {
        memset(predictor->heads + cleared, 0, (heads - cleared) * sizeof *predictor->heads);
        predictor->cleared_heads = heads;
    }
    predictor->model = *model;
    predictor->content = content;
    predictor->position = (uint32_t)position;
    predictor->end = (uint32_t)end;
    predictor->linked = 1; /* zlib never finds a match at position 0 */
    predictor->deferred = HZ_DEFLATE_LITERAL;
    predictor->visited = 0;
}

/* The first position that has too few bytes left for a hash. */
HZ_INLINE uint32_t hashable_end(const hz_deflate_predictor *predictor)
{
    uint32_t more = predictor->model.hash_bits == HZ_DEFLATE_HASH_OF_FOUR ? 3 : 2;
    return predictor->end > more ? predictor->end - more : 0;
}

HZ_INLINE void link_position(hz_deflate_predictor *predictor, uint32_t base, uint32_t at,
                             uint32_t hash)
{
    uint32_t distance = base + at - predictor->heads[hash];
    predictor->heads[hash] = base + at;
    predictor->links[(uint16_t)at] = (uint16_t)(at - hz_min(distance, HZ_DEFLATE_WINDOW));
}

/* Links the positions below `stop`, which is at most hashable_end. */
HZ_INLINE void link_up_to(hz_deflate_predictor *predictor, uint32_t stop)
{
    const uint8_t *content = predictor->content;
    uint32_t at = predictor->linked, base = predictor->base, bits = predictor->model.hash_bits;
    if (at >= stop)
        return;
    predictor->linked = stop;
    if (bits == HZ_DEFLATE_HASH_OF_FOUR) {
        for (; at < stop; at++)
            link_position(predictor, base, at, hz_load32(content + at) * 2654435761u >> 16);
        return;
    }
    /* After three shifts a byte has left the mask. */
    uint32_t shift = (bits + 2) / 3, mask = (1u << bits) - 1;
    uint32_t hash = (uint32_t)content[at] << shift ^ content[at + 1];
    for (; at < stop; at++) {
        hash = hash << shift ^ content[at + 2];
        link_position(predictor, base, at, hash & mask);
    }
}

/* Links `at`, and says whether it has a chain at all. */
HZ_INLINE bool has_chain(hz_deflate_predictor *predictor, uint32_t at)
{
    if (HZ_LIKELY(at < predictor->linked))
        return at > 0;
    uint32_t end = hashable_end(predictor);
    link_up_to(predictor, (uint32_t)hz_min(end, at + (predictor->model.lazy ? LINK_AHEAD : 1)));
    return at < end;
}

/* A link is 1 to 32,768 back from a position that is less than 32,768 back, so the low 16 bits
 * tell the distance. The one sum that wraps gives 0, which callers take as out of reach. */
HZ_INLINE uint32_t distance_to(uint32_t at, uint32_t link) { return (uint16_t)(at - link); }

HZ_INLINE uint32_t common_length(const uint8_t *here, const uint8_t *there, uint32_t longest)
{
    uint32_t length = 0;
    for (; length + 8 <= longest; length += 8) {
        uint64_t difference = hz_load64(here + length) ^ hz_load64(there + length);
        if (difference)
            return length + (uint32_t)__builtin_ctzll(difference) / 8;
    }
    while (length < longest && here[length] == there[length])
        length++;
    return length;
}

/* Returns the longest match at `at` among `chain` candidates, if it is longer than `best`. */
HZ_INLINE hz_deflate_token search(hz_deflate_predictor *predictor, uint32_t at, uint32_t best,
                                  uint32_t chain)
{
    const hz_deflate_model *model = &predictor->model;
    hz_deflate_token found = HZ_DEFLATE_LITERAL;
    if (!has_chain(predictor, at))
        return found;
    uint32_t link = predictor->links[(uint16_t)at], distance = distance_to(at, link);
    if (distance > model->reach)
        return found;
    uint32_t longest = (uint32_t)hz_min(HZ_DEFLATE_LONGEST, predictor->end - at);
    uint64_t allowed = (uint64_t)VISITS_PER_BYTE * at - predictor->visited;
    uint32_t left = allowed < chain ? (uint32_t)allowed : chain;
    if (longest <= best || !left)
        return found;
    predictor->visited += left;

    /* A longer match agrees in the four bytes that end at `best`. While that is 2, the first of
     * them lies before the match and is masked. It exists, as position 0 is in no chain. */
    const uint8_t *here = predictor->content + at, *tail = here + best - 3;
    uint32_t wanted = hz_load32(tail), mask = best < 3 ? ~0xFFu : ~0u;
    uint32_t nice = (uint32_t)hz_min(model->nice, longest), later_reach = model->reach - 1;
    do {
        left--;
        if (HZ_UNLIKELY(!((hz_load32(tail - distance) ^ wanted) & mask))) {
            uint32_t length = common_length(here, here - distance, longest);
            if (length > best) {
                best = length;
                found = (hz_deflate_token){(uint16_t)length, (uint16_t)distance};
                if (length >= nice)
                    break;
                tail = here + best - 3;
                wanted = hz_load32(tail);
                mask = ~0u;
            }
        }
        link = predictor->links[link];
        distance = distance_to(at, link);
    } while (left && distance - 1 < later_reach);
    predictor->visited -= left;
    bool is_too_far = found.length == 3 && found.distance > model->short_reach;
    return is_too_far ? HZ_DEFLATE_LITERAL : found;
}

typedef struct {
    hz_deflate_token token; /* the guess itself */
    hz_deflate_token found; /* the match at this position, even if the guess is a literal */
    hz_deflate_token next;  /* a longer match at the next position */
} guess;

HZ_INLINE guess make_guess(hz_deflate_predictor *predictor)
{
    const hz_deflate_model *model = &predictor->model;
    hz_deflate_token found = predictor->deferred, next = HZ_DEFLATE_LITERAL;
    if (!found.distance)
        found = search(predictor, predictor->position, model->shortest - 1, model->chain);
    if (found.distance && found.length < model->lazy) {
        uint32_t chain = found.length >= model->good ? model->chain / 4 : model->chain;
        next = search(predictor, predictor->position + 1, found.length, chain);
    }
    return (guess){next.distance ? HZ_DEFLATE_LITERAL : found, found, next};
}

HZ_INLINE void advance(hz_deflate_predictor *predictor, hz_deflate_token token,
                       hz_deflate_token next)
{
    predictor->deferred = token.distance ? HZ_DEFLATE_LITERAL : next;
    if (!predictor->model.lazy && token.length > predictor->model.hashed) {
        has_chain(predictor, predictor->position);
        predictor->linked = predictor->position + token.length;
    }
    predictor->position += token.length;
}

HZ_INLINE bool is_same(hz_deflate_token one, hz_deflate_token other)
{
    return hz_load32(&one) == hz_load32(&other);
}

/* Goes through the candidates that match `length` bytes, nearest first, and stops at the one with
 * *rank or *distance. Sets both, and says whether there is one. */
static bool find_candidate(hz_deflate_predictor *predictor, uint32_t length, uint32_t *rank,
                           uint32_t *distance)
{
    uint32_t at = predictor->position, link = (uint16_t)at, matching = 0;
    if (!has_chain(predictor, at))
        return false;
    const uint8_t *here = predictor->content + at;
    for (unsigned visits = 0; visits < RANK_VISITS; visits++) {
        link = predictor->links[link];
        uint32_t back = distance_to(at, link);
        if (back - 1 >= hz_min(*distance, HZ_DEFLATE_REACH_MAX))
            return false;
        if (hz_load16(here - back + length - 2) != hz_load16(here + length - 2) ||
            common_length(here, here - back, length) < length)
            continue;
        if (matching == *rank || back == *distance) {
            *rank = matching;
            *distance = back;
            return true;
        }
        matching++;
    }
    return false;
}

static void write_correction(hz_deflate_predictor *predictor, hz_deflate_token token,
                             uint32_t found_length, hz_deflate_sink *sections)
{
    if (!token.distance) {
        hz_deflate_put(&sections[HZ_DEFLATE_CORRECTIONS], 0);
        return;
    }
    uint32_t rank = UINT32_MAX, distance = token.distance;
    unsigned form = !find_candidate(predictor, token.length, &rank, &distance) ? SPELLED
                    : rank                                                     ? RANKED
                                                                               : NEAREST;
    uint32_t change = token.length > found_length ? 2 * (token.length - found_length) - 1
                                                  : 2 * (found_length - token.length);
    hz_deflate_put(&sections[HZ_DEFLATE_CORRECTIONS], 1 + DISTANCE_FORMS * change + form);
    if (form != NEAREST)
        hz_deflate_put(&sections[HZ_DEFLATE_DISTANCES], (form == RANKED ? rank : distance) - 1);
}

static hz_status read_correction(hz_deflate_predictor *predictor, hz_deflate_token *token,
                                 uint32_t found_length, hz_deflate_source *sections)
{
    uint32_t code, number = 0;
    HZ_TRY(hz_deflate_get(&sections[HZ_DEFLATE_CORRECTIONS], &code, UINT32_MAX));
    *token = HZ_DEFLATE_LITERAL;
    if (!code)
        return HZ_OK;
    uint32_t form = (code - 1) % DISTANCE_FORMS, change = (code - 1) / DISTANCE_FORMS;
    uint32_t length = change % 2 ? found_length + (change + 1) / 2 : found_length - change / 2;
    if (length < HZ_DEFLATE_SHORTEST ||
        length > hz_min(HZ_DEFLATE_LONGEST, predictor->end - predictor->position))
        return HZ_MALFORMED;
    if (form != NEAREST)
        HZ_TRY(hz_deflate_get(&sections[HZ_DEFLATE_DISTANCES], &number, HZ_DEFLATE_WINDOW - 1));
    uint32_t rank = form == RANKED ? number + 1 : 0;
    uint32_t distance = form == SPELLED ? number + 1 : UINT32_MAX;
    if (form == SPELLED ? distance > predictor->position
                        : !find_candidate(predictor, length, &rank, &distance))
        return HZ_MALFORMED;
    *token = (hz_deflate_token){(uint16_t)length, (uint16_t)distance};
    return HZ_OK;
}

void hz_deflate_pass_stored(hz_deflate_predictor *predictor, size_t size)
{
    predictor->position += (uint32_t)size;
    predictor->deferred = HZ_DEFLATE_LITERAL;
}

void hz_deflate_pass_tokens(hz_deflate_predictor *predictor, const hz_deflate_token *tokens,
                            size_t count)
{
    for (size_t index = 0; index < count; index++)
        advance(predictor, tokens[index], HZ_DEFLATE_LITERAL);
}

size_t hz_deflate_write_corrections(hz_deflate_predictor *predictor, const hz_deflate_token *tokens,
                                    size_t count, hz_deflate_sink *sections, uint32_t *run)
{
    size_t wrong = 0;
    for (size_t index = 0; index < count; index++) {
        guess guessed = make_guess(predictor);
        if (HZ_LIKELY(is_same(guessed.token, tokens[index]))) {
            ++*run;
        } else {
            hz_deflate_put(&sections[HZ_DEFLATE_RUNS], *run);
            write_correction(predictor, tokens[index], guessed.found.length, sections);
            *run = 0;
            wrong++;
        }
        advance(predictor, tokens[index], guessed.next);
    }
    return wrong;
}

hz_status hz_deflate_read_run(hz_deflate_source *sections, uint32_t *run)
{
    *run = NO_MORE_CORRECTIONS;
    if (!hz_deflate_left(&sections[HZ_DEFLATE_RUNS]))
        return HZ_OK;
    return hz_deflate_get(&sections[HZ_DEFLATE_RUNS], run, UINT32_MAX);
}

ptrdiff_t hz_deflate_replay(hz_deflate_predictor *predictor, hz_deflate_token *tokens,
                            size_t capacity, size_t stop, hz_deflate_source *sections,
                            uint32_t *run)
{
    size_t count = 0;
    for (; count < capacity && predictor->position < stop; count++) {
        guess guessed = make_guess(predictor);
        tokens[count] = guessed.token;
        if (HZ_LIKELY(*run)) {
            --*run;
        } else {
            HZ_TRY(read_correction(predictor, &tokens[count], guessed.found.length, sections));
            HZ_TRY(hz_deflate_read_run(sections, run));
        }
        advance(predictor, tokens[count], guessed.next);
    }
    return predictor->position <= stop ? (ptrdiff_t)count : HZ_MALFORMED;
}

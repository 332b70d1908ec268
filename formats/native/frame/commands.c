/* Turns matches into commands, lengths, offsets and literals: eight at a time with AVX2. */
#include "commands.h"

/* Works in whole vectors. The content has space for that after the start of any match, by
 * HZ_PARSE_MARGIN, and so have the streams, by HZ_LITERALS_CAPACITY. `offset` is that of the last
 * match, so it reaches no further back than that did; at position 0 it is 0. */
HZ_INLINE void copy_literals(hz_streams *streams, size_t at, const uint8_t *run, size_t length,
                             size_t offset)
{
    size_t done = 0;
    do {
        hz_bytes16 literals = hz_load128(run + done);
        hz_store128(streams->literals + at + done, literals);
        hz_store128(streams->differences + at + done, literals - hz_load128(run + done - offset));
        done += 16;
    } while (HZ_UNLIKELY(done < length));
}

static HZ_NOINLINE uint8_t add_escape(hz_streams *streams, uint32_t rest)
{
    uint8_t *end = hz_put_varint(streams->escapes + streams->end.escapes_size, rest - HZ_ESCAPE);
    streams->end.escapes_size = (uint32_t)(end - streams->escapes);
    return HZ_ESCAPE;
}

/* Adds the part of a length beyond the highest code, unless that part is negative. It stores in
 * any case, into space that the next length takes. */
HZ_INLINE void add_length(hz_streams *streams, uint8_t *symbols, uint32_t *count, int32_t rest)
{
    symbols[*count] =
        HZ_LIKELY(rest < HZ_ESCAPE) ? (uint8_t)rest : add_escape(streams, (uint32_t)rest);
    *count += rest >= 0;
}

static size_t add_commands(hz_streams *streams, const uint8_t *content, const hz_matches *matches,
                           size_t index, size_t last)
{
    hz_mark end = streams->end;
    hz_recent recent = streams->recent;
    for (; index <= last && matches->starts[index] - end.position < HZ_PLAIN_RUN; index++) {
        uint32_t run = matches->starts[index] - end.position, offset = matches->offsets[index];
        uint32_t length = matches->ends[index] - matches->starts[index];
        copy_literals(streams, end.counts[HZ_LITERALS], content + end.position, run,
                      end.position ? recent.offsets[0] : 0);
        end.counts[HZ_LITERALS] += run;
        end.position = matches->ends[index];
        add_length(streams, streams->literal_lengths, &end.counts[HZ_LITERAL_LENGTHS],
                   (int32_t)run - HZ_LONG_LITERAL_CODE);
        add_length(streams, streams->match_lengths, &end.counts[HZ_MATCH_LENGTHS],
                   (int32_t)length - HZ_MIN_MATCH - HZ_LONG_MATCH_CODE);
        unsigned choice = hz_offset_choice(&recent, offset);
        hz_use_offset(&recent, choice, offset);
        streams->offsets[end.counts[HZ_OFFSETS]] = offset;
        end.counts[HZ_OFFSETS] += choice == HZ_NEW_OFFSET;
        streams->commands[end.counts[HZ_COMMANDS]++] = (uint8_t)hz_command(run, length, choice);
    }
    end.escapes_size = streams->end.escapes_size;
    streams->end = end;
    streams->recent = recent;
    return index;
}

#if HZ_X86
/* For each set of lanes: those lanes in order, and for each lane the last of them up to it, or
 * -1. */
static uint8_t flagged_lanes[256][8];
static int8_t last_flagged_lanes[256][8];

__attribute__((constructor)) static void fill_lane_tables(void)
{
    for (unsigned flags = 0; flags < 256; flags++) {
        int8_t last = -1;
        for (unsigned lane = 0, count = 0; lane < 8; lane++) {
            if (flags >> lane & 1)
                last = (int8_t)(flagged_lanes[flags][count++] = (uint8_t)lane);
            last_flagged_lanes[flags][lane] = last;
        }
    }
}

/* Follows one of the recent offsets through eight commands, of which those in `changes` replace
 * it with their lane of `values`. Returns what it is before each command. `carried` has it in
 * every lane, before the first command and then after the last. */
HZ_INLINE HZ_TARGET_AVX2 hz_words8 follow_recent(hz_words8 *carried, hz_words8 values,
                                                 unsigned changes)
{
    __m128i lanes = _mm_loadl_epi64((const __m128i *)last_flagged_lanes[changes]);
    hz_words8 sources = (hz_words8)_mm256_cvtepi8_epi32(lanes);
    hz_words8 after = hz_blend(sources, *carried, hz_pick_words(values, sources));
    hz_words8 shifted = hz_pick_words(after, (hz_words8){0, 0, 1, 2, 3, 4, 5, 6});
    hz_words8 before = (hz_words8)_mm256_blend_epi32((__m256i)shifted, (__m256i)*carried, 1);
    *carried = hz_pick_words(after, (hz_words8){0} + 7);
    return before;
}

/* The low byte of each word. */
HZ_INLINE HZ_TARGET_AVX2 __m128i narrow(hz_words8 words)
{
    hz_words8 halves = hz_pick_bytes(words, (hz_words8){0} + 0x0C080400);
    return _mm256_castsi256_si128((__m256i)hz_pick_words(halves, (hz_words8){0, 4}));
}

/* Appends those of `rests` that are not negative. */
HZ_INLINE HZ_TARGET_AVX2 void add_lengths(uint8_t *symbols, uint32_t *count, hz_words8 rests)
{
    unsigned wanted = hz_mask8(rests) ^ 255;
    __m128i lanes = _mm_loadl_epi64((const __m128i *)flagged_lanes[wanted]);
    _mm_storel_epi64((__m128i *)(symbols + *count), _mm_shuffle_epi8(narrow(rests), lanes));
    *count += (uint32_t)__builtin_popcount(wanted);
}

/* Adds commands eight at a time, for as long as none of the eight needs an escape. The match
 * before `index` is in `matches` too, and was added just before: so its offset is the first recent
 * one, and its end is the streams' position. A plain run needs an escape, and so ends the loop. */
static HZ_TARGET_AVX2 size_t add_groups_avx2(hz_streams *streams, const uint8_t *content,
                                             const hz_matches *matches, size_t index, size_t last)
{
    hz_mark end = streams->end;
    hz_words8 second = (hz_words8){0} + streams->recent.offsets[1];
    hz_words8 third = (hz_words8){0} + streams->recent.offsets[2];
    for (; index + 7 <= last; index += 8) {
        hz_words8 starts = hz_load256(matches->starts + index);
        hz_words8 runs = starts - hz_load256(matches->ends + index - 1);
        hz_words8 lengths = hz_load256(matches->ends + index) - starts - HZ_MIN_MATCH;
        hz_words8 run_rests = runs - HZ_LONG_LITERAL_CODE, rests = lengths - HZ_LONG_MATCH_CODE;
        if (hz_mask8(HZ_ESCAPE - 1 - hz_max_signed(run_rests, rests)))
            break;
        add_lengths(streams->literal_lengths, &end.counts[HZ_LITERAL_LENGTHS], run_rests);
        add_lengths(streams->match_lengths, &end.counts[HZ_MATCH_LENGTHS], rests);

        /* Each of these is -1 where the offset is none of the first so many recent ones. */
        hz_words8 offsets = hz_load256(matches->offsets + index);
        hz_words8 first = hz_load256(matches->offsets + index - 1);
        hz_words8 past_first = (hz_words8)(offsets != first);
        hz_words8 seconds = follow_recent(&second, first, hz_mask8(past_first));
        hz_words8 past_second = past_first & (hz_words8)(offsets != seconds);
        hz_words8 thirds = follow_recent(&third, seconds, hz_mask8(past_second));
        hz_words8 past_third = past_second & (hz_words8)(offsets != thirds);

        unsigned new_ones = hz_mask8(past_third);
        hz_store256(streams->offsets + end.counts[HZ_OFFSETS],
                    hz_pick_words(offsets, hz_load_widened(flagged_lanes[new_ones])));
        end.counts[HZ_OFFSETS] += (uint32_t)__builtin_popcount(new_ones);
        hz_words8 commands = hz_min_words(runs, HZ_LONG_LITERAL_CODE) +
                             (hz_min_words(lengths, HZ_LONG_MATCH_CODE) << HZ_MATCH_CODE_SHIFT) -
                             ((past_first + past_second + past_third) << HZ_CHOICE_SHIFT);
        _mm_storel_epi64((__m128i *)(streams->commands + end.counts[HZ_COMMANDS]),
                         narrow(commands));
        end.counts[HZ_COMMANDS] += 8;

        size_t at = end.counts[HZ_LITERALS];
        for (size_t lane = 0; lane < 8; lane++) {
            size_t from = matches->ends[index + lane - 1],
                   run = matches->starts[index + lane] - from;
            copy_literals(streams, at, content + from, run, matches->offsets[index + lane - 1]);
            at += run;
        }
        end.counts[HZ_LITERALS] = (uint32_t)at;
    }
    end.position = matches->ends[index - 1];
    streams->end = end;
    streams->recent = (hz_recent){{matches->offsets[index - 1], second[0], third[0]}};
    return index;
}
#endif

size_t hz_add_commands(hz_streams *streams, const uint8_t *content, const hz_matches *matches,
                       size_t first, size_t last)
{
#if HZ_X86
    /* One by one go the first match, which has none before it, and each group with an escape. */
    while (hz_variant() >= HZ_AVX2 && first + 8 <= last) {
        size_t next = add_commands(streams, content, matches, first, first + 7 * (first > 1));
        if (next == first)
            return next;
        first = add_groups_avx2(streams, content, matches, next, last);
    }
#endif
    return add_commands(streams, content, matches, first, last);
}

/* The streams hold a command, whose match shows that the recent offset stays within the content. */
void hz_add_last_literals(hz_streams *streams, const uint8_t *content, uint32_t end)
{
    for (hz_mark *mark = &streams->end; mark->position < end; mark->position++) {
        const uint8_t *literal = content + mark->position;
        streams->literals[mark->counts[HZ_LITERALS]] = *literal;
        streams->differences[mark->counts[HZ_LITERALS]++] =
            (uint8_t)(*literal - *(literal - streams->recent.offsets[0]));
    }
}

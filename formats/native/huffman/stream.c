/* Writes and reads a stream: its kind, its table, and the sizes of its lanes. */
#include "stream.h"

#include "huffman_decode.h"
#include "huffman_encode.h"

/* The first byte of a stream, unless its highest bit is set: that starts a Huffman stream. */
enum { KIND_STORED = HZ_STORED_STREAM, KIND_REPEAT = 1, KIND_HUFFMAN = 0x80 };

#define LANE_COUNT_BITS 5

_Static_assert(1 << LANE_COUNT_BITS <= HZ_MAX_LANES, "the field needs no check");
_Static_assert(HZ_STREAM_MAX < 1 << 24, "hz_code_lengths and a lane's progress hold such counts");

/* Decoding a Huffman stream is far slower than copying, so it has to save count >> this. */
#define MIN_SAVING_SHIFT 8

/* Each lane costs about two bytes. Five keep a core busy; more measured no faster. No lane starts
 * beyond the last symbol, which encode_huffman relies on and read_lanes cannot. */
static size_t choose_lane_count(size_t count)
{
    return count < 256 ? 1 : count < 1024 ? 3 : 5;
}

static size_t lane_symbols(size_t count, size_t lane_count)
{
    return (count + lane_count - 1) / lane_count;
}

/* The width of a field that holds the size of a lane, in bits. */
static unsigned lane_size_width(size_t count, size_t lane_count)
{
    return hz_log2((uint32_t)(lane_symbols(count, lane_count) * HZ_MAX_CODE_LENGTH)) + 1;
}

/* The table is written before it is known to pay, and the codes only if all fits in `count` bytes.
 * The rest is for the eight bytes that each write of bits touches. */
size_t hz_stream_bound(size_t count) { return count + HZ_TABLE_MAX_BYTES + 16; }

/* Sets a field that was left zero. */
static void fill_field(uint8_t *out, size_t position, uint64_t value, unsigned width)
{
    uint8_t *at = out + (position >> 3);
    hz_store64_big(at, hz_load64_big(at) | value << (64 - width - (position & 7)));
}

/* True only if no code saves enough. The entropy is at least 8 - log2(1 + e) bits, where e is the
 * share by which the squared counts exceed those of even counts; e = 1/64 saves under 1/355.
 * Counts that are all zero pass too, and that is how such symbols come to be stored. */
static bool is_flat(const uint32_t counts[HZ_SYMBOLS], size_t count)
{
    uint64_t even = (uint64_t)count * count / HZ_SYMBOLS;
    return hz_sum_of_squares(counts) <= even + even / 64;
}

/* Returns the size of the stream, or 0 if storing is better. The caller has ruled out a lone
 * symbol, whose code would not be complete. */
static size_t encode_huffman(uint8_t *out, const uint8_t *symbols, size_t count,
                             const uint32_t counts[HZ_SYMBOLS])
{
    hz_table table;
    size_t code_bits = hz_code_lengths(table.lengths, counts, HZ_MAX_CODE_LENGTH);
    size_t lane_count = choose_lane_count(count), per_lane = lane_symbols(count, lane_count);
    unsigned width = lane_size_width(count, lane_count);

    hz_bit_writer writer = hz_start_bits(out);
    hz_put_bits(&writer, 1 << LANE_COUNT_BITS | (lane_count - 1), 1 + LANE_COUNT_BITS);
    hz_write_table(&writer, &table);
    size_t fields = writer.position;
    size_t size = (fields + (lane_count - 1) * width + code_bits + 7) / 8;
    if (size > count - (count >> MIN_SAVING_SHIFT))
        return 0;
    for (size_t lane = 1; lane < lane_count; lane++)
        hz_put_bits(&writer, 0, width);

    hz_codebook book;
    hz_build_codebook(&book, &table, count, code_bits);
    size_t starts[HZ_MAX_LANES];
    for (size_t lane = 0, first = 0; lane < lane_count; lane++, first += per_lane) {
        starts[lane] = writer.position;
        hz_encode_symbols(&writer, &book, symbols + first, hz_min(per_lane, count - first));
    }
    for (size_t lane = 0; lane + 1 < lane_count; lane++)
        fill_field(out, fields + lane * width, starts[lane + 1] - starts[lane], width);
    return size;
}

static size_t encode_stored(uint8_t *out, const uint8_t *symbols, size_t count)
{
    out[0] = KIND_STORED;
    memcpy(out + 1, symbols, count);
    return 1 + count;
}

size_t hz_stream_encode_counted(uint8_t *out, const uint8_t *symbols, size_t count,
                                const uint32_t counts[HZ_SYMBOLS])
{
    if (count == 0)
        return 0;
    if (counts[symbols[0]] == count) {
        out[0] = KIND_REPEAT;
        out[1] = symbols[0];
        return 2;
    }
    size_t size = is_flat(counts, count) ? 0 : encode_huffman(out, symbols, count, counts);
    return size > 0 ? size : encode_stored(out, symbols, count);
}

size_t hz_stream_encode(uint8_t *out, const uint8_t *symbols, size_t count)
{
    if (count == 0)
        return 0;
    uint32_t counts[HZ_SYMBOLS];
    hz_histogram(counts, symbols, count);
    return hz_stream_encode_counted(out, symbols, count, counts);
}

/* Reads the sizes of the lanes, and sets each lane at its first code. The sizes go unchecked here:
 * a lane may decode from anywhere, and decode_huffman then asks whether it met the next. */
static void read_lanes(hz_decoding *job, size_t starts[HZ_MAX_LANES], hz_bit_reader *reader)
{
    size_t count = job->count, per_lane = lane_symbols(count, job->lane_count);
    unsigned width = lane_size_width(count, job->lane_count);
    starts[0] = reader->position + (job->lane_count - 1) * width;
    for (size_t lane = 0; lane < job->lane_count; lane++) {
        if (lane > 0)
            starts[lane] = starts[lane - 1] + hz_get_bits(reader, width);
        job->lanes[lane] = (hz_lane){
            .position = starts[lane],
            .next = (uint32_t)hz_min(count, lane * per_lane),
            .end = (uint32_t)hz_min(count, (lane + 1) * per_lane),
        };
    }
}

static ptrdiff_t decode_huffman(uint8_t *symbols, size_t count, const uint8_t *in, size_t in_size)
{
    hz_bit_reader reader = {in, in_size, .position = 1};
    hz_decoding job = {.symbols = symbols, .count = count, .in = in, .in_size = in_size};
    job.lane_count = hz_get_bits(&reader, LANE_COUNT_BITS) + 1;

    hz_table table;
    if (!hz_read_table(&table, &reader))
        return hz_overran(&reader) ? HZ_TRUNCATED : HZ_BAD_TABLE;
    size_t starts[HZ_MAX_LANES];
    read_lanes(&job, starts, &reader);
    hz_decode_lanes(&job, &table);

    reader.position = job.lanes[job.lane_count - 1].position;
    if (hz_overran(&reader))
        return HZ_TRUNCATED;
    for (size_t lane = 1; lane < job.lane_count; lane++)
        if (job.lanes[lane - 1].position != starts[lane])
            return HZ_MALFORMED;
    unsigned padding = -reader.position & 7;
    if (padding > 0 && hz_get_bits(&reader, padding) != 0)
        return HZ_MALFORMED;
    return (ptrdiff_t)(reader.position / 8);
}

ptrdiff_t hz_stream_decode(uint8_t *symbols, size_t count, const uint8_t *in, size_t in_size)
{
    if (count == 0)
        return 0;
    if (count > HZ_STREAM_MAX)
        return HZ_MALFORMED;
    if (in_size == 0)
        return HZ_TRUNCATED;
    if (in[0] & KIND_HUFFMAN)
        return decode_huffman(symbols, count, in, in_size);
    if (in[0] > KIND_REPEAT)
        return HZ_UNKNOWN_KIND;
    size_t size = in[0] == KIND_STORED ? 1 + count : 2;
    if (size > in_size)
        return HZ_TRUNCATED;
    if (in[0] == KIND_STORED)
        memcpy(symbols, in + 1, count);
    else
        memset(symbols, in[1], count);
    return (ptrdiff_t)size;
}

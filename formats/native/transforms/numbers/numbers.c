/* Writes and reads the parts of a block of numbers: a header, and a plane for each record byte. */
#include "numbers.h"

#include "find.h"
#include "layout.h"
#include "planes.h"

/* The header's fields. The odd bytes from both ends of the range follow them. */
enum { WIDTH, CHANNELS, MODE, LEAD, DISTANCES, FIELDS_SIZE = DISTANCES + 2 * HZ_DISTANCES };

enum { MODE_FOLD = 3, MODE_BIG_ENDIAN = 4 };

/* Encoding ----------------------------------------------------------------------------------- */

enum {
    LEAST_SAVING = 4,       /* 256ths, beyond what the range's repeats would have saved */
    MANY_REPEATS = 32,      /* 256ths */
    SHORT_RANGE = 64 << 10, /* may be a copy of bytes that the samples took for no numbers */
    TRIAL_SLICE = 1024,
    THOROUGH_LEVEL = 7, /* its parser gains from repeats too short to be counted, and has time */
    PLANE_SAMPLE = 2048,
    PLANE_PADDING = 64, /* keeps the planes out of each other's cache sets */
    CHUNK = 8192,
};

static size_t planes_size(size_t size) { return size + HZ_RECORD_MAX * 2 * PLANE_PADDING; }

static size_t encoder_workspace_size(size_t size, size_t lz77_size)
{
    (void)lz77_size;
    return hz_max(hz_max(hz_numbers_finder_size(), hz_layout_workspace_size()),
                  planes_size(size) + 2 * size);
}

static void put_header(hz_part_writer *writer, hz_layout layout, const uint8_t *range, size_t size)
{
    uint8_t header[FIELDS_SIZE + 2 * HZ_RECORD_MAX] = {
        [WIDTH] = (uint8_t)layout.width,
        [CHANNELS] = (uint8_t)layout.channels,
        [MODE] = (uint8_t)(layout.fold | (layout.big_endian ? MODE_BIG_ENDIAN : 0)),
        [LEAD] = (uint8_t)layout.lead,
    };
    for (size_t index = 0; index < HZ_DISTANCES; index++)
        hz_store16(header + DISTANCES + 2 * index, (uint16_t)layout.distances[index]);
    size_t tail = (size - layout.lead) % hz_record_size(layout);
    memcpy(header + FIELDS_SIZE, range, layout.lead);
    memcpy(header + FIELDS_SIZE + layout.lead, range + size - tail, tail);
    hz_put_part(writer, header, FIELDS_SIZE + layout.lead + tail, HZ_STORED);
}

/* Noise is stored without being counted. Matches are tried where the range has repeats, and where
 * one value fills most of the plane, since no code is shorter than a bit. */
static void put_plane(hz_part_writer *writer, const uint8_t *plane, size_t size, bool has_repeats)
{
    uint32_t counts[HZ_SYMBOLS] = {0};
    uint64_t total = 0;
    for (size_t at = 0; at < size; at += size / PLANE_SAMPLE | 1, total++)
        counts[plane[at]]++;
    uint64_t pairs = total * (total - 1), equal_pairs = hz_sum_of_squares(counts) - total;
    bool noise = equal_pairs * HZ_SYMBOLS < pairs + pairs / 12; /* a code would save under 1% */
    if (noise || !(has_repeats || equal_pairs > pairs / 2)) {
        hz_put_part(writer, plane, size, noise ? HZ_STORED : HZ_TABLES);
        return;
    }
    size_t with_tables = hz_try_part(writer, plane, size, HZ_TABLES);
    hz_part_writer before = *writer;
    if (hz_put_part(writer, plane, size, HZ_LZ77) > with_tables) {
        *writer = before;
        hz_put_part(writer, plane, size, HZ_TABLES);
    }
}

/* What LZ77 takes for a byte of a sample, in which it can find only near repeats. */
static uint32_t try_lz77(const hz_part_writer *writer, const uint8_t *range, size_t size,
                         uint8_t *sample)
{
    size_t slice = hz_min(TRIAL_SLICE, size / (2 * HZ_SLICES)), total = HZ_SLICES * slice;
    for (size_t index = 0; index < HZ_SLICES; index++)
        memcpy(sample + index * slice, range + size * (2 * index + 1) / (2 * HZ_SLICES), slice);
    size_t coded = hz_min(hz_try_part(writer, sample, total, HZ_LZ77), total);
    /* In a real block the tables serve more bytes. There are more of them the more it saves. */
    return (uint32_t)((coded - hz_min(coded, total - coded) / 16) * HZ_BYTE_COST / total);
}

typedef enum { LOSES, MAY_WIN, WINS } prospect;

/* How the planes will fare against LZ77. */
static prospect weigh(hz_choice choice, hz_hints found, uint32_t lz77_cost)
{
    uint32_t cost = choice.cost;
    if (cost >= choice.plain_cost * (256 - LEAST_SAVING - found.repeating * 3u / 4) / 256)
        return LOSES;
    /* Below a bit a byte, both sides live on long repeats, of which samples say little. */
    bool sparse = cost < HZ_BYTE_COST / 8;
    if (cost >= lz77_cost / (sparse ? 2 : 1))
        return LOSES;
    bool few_far_repeats = found.repeating + found.repeated < MANY_REPEATS && found.flat < 128;
    bool clearly = hz_is_free_of_repeats(found) || cost < lz77_cost * 3 / 4;
    return !sparse && few_far_repeats && clearly ? WINS : MAY_WIN;
}

static bool encode(hz_part_writer *writer, const uint8_t *range, size_t size, uint32_t hints,
                   void *workspace)
{
    hz_hints found = {.packed = hints};
    uint32_t lz77_cost =
        hz_is_free_of_repeats(found) ? HZ_BYTE_COST : try_lz77(writer, range, size, workspace);
    hz_choice choice = hz_choose_layout(range, size, found.stride, lz77_cost, workspace);
    /* Records of integers have short repeats that the anchors miss. Weights have none. */
    if (hz_is_free_of_repeats(found) && choice.layout.fold != HZ_ROTATED)
        lz77_cost = try_lz77(writer, range, size, workspace);
    prospect verdict = weigh(choice, found, lz77_cost);
    if (verdict == LOSES)
        return false;
    bool thorough = writer->level >= THOROUGH_LEVEL;
    bool try_matches = thorough || found.repeating + found.flat > MANY_REPEATS;
    writer->beats_lz77 = verdict == WINS && !thorough && size >= SHORT_RANGE;

    hz_layout layout = choice.layout;
    size_t record_size = hz_record_size(layout), count = (size - layout.lead) / record_size;
    size_t plane_stride = hz_aligned(count) + PLANE_PADDING;
    uint8_t *planes = workspace, *scratch = planes + planes_size(size);
    /* Without differences the records are independent, and go through the first-level cache. */
    size_t chunk = layout.distances[0] ? count : CHUNK / record_size;
    for (size_t done = 0; done < count; done += chunk)
        hz_split_planes(planes + done, plane_stride, range + layout.lead + done * record_size,
                        hz_min(chunk, count - done), layout, scratch);
    put_header(writer, layout, range, size);
    for (size_t plane = 0; plane < record_size; plane++)
        put_plane(writer, planes + plane * plane_stride, count, try_matches);
    return true;
}

/* Decoding ----------------------------------------------------------------------------------- */

static size_t decoder_workspace_size(size_t size)
{
    (void)size;
    return 0;
}

static hz_status read_layout(hz_layout *layout, hz_part header)
{
    if (header.size < FIELDS_SIZE)
        return HZ_MALFORMED;
    const uint8_t *fields = header.bytes;
    *layout = (hz_layout){
        .lead = fields[LEAD],
        .width = fields[WIDTH],
        .channels = fields[CHANNELS],
        .big_endian = fields[MODE] & MODE_BIG_ENDIAN,
        .fold = (hz_fold)(fields[MODE] & MODE_FOLD),
        .distances = {hz_load16(fields + DISTANCES), hz_load16(fields + DISTANCES + 2)},
    };
    if (fields[MODE] & ~(MODE_FOLD | MODE_BIG_ENDIAN) || layout->fold >= HZ_FOLDS)
        return HZ_UNKNOWN_KIND;
    bool valid = hz_is_number_width(layout->width) && layout->channels > 0 &&
                 hz_record_size(*layout) <= HZ_RECORD_MAX &&
                 layout->lead <= header.size - FIELDS_SIZE;
    return valid ? HZ_OK : HZ_MALFORMED;
}

static hz_status decode(uint8_t *out, size_t size, const hz_part *parts, size_t part_count,
                        void *workspace)
{
    (void)workspace;
    hz_layout layout;
    HZ_TRY(read_layout(&layout, parts[0]));
    size_t record_size = hz_record_size(layout), odd_size = parts[0].size - FIELDS_SIZE;
    if (part_count != 1 + record_size)
        return HZ_MALFORMED;
    const hz_part *planes = parts + 1;
    size_t count = planes[0].size;
    for (size_t plane = 0; plane < record_size; plane++)
        if (planes[plane].size != count)
            return HZ_MALFORMED;
    if (odd_size + count * record_size != size)
        return HZ_MALFORMED;
    const uint8_t *odd = parts[0].bytes + FIELDS_SIZE;
    memcpy(out, odd, layout.lead);
    hz_merge_planes(out + layout.lead, count, planes, layout);
    memcpy(out + layout.lead + count * record_size, odd + layout.lead, odd_size - layout.lead);
    return HZ_OK;
}

const hz_transform hz_numbers_transform = {
    .size_max = HZ_NUMBERS_SIZE_MAX,
    .find = hz_find_numbers,
    .encode = encode,
    .decode = decode,
    .encoder_workspace_size = encoder_workspace_size,
    .decoder_workspace_size = decoder_workspace_size,
};

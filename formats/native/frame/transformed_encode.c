/* Writes the blocks of some content: transformed ones for its ranges, and LZ77 between them.
 *
 * The workspace is a stack: a block that waits for its turn, the transform's own memory, and then
 * what its parts need. All transforms so touch the same pages. */
#include "transformed_encode.h"

#include "split.h"
#include "transform_table.h"

enum {
    BWT_MIN = 1024, /* the tables of a smaller block eat what the BWT saves */
    /* A smaller block leaves the LZ77 encoder its tables, and so its matches. */
    BORROWING_MIN = 2 << 20,
    /* The tables for a part are those of this much content, or the top levels would need twice
     * their memory. */
    PART_REACH = 256 << 10,
};

/* Returns the size of the buffer in which a block is tried: a stream touches a little more than it
 * keeps. */
static size_t block_capacity(size_t size) { return hz_aligned(size + 8192); }

static size_t largest_lz77_size(size_t size) { return hz_lz77_size(HZ_TOP_LZ77_LEVEL, size); }

static size_t own_workspace_size(const hz_transform *transform, size_t size)
{
    size = hz_min(size, transform->size_max);
    return hz_aligned(transform->encoder_workspace_size(size, largest_lz77_size(size)));
}

/* With `can_borrow`, the larger blocks take the BWT in the memory of the LZ77 encoder. */
static size_t bwt_workspace_size(unsigned level, size_t size, bool can_borrow)
{
    const hz_transform *bwt = hz_transforms[HZ_BWT_BLOCK];
    if (level < HZ_BWT_LEVEL)
        return 0;
    return block_capacity(hz_min(size, bwt->size_max)) +
           own_workspace_size(bwt, can_borrow ? hz_min(size, BORROWING_MIN) : size);
}

size_t hz_lendable_size(unsigned level, size_t content_size)
{
    const hz_transform *bwt = hz_transforms[HZ_BWT_BLOCK];
    return level < HZ_BWT_LEVEL ? 0 : own_workspace_size(bwt, content_size);
}

/* Returns the memory in which the block of any range can wait for its turn. */
static size_t waiting_size(size_t content_size)
{
    size_t most = 0;
    for (unsigned kind = 0; kind < HZ_BLOCK_KINDS; kind++)
        if (hz_transforms[kind] && hz_transforms[kind]->find)
            most = hz_max(most, hz_transforms[kind]->size_max);
    return block_capacity(hz_min(content_size, most));
}

size_t hz_transforms_workspace_size(unsigned level, size_t content_size)
{
    size_t most = bwt_workspace_size(level, content_size, true);
    for (unsigned kind = 0; kind < HZ_BLOCK_KINDS && level > 0; kind++) {
        const hz_transform *transform = hz_transforms[kind];
        if (!transform || !transform->find)
            continue;
        size_t size = hz_min(content_size, transform->size_max), part = hz_part_size_max(size);
        most = hz_max(most, own_workspace_size(transform, size) +
                                hz_lz77_size(level, hz_min(part, PART_REACH)) +
                                bwt_workspace_size(level, part, false));
    }
    return (level > 0 ? waiting_size(content_size) : 0) + most;
}

/* Finding ranges ----------------------------------------------------------------------------- */

/* Each transform is shown what those before it have left. */
static const hz_block_kind finding_order[] = {HZ_COLUMNS_BLOCK, HZ_RECODED_BLOCK, HZ_NUMBERS_BLOCK};

size_t hz_find_ranges_to_transform(hz_range *ranges, size_t capacity, const uint8_t *content,
                                   uint32_t size, unsigned level, void *workspace)
{
    size_t count = 0;
    for (size_t turn = 0; turn < sizeof finding_order / sizeof *finding_order; turn++) {
        const hz_transform *transform = hz_transforms[finding_order[turn]];
        /* The earlier ranges wait at the back, and come forward as the gaps between them fill. */
        size_t earlier = capacity - count;
        memmove(ranges + earlier, ranges, count * sizeof *ranges);
        count = 0;
        for (uint32_t start = 0;; start = (ranges[count++] = ranges[earlier++]).end) {
            uint32_t end = earlier < capacity ? ranges[earlier].start : size;
            size_t found = start == end ? 0
                                        : transform->find(ranges + count, earlier - count, content,
                                                          start, end, level, workspace);
            for (; found > 0; found--)
                ranges[count++].kind = finding_order[turn];
            if (earlier == capacity)
                break;
        }
    }
    return count;
}

/* Parts -------------------------------------------------------------------------------------- */

static bool has_capacity(hz_part_writer *writer, size_t size)
{
    writer->failed |= size > (size_t)(writer->out_end - writer->out_next);
    return !writer->failed;
}

static void put_plain_blocks(hz_part_writer *writer, const uint8_t *bytes, size_t size,
                             hz_coding coding)
{
    for (size_t taken; size > 0; bytes += taken, size -= taken) {
        uint32_t counts[HZ_SYMBOLS] = {0};
        taken = hz_min(size, HZ_STREAM_MAX);
        if (coding == HZ_ONE_TABLE)
            hz_histogram(counts, bytes, taken);
        else if (coding != HZ_STORED)
            taken = hz_split_block(counts, bytes, taken);
        if (!has_capacity(writer, hz_plain_block_bound(taken)))
            return;
        writer->out_next = hz_put_plain_block(writer->out_next, bytes, taken, counts);
    }
}

/* Returns false, and leaves the writer as it was, if plain blocks are the better choice. */
static bool put_lz77_blocks(hz_part_writer *writer, const uint8_t *bytes, size_t size)
{
    hz_lz77_encoder *lz77 = writer->workspace;
    size_t reach = hz_min(size, writer->reach);
    hz_start_lz77(lz77, writer->level, reach, bytes, writer->out_next, writer->out_end);
    lz77->progress = writer->progress;
    hz_encode_content(lz77, (uint32_t)size, NULL, 0, writer->level,
                      (uint8_t *)lz77 + hz_lz77_size(writer->level, reach));
    size_t coded_size = (size_t)(lz77->blocks.out_next - writer->out_next);
    if (lz77->blocks.overflowed || coded_size > size ||
        hz_plain_is_smaller(bytes, size, coded_size))
        return false;
    writer->out_next += coded_size;
    return true;
}

static void code_part(hz_part_writer *writer, const uint8_t *bytes, size_t size, hz_coding coding)
{
    if (!has_capacity(writer, HZ_VARINT_MAX_BYTES))
        return;
    writer->out_next = hz_put_varint(writer->out_next, (uint32_t)size);
    bool matched = coding == HZ_LZ77 && writer->level > 0 && size > 0;
    if (!matched || !put_lz77_blocks(writer, bytes, size))
        put_plain_blocks(writer, bytes, size, coding);
}

/* Blocks ------------------------------------------------------------------------------------- */

_Static_assert(HZ_PARTS_MAX < 1 << 14, "a varint of two bytes holds the number of parts");

typedef struct {
    size_t size; /* 0 if there is no block that is smaller than the range */
    bool beats_lz77;
} written_block;

/* Writes within out[0..block_capacity). The parts are coded at `level`. */
static written_block write_transformed(uint8_t *out, const uint8_t *content, hz_range range,
                                       unsigned level, size_t reach, hz_progress progress,
                                       uint32_t *memo, uint8_t *workspace)
{
    const hz_transform *transform = hz_transforms[range.kind];
    size_t size = range.end - range.start;
    *out = (uint8_t)range.kind;
    uint8_t *part_count = hz_put_varint(out + 1, (uint32_t)size);
    hz_part_writer writer = {
        .code_part = code_part,
        .level = level,
        .out_next = part_count + 2,
        .out_end = out + block_capacity(size),
        .block_size = size,
        .beats_lz77 = transform->find != NULL,
        .memo = memo,
        .reach = reach,
        .workspace = workspace + own_workspace_size(transform, size),
        .lz77_size = largest_lz77_size(size),
        .progress = progress,
    };
    if (!transform->encode(&writer, content + range.start, size, range.hints, workspace) ||
        writer.failed || (size_t)(writer.out_next - out) >= size)
        return (written_block){0};
    part_count[0] = (uint8_t)(writer.part_count | 0x80);
    part_count[1] = (uint8_t)(writer.part_count >> 7);
    return (written_block){(size_t)(writer.out_next - out), writer.beats_lz77};
}

/* Where the blocks stood before a stretch was written. */
typedef struct {
    uint8_t *out_next;
    hz_recent recent;
} bookmark;

static bookmark mark_blocks(const hz_block_encoder *blocks)
{
    return (bookmark){blocks->out_next, blocks->streams.recent};
}

/* Takes back the blocks since the bookmark if they are larger than `size`, and says whether. */
static bool take_back_if_larger(hz_block_encoder *blocks, bookmark since, size_t size)
{
    if ((size_t)(blocks->out_next - since.out_next) <= size)
        return false;
    blocks->out_next = since.out_next;
    blocks->streams.recent = since.recent; /* the decoder never sees those matches */
    return true;
}

/* Writes a stretch that one BWT block can hold, as that or by LZ77, whichever is smaller. The parts
 * of a BWT block are coded a level lower, which ends the nesting. */
static void write_bwt_or_lz77(hz_lz77_encoder *lz77, uint32_t end, uint8_t *workspace)
{
    hz_block_encoder *blocks = &lz77->blocks;
    hz_range range = {.start = blocks->block_start, .end = end, .kind = HZ_BWT_BLOCK};
    size_t size = end - range.start;
    written_block bwt = {0};
    if (size >= BWT_MIN) {
        bool borrows = size > BORROWING_MIN && lz77->can_lend;
        uint8_t *memory = borrows ? hz_lend_parser_memory(lz77) : workspace + block_capacity(size);
        bwt = write_transformed(workspace, blocks->content, range, HZ_TOP_LZ77_LEVEL,
                                borrows ? size : PART_REACH, hz_progress_up_to(lz77, end), NULL,
                                memory);
    }
    if (!bwt.beats_lz77) {
        bookmark start = mark_blocks(blocks);
        hz_encode_stretch(lz77, end);
        if (bwt.size == 0 || !take_back_if_larger(blocks, start, bwt.size))
            return;
    }
    hz_add_block(blocks, workspace, bwt.size, end);
    hz_report(hz_progress_up_to(lz77, end), 1, 1);
}

static void write_stretch(hz_lz77_encoder *lz77, uint32_t end, unsigned level, uint8_t *workspace)
{
    const hz_transform *bwt = hz_transforms[HZ_BWT_BLOCK];
    if (level < HZ_BWT_LEVEL) {
        hz_encode_stretch(lz77, end);
        return;
    }
    for (size_t left; (left = end - lz77->blocks.block_start) > 0;) {
        size_t blocks_left = (left - 1) / bwt->size_max + 1;
        size_t size = (left - 1) / blocks_left + 1;
        write_bwt_or_lz77(lz77, lz77->blocks.block_start + (uint32_t)size, workspace);
    }
}

size_t hz_encode_content(hz_lz77_encoder *lz77, uint32_t size, const hz_range *ranges,
                         size_t range_count, unsigned level, uint8_t *workspace)
{
    hz_block_encoder *blocks = &lz77->blocks;
    size_t transformed = 0;
    lz77->content_size = size;
    /* The transforms start at one place for all ranges, so that they touch the same pages. */
    uint8_t *scratch = workspace + waiting_size(size);
    uint32_t memo = 0;
    for (const hz_range *range = ranges; range_count > 0; range++, range_count--) {
        /* A range is tried before the stretch in front of it is ended, so that one which is
         * declined leaves no trace. With no such stretch, its block is written where it belongs. */
        if (range > ranges && (range->start != range[-1].end || range->kind != range[-1].kind ||
                               range->hints != range[-1].hints))
            memo = 0;
        size_t capacity = block_capacity(range->end - range->start);
        bool in_place = range->start == blocks->block_start &&
                        capacity <= (size_t)(blocks->out_end - blocks->out_next);
        uint8_t *block = in_place ? blocks->out_next : workspace;
        written_block written = write_transformed(block, blocks->content, *range, level, PART_REACH,
                                                  HZ_NO_PROGRESS, &memo, scratch);
        if (written.size == 0)
            continue;
        write_stretch(lz77, range->start, level, scratch);
        if (!written.beats_lz77) {
            block = memmove(workspace, block, written.size);
            bookmark start = mark_blocks(blocks);
            write_stretch(lz77, range->end, level, scratch);
            if (!take_back_if_larger(blocks, start, written.size))
                continue;
        }
        hz_add_block(blocks, block, written.size, range->end);
        hz_report(hz_progress_up_to(lz77, range->end), 1, 1);
        transformed += range->end - range->start;
    }
    write_stretch(lz77, size, level, workspace);
    return transformed;
}

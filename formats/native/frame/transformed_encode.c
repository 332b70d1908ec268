/* The workspace is a stack: a block that waits for its turn, the transform's own memory, and then
 * what its parts need. All transforms so touch the same pages. */
#include "transformed_encode.h"

#include "split.h"

enum {
    SORTED_MIN = 1024, /* the tables of a smaller block eat what sorting saves */
    BORROWING_MIN = 2 << 20, /* a smaller one leaves the stage its tables, and so its matches */
    /* The tables for a part are those of this much content, or the top levels would need twice
     * their memory. */
    PART_REACH = 256 << 10,
};

/* The room in which a block is tried: a stream touches a little more than it keeps. */
static size_t block_room(size_t size) { return hz_aligned(size + 8192); }

static size_t own_workspace_size(const hz_transform *transform, size_t size)
{
    return hz_aligned(transform->encoder_workspace_size(hz_min(size, transform->size_max)));
}

/* With `can_borrow`, the larger blocks are sorted in the memory of the stage. */
static size_t sorting_workspace_size(unsigned level, size_t size, bool can_borrow)
{
    const hz_transform *sorting = hz_transforms[HZ_SORTED_BLOCK];
    if (level < HZ_SORTING_LEVEL)
        return 0;
    return block_room(hz_min(size, sorting->size_max)) +
           own_workspace_size(sorting, can_borrow ? hz_min(size, BORROWING_MIN) : size);
}

size_t hz_lendable_size(unsigned level, size_t content_size)
{
    const hz_transform *sorting = hz_transforms[HZ_SORTED_BLOCK];
    return level < HZ_SORTING_LEVEL ? 0 : own_workspace_size(sorting, content_size);
}

size_t hz_transforms_workspace_size(unsigned level, size_t content_size)
{
    size_t most = sorting_workspace_size(level, content_size, true), waiting = 0;
    for (unsigned kind = 0; kind < HZ_BLOCK_KINDS && level > 0; kind++) {
        const hz_transform *transform = hz_transforms[kind];
        if (!transform || !transform->find)
            continue;
        size_t size = hz_min(content_size, transform->size_max), part = hz_part_size_max(size);
        waiting = hz_max(waiting, block_room(size));
        most = hz_max(most, own_workspace_size(transform, size) +
                                hz_match_stage_size(level, hz_min(part, PART_REACH)) +
                                sorting_workspace_size(level, part, false));
    }
    return waiting + most;
}

/* Finding runs ------------------------------------------------------------------------------- */

/* Each transform is shown what those before it have left. */
static const hz_block_kind finding_order[] = {HZ_COLUMNS_BLOCK, HZ_NUMBERS_BLOCK};

size_t hz_find_runs_to_transform(hz_run *runs, size_t room, const uint8_t *content, uint32_t size,
                                 unsigned level, void *workspace)
{
    size_t count = 0;
    for (size_t turn = 0; turn < sizeof finding_order / sizeof *finding_order; turn++) {
        const hz_transform *transform = hz_transforms[finding_order[turn]];
        /* The earlier runs wait at the back, and come forward as the gaps between them fill. */
        size_t earlier = room - count;
        memmove(runs + earlier, runs, count * sizeof *runs);
        count = 0;
        for (uint32_t start = 0;; start = (runs[count++] = runs[earlier++]).end) {
            uint32_t end = earlier < room ? runs[earlier].start : size;
            size_t found = start == end ? 0
                                        : transform->find(runs + count, earlier - count, content,
                                                          start, end, level, workspace);
            for (; found > 0; found--)
                runs[count++].kind = finding_order[turn];
            if (earlier == room)
                break;
        }
    }
    return count;
}

/* Parts -------------------------------------------------------------------------------------- */

static bool has_room(hz_part_writer *writer, size_t size)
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
        if (!has_room(writer, hz_plain_block_bound(taken)))
            return;
        writer->out_next = hz_put_plain_block(writer->out_next, bytes, taken, counts);
    }
}

/* Returns false, and leaves the writer as it was, if plain blocks are the better choice. */
static bool put_matched_blocks(hz_part_writer *writer, const uint8_t *bytes, size_t size)
{
    hz_match_stage *stage = writer->workspace;
    size_t reach = hz_min(size, writer->reach);
    hz_start_match_stage(stage, writer->level, reach, bytes, writer->out_next, writer->out_end);
    hz_encode_content(stage, (uint32_t)size, NULL, 0, writer->level,
                      (uint8_t *)stage + hz_match_stage_size(writer->level, reach));
    size_t coded_size = (size_t)(stage->blocks.out_next - writer->out_next);
    if (stage->blocks.out_of_room || coded_size > size ||
        hz_plain_is_smaller(bytes, size, coded_size))
        return false;
    writer->out_next += coded_size;
    return true;
}

size_t hz_put_part(hz_part_writer *writer, const uint8_t *bytes, size_t size, hz_coding coding)
{
    const uint8_t *start = writer->out_next;
    writer->parts_total += size;
    writer->failed |= ++writer->part_count > HZ_PARTS_MAX ||
                      size > hz_part_size_max(writer->block_size) ||
                      writer->parts_total > hz_parts_total_max(writer->block_size);
    if (has_room(writer, HZ_VARINT_MAX_BYTES)) {
        writer->out_next = hz_put_varint(writer->out_next, (uint32_t)size);
        bool matched = coding == HZ_MATCHED && writer->level > 0 && size > 0;
        if (!matched || !put_matched_blocks(writer, bytes, size))
            put_plain_blocks(writer, bytes, size, coding);
    }
    return writer->failed ? SIZE_MAX / 2 : (size_t)(writer->out_next - start);
}

/* Blocks ------------------------------------------------------------------------------------- */

_Static_assert(HZ_PARTS_MAX < 1 << 14, "a varint of two bytes holds the number of parts");

typedef struct {
    size_t size; /* 0 if there is no block that is smaller than the run */
    bool beats_matching;
} written_block;

/* Writes within out[0..block_room). The parts are coded at `level`. */
static written_block write_transformed(uint8_t *out, const uint8_t *content, hz_run run,
                                       unsigned level, size_t reach, uint8_t *workspace)
{
    const hz_transform *transform = hz_transforms[run.kind];
    size_t size = run.end - run.start;
    *out = (uint8_t)run.kind;
    uint8_t *part_count = hz_put_varint(out + 1, (uint32_t)size);
    hz_part_writer writer = {
        .level = level,
        .out_next = part_count + 2,
        .out_end = out + block_room(size),
        .block_size = size,
        .beats_matching = transform->find != NULL,
        .reach = reach,
        .workspace = workspace + own_workspace_size(transform, size),
    };
    if (!transform->encode(&writer, content + run.start, size, run.findings, workspace) ||
        writer.failed || (size_t)(writer.out_next - out) >= size)
        return (written_block){0};
    part_count[0] = (uint8_t)(writer.part_count | 0x80);
    part_count[1] = (uint8_t)(writer.part_count >> 7);
    return (written_block){(size_t)(writer.out_next - out), writer.beats_matching};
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

/* Writes a stretch that one sorted block can hold, as that or by the match stage, whichever is
 * smaller. The parts of a sorted block are coded a level lower, which ends the nesting. */
static void write_sorted_or_matched(hz_match_stage *stage, uint32_t end, uint8_t *workspace)
{
    hz_block_encoder *blocks = &stage->blocks;
    hz_run run = {.start = blocks->block_start, .end = end, .kind = HZ_SORTED_BLOCK};
    size_t size = end - run.start;
    written_block sorted = {0};
    if (size >= SORTED_MIN) {
        bool borrows = size > BORROWING_MIN && stage->can_lend;
        uint8_t *memory = borrows ? hz_lend_parser_memory(stage) : workspace + block_room(size);
        sorted = write_transformed(workspace, blocks->content, run, HZ_TOP_MATCH_LEVEL,
                                   borrows ? size : PART_REACH, memory);
    }
    if (!sorted.beats_matching) {
        bookmark start = mark_blocks(blocks);
        hz_encode_stretch(stage, end);
        if (sorted.size == 0 || !take_back_if_larger(blocks, start, sorted.size))
            return;
    }
    hz_add_block(blocks, workspace, sorted.size, end);
}

static void write_stretch(hz_match_stage *stage, uint32_t end, unsigned level, uint8_t *workspace)
{
    const hz_transform *sorting = hz_transforms[HZ_SORTED_BLOCK];
    if (level < HZ_SORTING_LEVEL) {
        hz_encode_stretch(stage, end);
        return;
    }
    for (size_t left; (left = end - stage->blocks.block_start) > 0;) {
        size_t blocks_left = (left - 1) / sorting->size_max + 1;
        size_t size = (left - 1) / blocks_left + 1;
        write_sorted_or_matched(stage, stage->blocks.block_start + (uint32_t)size, workspace);
    }
}

size_t hz_encode_content(hz_match_stage *stage, uint32_t size, const hz_run *runs, size_t run_count,
                         unsigned level, uint8_t *workspace)
{
    hz_block_encoder *blocks = &stage->blocks;
    size_t transformed = 0;
    for (const hz_run *run = runs; run_count > 0; run++, run_count--) {
        /* A run is tried before the stretch in front of it is ended, so that one which is declined
         * leaves no trace. With no such stretch, its block is written where it belongs. */
        size_t room = block_room(run->end - run->start);
        bool in_place = run->start == blocks->block_start &&
                        room <= (size_t)(blocks->out_end - blocks->out_next);
        uint8_t *block = in_place ? blocks->out_next : workspace;
        written_block written =
            write_transformed(block, blocks->content, *run, level, PART_REACH, workspace + room);
        if (written.size == 0)
            continue;
        write_stretch(stage, run->start, level, workspace + room);
        if (!written.beats_matching) {
            block = memmove(workspace, block, written.size);
            bookmark start = mark_blocks(blocks);
            write_stretch(stage, run->end, level, workspace + room);
            if (!take_back_if_larger(blocks, start, written.size))
                continue;
        }
        hz_add_block(blocks, block, written.size, run->end);
        transformed += run->end - run->start;
    }
    write_stretch(stage, size, level, workspace);
    return transformed;
}

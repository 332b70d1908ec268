/* Defines the interface of a transform. A transform turns a range of a frame's content into parts
 * that compress better than the range does, and back:
 *
 *   find:   samples the content, and lists the ranges that suit it
 *   encode: hands the parts of one range to a writer, which the frame provides and which codes them
 *   decode: rebuilds the range from its decoded parts
 *
 * docs/format-frames.md has the format, and
 * formats/codec/transforms/ the plain decoders.
 *
 * Every `workspace` here is aligned to HZ_WORKSPACE_ALIGNMENT and may hold anything. */
#ifndef HZ_TRANSFORM_H
#define HZ_TRANSFORM_H

#include "../frame_format.h"
#include "../progress.h"
#include "../vector.h"

/* With these limits the size of a block bounds the memory that its parts can ask for. */
#define HZ_PARTS_MAX 4096
HZ_INLINE size_t hz_part_size_max(size_t block_size) { return block_size + 4096; }
HZ_INLINE size_t hz_parts_total_max(size_t block_size) { return 2 * block_size + 4096; }

/* Encoding ----------------------------------------------------------------------------------- */

/* Content that is to become one transformed block. */
typedef struct {
    uint32_t start, end; /* positions in the frame's content */
    uint32_t hints;      /* whatever `find` wants to tell `encode` */
    bool may_be_code;    /* the filters may then change it, before `encode` sees it */
    hz_block_kind kind;  /* the frame sets it */
} hz_range;

typedef enum {
    HZ_STORED,    /* as it is, without a look at it */
    HZ_ONE_TABLE, /* a Huffman table for each MiB */
    HZ_TABLES,    /* a new table wherever the statistics change, as at level 0 */
    HZ_LZ77,      /* LZ77 at the writer's level, or tables if those are smaller */
} hz_coding;

/* Takes the parts of one block. To take parts back, assign to it a copy from before them. */
typedef struct hz_part_writer {
    /* The frame's coder, for hz_put_part. It writes a part's size and blocks, or sets `failed`. */
    void (*code_part)(struct hz_part_writer *writer, const uint8_t *bytes, size_t size,
                      hz_coding coding);
    unsigned level;
    uint8_t *out_next, *out_end;
    size_t block_size, part_count, parts_total;
    bool failed; /* the buffer is full, or a limit was passed: the frame then drops the block */
    /* Unless this is set, LZ77 codes the range too, and the smaller result is kept. Either way, a
     * later copy of the range can then be a match. It starts as set for a range from `find`. */
    bool beats_lz77;
    /* Whatever `encode` wants to tell its own call for the next range, if that follows without a
     * gap and has the same hints. It starts as 0 otherwise. */
    uint32_t *memo;
    /* LZ77 of a part lives in `workspace`, with tables for this much content. For the
     * BWT that may be the whole block, so it points `workspace` into its own memory. */
    size_t reach;
    void *workspace;
    size_t lz77_size;     /* as `encoder_workspace_size` was given it */
    hz_progress progress; /* LZ77 moves it to its end while it codes a part */
} hz_part_writer;

/* Codes a part, which may be empty. Returns the bytes that it took, or SIZE_MAX / 2 once the writer
 * has failed. The buffer holds about the block's size, so take a trial back before the next. */
size_t hz_put_part(hz_part_writer *writer, const uint8_t *bytes, size_t size, hz_coding coding);

/* Returns what hz_put_part would, and keeps nothing. */
HZ_INLINE size_t hz_try_part(const hz_part_writer *writer, const uint8_t *bytes, size_t size,
                             hz_coding coding)
{
    hz_part_writer trial = *writer;
    return hz_put_part(&trial, bytes, size, coding);
}

/* Decoding ----------------------------------------------------------------------------------- */

/* This many bytes after a part may be read. They hold anything. */
#define HZ_PART_SLACK 64

typedef struct {
    const uint8_t *bytes;
    size_t size;
} hz_part;

/* The interface ------------------------------------------------------------------------------ */

typedef struct {
    size_t size_max; /* of a block: a rule of the format */

    /* Lists up to `capacity` ranges within content[start..end), in order, and returns their number.
     * It sees every frame from level 1 up, so it must be quick to say no. Its workspace is that of
     * `encode` for min(end - start, size_max) bytes. NULL for the BWT, which is just tried. */
    size_t (*find)(hz_range *ranges, size_t capacity, const uint8_t *content, uint32_t start,
                   uint32_t end, unsigned level, void *workspace);

    /* Puts the parts of range[0..size), of which the first is a short header. Returns false to
     * decline: LZ77 then takes the range. */
    bool (*encode)(hz_part_writer *writer, const uint8_t *range, size_t size, uint32_t hints,
                   void *workspace);

    /* Fills exactly out[0..size), or fails, whatever the parts hold. There is at least one. */
    hz_status (*decode)(uint8_t *out, size_t size, const hz_part *parts, size_t part_count,
                        void *workspace);

    /* For a block of 1 to size_max bytes. Neither shrinks as the size grows. `lz77_size` is the
     * most that LZ77 needs for a part, which matters if the transform lends it memory of its
     * own. */
    size_t (*encoder_workspace_size)(size_t size, size_t lz77_size);
    size_t (*decoder_workspace_size)(size_t size);
} hz_transform;

#endif

/* Repeats: runs of a segment's content that are stored as references. docs/format-repeats.md has
 * the format, and formats/container/repeats.py the plain decoder.
 *
 * The encoder's way: hz_find_anchors on any thread; then, one segment after the other,
 * hz_look_up_anchors, and hz_cut_repeats with the frames that the caller finds worth having. */
#ifndef HZ_REPEATS_H
#define HZ_REPEATS_H

#include "../common.h"

/* A repeat's source. The earlier frames that the segment lists take the numbers that follow. */
enum { HZ_ZEROS, HZ_OWN_FRAME, HZ_FIRST_LISTED, HZ_SOURCES_MAX = 256 };

/* As the format has it. `gap` stored bytes come before the repeat. `shift` is the zigzagged change
 * in (offset in the source - position in the content) since the last repeat from that source. */
typedef struct {
    uint32_t gap, size, source, shift;
} hz_repeat;

/* content[start..start + size) is source[offset..offset + size). */
typedef struct {
    uint32_t start, size, source, offset;
} hz_run;

/* Writes the runs that make up the whole content, at most 2 * count + 1. Returns how many, or
 * HZ_MALFORMED unless each lies within its source and they use up the own frame. */
ptrdiff_t hz_resolve_repeats(hz_run *runs, const hz_repeat *repeats, size_t count,
                             const uint32_t *source_sizes, size_t source_count,
                             uint32_t content_size);

/* Fills in the runs of one source. Returns false at one that lies outside either buffer. */
bool hz_copy_runs(uint8_t *content, size_t content_size, const hz_run *runs, size_t count,
                  uint32_t source, const uint8_t *stored, size_t stored_size);

/* Each whole block of this many bytes has one anchor: a place that its own bytes pick, so that a
 * copy at another alignment mostly picks the same. */
#define HZ_ANCHOR_BLOCK 256
#define HZ_PRINT_BYTES 64

/* The fingerprint of the HZ_PRINT_BYTES there, with the place within the block as its low byte. */
typedef uint64_t hz_anchor;

HZ_INLINE size_t hz_anchor_count(size_t content_size)
{
    return content_size < HZ_PRINT_BYTES ? 0 : (content_size - HZ_PRINT_BYTES) / HZ_ANCHOR_BLOCK;
}

void hz_find_anchors(hz_anchor *anchors, const uint8_t *content, size_t content_size);

/* Where an anchor's bytes were stored. Only a hint: it is compared before it is used. */
typedef uint64_t hz_slot;

enum { HZ_TIERS = 3 };

/* The index has a table for each tier, which starts as zeros. The number of its slots is a power of
 * two. To double it, put a copy after it: each anchor then finds the slot that it had. */
typedef struct {
    hz_slot *slots;
    size_t mask; /* the number of slots, less one */
} hz_repeat_table;

typedef struct {
    hz_repeat_table tables[HZ_TIERS];
} hz_index;

/* For the anchors of bytes that are stored already, so that nothing is cut out of them. */
void hz_index_anchors(const hz_index *index, const hz_anchor *anchors, size_t count,
                      uint32_t segment);

typedef struct {
    uint32_t segment, anchors;
} hz_vote;

#define HZ_VOTES 4096

/* Sets found[i] for each anchor, and says which earlier segments they point to, and how many.
 * Returns the number of votes. */
size_t hz_look_up_anchors(hz_slot *found, hz_vote votes[HZ_VOTES], const hz_index *index,
                          const hz_anchor *anchors, size_t count);

typedef struct {
    uint32_t segment, size;
    const uint8_t *stored;
} hz_source;

typedef struct {
    uint32_t segment;
    const hz_anchor *anchors;
    const hz_slot *found;
    const hz_source *listed;
    size_t listed_count;
    hz_repeat *repeats;
    size_t repeat_room;
} hz_cutting;

/* Moves the bytes that remain to be stored to the start of `content`, and adds them to the index.
 * Returns how many they are. */
size_t hz_cut_repeats(uint8_t *content, size_t content_size, const hz_index *index,
                      const hz_cutting *job, size_t *repeat_count);

#endif

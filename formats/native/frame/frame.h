/* A frame: content that is coded on its own, as a list of filters and a run of blocks.
 * docs/format-frames.md has the format, formats/codec/reference.py the plain decoder.
 *
 * A workspace belongs to the caller, is aligned to HZ_WORKSPACE_ALIGNMENT, serves one call at a
 * time, and may hold anything: no result depends on what is in it. */
#ifndef HZ_FRAME_H
#define HZ_FRAME_H

#include "../common.h"

/* It bounds the memory that a stranger's archive can ask for. */
#define HZ_FRAME_MAX ((size_t)64 << 20)
#define HZ_TOP_MATCH_LEVEL 9
#define HZ_SORTING_LEVEL 10 /* the match stage of level 9, or block sorting */
#define HZ_LEVEL_MAX HZ_SORTING_LEVEL
#define HZ_WORKSPACE_ALIGNMENT 64

/* Rounds up the size of one share of a workspace, so that the next is aligned too. */
HZ_INLINE size_t hz_aligned(size_t size) { return size + -size % HZ_WORKSPACE_ALIGNMENT; }

/* The room that encoding may touch. The frame itself is at most 8 bytes a MiB, and 8 more,
 * larger than its content. */
size_t hz_frame_bound(size_t content_size);

size_t hz_encoder_workspace_size(unsigned level, size_t content_size);

/* Returns the size of the frame. */
size_t hz_frame_encode(uint8_t *out, const uint8_t *content, size_t content_size, unsigned level,
                       void *workspace);

/* Most of it is touched only by a frame with transformed blocks. */
/* For any frame of that size. For size 0, it is enough for every frame without transforms. */
size_t hz_decoder_workspace_size(size_t content_size);

/* Fills exactly content[0..content_size), whatever frame[0..frame_size) holds. */
hz_status hz_frame_decode(uint8_t *content, size_t content_size, const uint8_t *frame,
                          size_t frame_size, void *workspace, size_t workspace_size);

#endif

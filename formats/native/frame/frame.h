/* Encodes and decodes frames. A frame is content that is compressed on its own:
 *
 *   1. Samples find the ranges that suit a transform (transforms/), and machine code to filter.
 *   2. Each range becomes one block, whose parts are coded as content is (transformed_encode.c).
 *   3. LZ77 takes the stretches between the ranges (stretch.c): a parser finds matches (match/),
 *      commands.c turns them into symbols, and block_encode.c writes those as Huffman streams.
 *
 * docs/format-frames.md has the format, formats/codec/reference.py the plain decoder.
 *
 * A workspace belongs to the caller, is aligned to HZ_WORKSPACE_ALIGNMENT, serves one call at a
 * time, and may hold anything: no result depends on what is in it. */
#ifndef HZ_FRAME_H
#define HZ_FRAME_H

#include "../frame_format.h"

/* Returns the size of the buffer that encoding may touch. The frame itself is at most 8 bytes a
 * MiB, and 8 more, larger than its content. */
size_t hz_frame_bound(size_t content_size);

size_t hz_encoder_workspace_size(unsigned level, size_t content_size);

/* Writes the frame to `out`, and returns its size. Meanwhile the first 32 bits of the workspace
 * count the bytes of content that are done, and another thread may read them. */
size_t hz_frame_encode(uint8_t *out, const uint8_t *content, size_t content_size, unsigned level,
                       void *workspace);

/* Returns what any frame of that size needs. Most of it is touched only by transformed blocks: the
 * result for size 0 is enough for every frame without them. */
size_t hz_decoder_workspace_size(size_t content_size);

/* Fills exactly content[0..content_size), whatever frame[0..frame_size) holds. */
hz_status hz_frame_decode(uint8_t *content, size_t content_size, const uint8_t *frame,
                          size_t frame_size, void *workspace, size_t workspace_size);

#endif

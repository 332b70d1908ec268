/* Runs LZ77 on the stretches of content that lie between transformed blocks. It keeps its
 * tables from one stretch to the next, so a match may reach across such a block. */
#ifndef HZ_STRETCH_H
#define HZ_STRETCH_H

#include "../frame_format.h"
#include "../progress.h"
#include "block_encode.h"

typedef struct {
    hz_block_encoder blocks;
    hz_parser parser; /* without a method at level 0 */
    hz_matches matches;
    hz_progress progress; /* for all of its content, which has content_size bytes */
    uint32_t content_size;
    bool can_lend; /* whether its owner has made parser_memory hz_lendable_size large */
    _Alignas(HZ_WORKSPACE_ALIGNMENT) uint8_t parser_memory[]; /* tables, then the method's state */
} hz_lz77_encoder;

/* The tables are no larger than `reach` bytes of content can use. */
size_t hz_lz77_size(unsigned level, size_t reach);

void hz_start_lz77(hz_lz77_encoder *lz77, unsigned level, size_t reach, const uint8_t *content,
                   uint8_t *out, uint8_t *out_end);

/* The memory is the caller's until the next stretch, which then knows no earlier content. */
HZ_INLINE uint8_t *hz_lend_parser_memory(hz_lz77_encoder *lz77)
{
    lz77->parser.state = NULL;
    lz77->parser.finder_count = 0;
    return lz77->parser_memory;
}

/* Returns the progress of the work that is left until the content up to `end` is written. */
HZ_INLINE hz_progress hz_progress_up_to(const hz_lz77_encoder *lz77, uint32_t end)
{
    return hz_progress_until(lz77->progress,
                             hz_position_after(lz77->progress, end, lz77->content_size));
}

/* Writes the blocks of the content from the end of the last block up to `end`. */
void hz_encode_stretch(hz_lz77_encoder *lz77, uint32_t end);

/* Whether plain blocks would clearly take less than `coded_size`, by a sample. */
bool hz_plain_is_smaller(const uint8_t *content, size_t size, size_t coded_size);

#endif

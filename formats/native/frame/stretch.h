/* The match stage, on the stretches of content that lie between transformed blocks. It keeps its
 * tables from one stretch to the next, so a match may reach across such a block. */
#ifndef HZ_STRETCH_H
#define HZ_STRETCH_H

#include "block_encode.h"
#include "frame.h"

typedef struct {
    hz_block_encoder blocks;
    hz_parser parser; /* without a method at level 0 */
    hz_matches matches;
    bool can_lend; /* whether its owner has made parser_memory hz_lendable_size large */
    _Alignas(HZ_WORKSPACE_ALIGNMENT) uint8_t parser_memory[]; /* tables, then the method's state */
} hz_match_stage;

/* The tables are no larger than `reach` bytes of content can use. */
size_t hz_match_stage_size(unsigned level, size_t reach);

void hz_start_match_stage(hz_match_stage *stage, unsigned level, size_t reach,
                          const uint8_t *content, uint8_t *out, uint8_t *out_end);

/* The memory is the caller's until the next stretch, which then knows no earlier content. */
HZ_INLINE uint8_t *hz_lend_parser_memory(hz_match_stage *stage)
{
    stage->parser.state = NULL;
    stage->parser.finder_count = 0;
    return stage->parser_memory;
}

/* Writes the blocks of the content from the end of the last block up to `end`. */
void hz_encode_stretch(hz_match_stage *stage, uint32_t end);

/* Whether plain blocks would clearly take less than `coded_size`, by a sample. */
bool hz_plain_is_smaller(const uint8_t *content, size_t size, size_t coded_size);

#endif

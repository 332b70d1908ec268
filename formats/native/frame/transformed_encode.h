/* Writes transformed blocks, and the stretches between them. */
#ifndef HZ_TRANSFORMED_ENCODE_H
#define HZ_TRANSFORMED_ENCODE_H

#include "../transforms/transform.h"
#include "stretch.h"

/* What the functions here need as `workspace`, beside the stage, for that much content. */
size_t hz_transforms_workspace_size(unsigned level, size_t content_size);

/* What the frame's own stage should be able to lend, so that sorting and matching, which each need
 * several times the size of the content, take turns in one memory. */
size_t hz_lendable_size(unsigned level, size_t content_size);

/* Lists up to `room` runs that some transform wants, in order. Returns their number. */
size_t hz_find_runs_to_transform(hz_run *runs, size_t room, const uint8_t *content, uint32_t size,
                                 unsigned level, void *workspace);

/* Writes the blocks of all the stage's content. Returns how much of it was transformed. */
size_t hz_encode_content(hz_match_stage *stage, uint32_t size, const hz_run *runs, size_t run_count,
                         unsigned level, uint8_t *workspace);

#endif

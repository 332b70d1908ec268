/* Defines the limits, the levels and the kinds of block, which all stages of a frame share. */
#ifndef HZ_FRAME_FORMAT_H
#define HZ_FRAME_FORMAT_H

#include "common.h"

/* The most content in a frame. It bounds the memory that an untrusted archive can ask for. */
#define HZ_FRAME_MAX ((size_t)64 << 20)
#define HZ_TOP_LZ77_LEVEL 9
#define HZ_BWT_LEVEL 10 /* LZ77 as at level 9, or the Burrows-Wheeler transform */
#define HZ_LEVEL_MAX HZ_BWT_LEVEL
#define HZ_WORKSPACE_ALIGNMENT 64

/* Rounds up the size of one share of a workspace, so that the next is aligned too. */
HZ_INLINE size_t hz_aligned(size_t size) { return size + -size % HZ_WORKSPACE_ALIGNMENT; }

typedef enum {
    HZ_PLAIN_BLOCK,
    HZ_MATCH_BLOCK,
    HZ_NUMBERS_BLOCK, /* this and the rest are transformed */
    HZ_COLUMNS_BLOCK,
    HZ_BWT_BLOCK,     /* the Burrows-Wheeler transform; the reports call its blocks "sorted" */
    HZ_RECODED_BLOCK, /* columns of records that are not lines of bytes */
    HZ_BLOCK_KINDS,
} hz_block_kind;

#endif

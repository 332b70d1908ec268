/* Compresses text with the Burrows-Wheeler transform (BWT, as in bzip2), at level 10:
 *
 *   1. cuts.c cuts out binary data and long repeats, which leaves the text.
 *   2. suffixes.c sorts the text's suffixes. The bytes before them are the BWT's last column.
 *   3. model.h codes each run of equal bytes in the column by its rank and length, in a context.
 *   4. grouping.c clusters the contexts. Each group is one part, with its own Huffman tables.
 *
 * docs/format-sorting.md has the format, formats/codec/transforms/sorting.py the plain decoder. */
#ifndef HZ_SORTING_H
#define HZ_SORTING_H

#include "../transform.h"

extern const hz_transform hz_bwt_transform;

#endif

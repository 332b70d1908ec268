/* Lists the transforms by their kind of block. A new transform is added here. */
#ifndef HZ_TRANSFORM_TABLE_H
#define HZ_TRANSFORM_TABLE_H

#include "../transforms/columns/columns.h"
#include "../transforms/columns/recoded.h"
#include "../transforms/numbers/numbers.h"
#include "../transforms/sorting/sorting.h"

/* NULL for the kinds that are no transform. */
static const hz_transform *const hz_transforms[HZ_BLOCK_KINDS] = {
    [HZ_NUMBERS_BLOCK] = &hz_numbers_transform,
    [HZ_COLUMNS_BLOCK] = &hz_columns_transform,
    [HZ_BWT_BLOCK] = &hz_bwt_transform,
    [HZ_RECODED_BLOCK] = &hz_recoded_transform,
};

#endif

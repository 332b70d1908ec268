#include "transform.h"

#include "columns/columns.h"
#include "numbers/numbers.h"
#include "sorting/sorting.h"

const hz_transform *const hz_transforms[HZ_BLOCK_KINDS] = {
    [HZ_NUMBERS_BLOCK] = &hz_numbers,
    [HZ_COLUMNS_BLOCK] = &hz_columns_transform,
    [HZ_SORTED_BLOCK] = &hz_sorting,
};

#include "transform.h"

const hz_transform *const hz_transforms[HZ_BLOCK_KINDS] = {
    [HZ_NUMBERS_BLOCK] = NULL,

    [HZ_COLUMNS_BLOCK] = NULL,

    [HZ_SORTED_BLOCK] = NULL,
};

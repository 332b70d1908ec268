#include "sorting.h"

const hz_transform hz_sorting = {
    .size_max = HZ_SORTED_MAX,
    .encode = hz_encode_sorted,
    .decode = hz_decode_sorted,
    .encoder_workspace_size = hz_sorted_encoder_size,
    .decoder_workspace_size = hz_sorted_decoder_size,
};

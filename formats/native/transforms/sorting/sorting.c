/* Joins the encoder and the decoder of BWT blocks into one transform. */
#include "sorting.h"

#include "sorting_decode.h"
#include "sorting_encode.h"

const hz_transform hz_bwt_transform = {
    .size_max = HZ_BWT_MAX,
    .encode = hz_encode_bwt,
    .decode = hz_decode_bwt,
    .encoder_workspace_size = hz_bwt_encoder_size,
    .decoder_workspace_size = hz_bwt_decoder_size,
};

/* JPEG recompression. docs/format-jpeg.md has the format.
 *
 *     recode:   markers -> scan_read -> coefficients -> model -> lists -> grouping -> streams
 *     rebuild:  streams -> grouping -> lists -> model -> coefficients -> scan_write
 *
 * The model predicts the size of each coefficient from its neighbours, and sends it to the list
 * for that prediction. Each list gets Huffman tables of its own. All bytes outside the scans, and
 * whatever could not be written again bit for bit, stay as they are. */
#ifndef HZ_JPEG_H
#define HZ_JPEG_H

#include "buffer.h"

#define HZ_JPEG_VERSION 0

/* In a record, in the place of an image's count and padding. */
#define HZ_JPEG_COPY 0

/* The most original bytes in a part. */
#define HZ_JPEG_PART_MAX ((size_t)32 << 20)

/* Recodes the files that lie back to back in `original`, at most HZ_JPEG_PART_MAX bytes in all.
 * `out` starts empty and stays so if no file holds an image. The caller frees it in any case.
 * Returns HZ_OK or HZ_JPEG_NO_MEMORY. */
hz_status hz_jpeg_recode(hz_jpeg_buffer *out, const uint8_t *original, const size_t *file_sizes,
                         size_t file_count);

/* Fills exactly out[0..out_size), or fails. `recoded` may be any bytes. */
hz_status hz_jpeg_rebuild(uint8_t *out, size_t out_size, const uint8_t *recoded,
                          size_t recoded_size);

#endif

/* Finds where deflate streams begin, by the headers of zip, gzip and PDF. */
#ifndef HZ_DEFLATE_FIND_H
#define HZ_DEFLATE_FIND_H

#include "models.h"

#define HZ_DEFLATE_WRAPPER_MAX (32 << 10) /* a stream after a longer header is not found */

typedef struct {
    size_t offset; /* of the header, or where the search has stopped */
    size_t size;   /* of the header: the stream follows. 0 if none was found. */
    hz_deflate_hint hint;
} hz_deflate_wrapper;

/* Returns the first header that begins at `from` or after, and before `stop`. Unless `is_last`, it
 * stops where the data ends within what may be a header, but never at offset 0. */
hz_deflate_wrapper hz_deflate_find(const uint8_t *data, size_t size, size_t from, size_t stop,
                                   bool is_last);

#endif

/* Looks at one place of a frame, and says whether it holds records. */
#ifndef HZ_COLUMNS_PROBE_H
#define HZ_COLUMNS_PROBE_H

#include "../../common.h"

/* The hints of a range are a bit for each hz_dialect that is worth a trial, and this one. */
#define HZ_HAS_COPIES (1u << 31)

/* Those of a recoded range also say whether it is UTF-16, and which byte ends its lines. */
#define HZ_IN_UTF16 (1u << 24)
#define HZ_ENDS_WITH(byte) ((uint32_t)((byte) ^ '\n') << 16)
#define HZ_RECODING (HZ_IN_UTF16 | 0xFF << 16)

HZ_INLINE uint8_t hz_line_end_of(uint32_t hints) { return (uint8_t)(hints >> 16) ^ '\n'; }

/* A probe may read this far beyond its `end`. A log has its time within so many bytes of a line. */
#define HZ_PROBE_SLACK 48

#define HZ_LONGEST_LINE (32 << 10)

/* Returns the place after the next `line_end`, or NULL. */
static inline const uint8_t *hz_after_next(uint8_t line_end, const uint8_t *at, const uint8_t *end)
{
    const uint8_t *found = memchr(at, line_end, hz_min((size_t)(end - at), HZ_LONGEST_LINE));
    return found ? found + 1 : NULL;
}

/* Returns the hints for the records after `at`, or 0. It looks for records that need recoding if
 * `like` has any bit of HZ_RECODING, and otherwise for lines. */
uint32_t hz_probe(uint32_t like, const uint8_t *at, const uint8_t *end);

/* Whether the results of two probes may be of one table. */
bool hz_are_alike(uint32_t dialects, uint32_t other);

#endif

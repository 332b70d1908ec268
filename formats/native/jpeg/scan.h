/* A scan's entropy-coded data, to coefficients and back, a row of MCUs at a time.
 *
 * The reader accepts only what the writer gives back bit for bit. JPEG leaves an encoder two real
 * choices, which the reader records for the writer: the padding before a restart marker, and the
 * breaks, where an end-of-band run stops although the next block could have joined it. */
#ifndef HZ_JPEG_SCAN_H
#define HZ_JPEG_SCAN_H

#include "image.h"

#define HZ_JPEG_ZERO_RUN 0xF0 /* the symbol for sixteen zeros */
#define HZ_JPEG_RUN_MAX 32767 /* blocks in an end-of-band run */
#define HZ_JPEG_RESTART 0xD0  /* the first of the eight restart markers */
#define HZ_JPEG_LOOKUP_BITS 10

/* The bits from `first` to `last`. */
HZ_INLINE uint64_t hz_jpeg_band(unsigned first, unsigned last)
{
    return (UINT64_MAX << first) & (UINT64_MAX >> (63 - last));
}

/* Sets codes[symbol] to code << 8 | length, or to 0 if it has no code. Of two, the first counts. */
static inline void hz_jpeg_assign_codes(uint32_t codes[256], const hz_jpeg_table *table)
{
    memset(codes, 0, 256 * sizeof *codes);
    const uint8_t *symbol = table->symbols;
    for (uint32_t length = 1, code = 0; length <= 16; length++, code <<= 1)
        for (unsigned left = table->counts[length - 1]; left > 0; left--, symbol++, code++)
            if (!codes[*symbol])
                codes[*symbol] = code << 8 | length;
}

#define HZ_JPEG_MCU_MAX (HZ_JPEG_COMPONENTS * 4 * 4)

/* One block of an MCU. In MCU `column` of the row it is first[column * step]. */
typedef struct {
    hz_jpeg_block *first;
    unsigned step, member;
} hz_jpeg_slot;

/* Lists the blocks of an MCU in a row of the latest scan. Returns their number. */
static inline size_t hz_jpeg_lay_out_mcu(hz_jpeg_slot *slots, const hz_jpeg_image *image,
                                         size_t row)
{
    size_t count = 0;
    for (unsigned index = 0; index < image->scan.member_count; index++) {
        const hz_jpeg_member *member = &image->scan.members[index];
        for (unsigned y = 0; y < member->down; y++) {
            hz_jpeg_block *first =
                hz_jpeg_block_row(image, member->component, row * member->down + y);
            for (unsigned x = 0; x < member->across; x++)
                slots[count++] = (hz_jpeg_slot){first + x, member->across, index};
        }
    }
    return count;
}

typedef struct {
    uint16_t lookup[1 << HZ_JPEG_LOOKUP_BITS]; /* symbol << 8 | length; 0 for longer codes */
    uint32_t codes[256];
    const hz_jpeg_table *table;
} hz_jpeg_decoder;

typedef struct {
    /* The caller sets these. */
    uint8_t *unstuffed;     /* a buffer as large as the input */
    hz_jpeg_buffer *breaks; /* gets the distance of each break from the one before, in blocks */
    int padding;            /* the bit before restart markers; -1 until one was seen */

    const hz_jpeg_image *image;
    hz_jpeg_decoder dc[HZ_JPEG_COMPONENTS], ac[HZ_JPEG_COMPONENTS];
    hz_jpeg_input in;              /* what follows this restart interval */
    const uint8_t *interval_start; /* in the input */
    hz_bit_reader bits;            /* this interval, unstuffed */
    size_t mcu, next_restart, last_break;
    int predictions[HZ_JPEG_COMPONENTS];
    unsigned run_left;   /* blocks still to come in the end-of-band run */
    bool run_could_grow; /* the block before this one ended a run that was not full */

    const uint8_t *good_interval; /* where the last good row ended */
    size_t good_bits;
} hz_jpeg_reader;

/* Starts on the latest scan of `image`, whose data begins `in`. */
void hz_jpeg_start_reading(hz_jpeg_reader *reader, const hz_jpeg_image *image, hz_jpeg_input in);

/* Adds the next row to the image's blocks. If it returns false, that row's blocks are spoilt. */
bool hz_jpeg_read_row(hz_jpeg_reader *reader, size_t row);

/* The end of the last byte that the good rows fill completely. */
const uint8_t *hz_jpeg_read_end(const hz_jpeg_reader *reader);

/* Bytes are staged here until they are stuffed into the output. */
#define HZ_JPEG_STAGE_SIZE 4096

typedef struct {
    hz_jpeg_bit_writer bits;
    bool lacks_code;
} hz_jpeg_stage;

typedef struct {
    /* The caller sets these. */
    uint8_t *out_next, *out_end;
    hz_jpeg_input *breaks;
    unsigned padding;

    const hz_jpeg_image *image;
    uint32_t dc[HZ_JPEG_COMPONENTS][256], ac[HZ_JPEG_COMPONENTS][256];
    bool failed;
    size_t mcu, next_restart, next_break;
    int predictions[HZ_JPEG_COMPONENTS];
    unsigned run;                          /* blocks in the end-of-band run so far */
    uint64_t corrections[HZ_JPEG_RUN_MAX]; /* of each of those: a 1, then its correction bits */
    hz_jpeg_stage stage;
    uint8_t staged[2 * HZ_JPEG_STAGE_SIZE]; /* the second half takes the block that overflows */
} hz_jpeg_writer;

/* Starts on the latest scan of `image`. */
void hz_jpeg_start_writing(hz_jpeg_writer *writer, const hz_jpeg_image *image);

/* Writes the next row. Returns false if the output is full, or the tables lack a code. */
bool hz_jpeg_write_row(hz_jpeg_writer *writer, size_t row);

/* Ends the scan, and drops the bits that do not fill a byte. Returns false as above. */
bool hz_jpeg_finish_writing(hz_jpeg_writer *writer);

#endif

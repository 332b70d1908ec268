/* Finds the images in some files, and takes as much of each apart as can be put together again. */
#include "jpeg.h"
#include "model.h"
#include "scan.h"

/* Each scan can cost a pass over the image, and real files have about ten. */
#define SCANS_MAX 256

/* Images are told apart by a hash of this many bytes at the start of their first scan. */
#define FINGERPRINT_BYTES 128
#define FINGERPRINT_BITS 12

typedef struct {
    hz_jpeg_buffer plain, records, breaks;
    const uint8_t *copied; /* all before this is in `plain`, or recoded */
    size_t budget;         /* what is left of this file's */
    hz_jpeg_image image;
    hz_jpeg_reader reader;
    hz_jpeg_model model;
    hz_jpeg_input scans[SCANS_MAX]; /* the bytes of this image that were taken apart */
    const uint8_t *earlier[1 << FINGERPRINT_BITS]; /* first scans, by their hash */
} recoder;

/* Appends the record of the image whose markers begin at `start`, and its plain bytes. */
static void record_image(recoder *job, const uint8_t *start, size_t count, size_t scan_count)
{
    hz_jpeg_append_varint(&job->records, (size_t)(start - job->copied));
    hz_jpeg_append_varint(&job->records, 2 * count + (job->reader.padding != 0));
    hz_jpeg_append(&job->records, job->breaks.bytes, job->breaks.size);
    for (const hz_jpeg_input *scan = job->scans; scan < job->scans + scan_count; scan++) {
        hz_jpeg_append(&job->plain, job->copied, (size_t)(scan->next - job->copied));
        job->copied = scan->end;
    }
}

/* Records a copy if the data at `in` and most of the rest of its file came before, as when only
 * the metadata differs. Recoding it would hide the repeat from LZ77 and deduplication. */
static bool record_copy(recoder *job, hz_jpeg_input *in)
{
    size_t left = hz_jpeg_left(in), size = 0;
    if (left < FINGERPRINT_BYTES)
        return false;
    uint64_t hash = 0;
    for (size_t at = 0; at < FINGERPRINT_BYTES; at += 8)
        hash = (hash + hz_load64(in->next + at)) * 0x9E3779B97F4A7C15u;
    const uint8_t **earlier = &job->earlier[hash >> (64 - FINGERPRINT_BITS)];
    size_t distance = *earlier ? (size_t)(in->next - *earlier) : 0;
    size_t most = hz_min(hz_min(left, distance), job->budget);
    while (size < most && in->next[size] == (*earlier)[size])
        size++;
    job->budget -= size;
    if (size < left / 2) {
        *earlier = in->next;
        return false;
    }
    size_t gap = (size_t)(in->next - job->copied);
    hz_jpeg_append(&job->plain, job->copied, gap);
    hz_jpeg_append_varint(&job->records, gap);
    hz_jpeg_append_varint(&job->records, HZ_JPEG_COPY);
    hz_jpeg_append_varint(&job->records, distance);
    hz_jpeg_append_varint(&job->records, size);
    job->copied = in->next += size;
    return true;
}

/* Recodes an image of one scan, up to the first row that is cut or odd. */
static hz_status recode_rows(recoder *job, const uint8_t *start, hz_jpeg_input *in)
{
    hz_jpeg_image *image = &job->image;
    /* Or many headers without data could each cost the time to set up a wide image. */
    if (image->row_blocks > job->budget)
        return HZ_OK;
    job->budget -= image->row_blocks;
    void *blocks = hz_jpeg_hold_rows(image, 1);
    if (!blocks || !hz_jpeg_start_model(&job->model, image)) {
        free(blocks);
        return HZ_JPEG_NO_MEMORY;
    }
    hz_jpeg_start_reading(&job->reader, image, *in);
    size_t row = 0;
    for (; row < image->rows && hz_jpeg_read_row(&job->reader, row); row++)
        hz_jpeg_encode_row(&job->model, image, row);
    free(blocks);
    if (row > 0) {
        job->scans[0] = (hz_jpeg_input){in->next, hz_jpeg_read_end(&job->reader)};
        in->next = job->scans[0].end;
        record_image(job, start, row, 1);
    }
    return HZ_OK;
}

/* Reads the scan at `in` and those after it, at most `limit`. Returns how many were good, and sets
 * *is_spoilt if a bad one has left its traces in the blocks. */
static size_t read_scans(recoder *job, hz_jpeg_input *in, size_t limit, bool *is_spoilt)
{
    hz_jpeg_image *image = &job->image;
    size_t count = 0, blocks = image->rows * image->row_blocks;
    do {
        hz_jpeg_start_reading(&job->reader, image, *in);
        size_t row = 0;
        while (row < image->scan.rows && hz_jpeg_read_row(&job->reader, row))
            row++;
        /* More breaks than bytes could not pay. */
        *is_spoilt = row < image->scan.rows ||
                     job->breaks.size > (size_t)(job->reader.in.next - job->copied);
        if (*is_spoilt)
            break;
        if (image->scan.first > 0)
            hz_jpeg_append_varint(&job->breaks, 0);
        job->scans[count] = (hz_jpeg_input){in->next, hz_jpeg_read_end(&job->reader)};
        in->next = job->scans[count++].end;
        if (count == limit || blocks > job->budget)
            break;
        job->budget -= blocks; /* for the next scan */
    } while (hz_jpeg_next_scan(image, in));
    return count;
}

/* Reads the markers from `start` up to the data of the first scan. */
static bool open_image(recoder *job, const uint8_t *start, hz_jpeg_input *in)
{
    in->next = start;
    job->breaks.size = 0;
    job->reader.padding = -1;
    hz_jpeg_start_image(&job->image);
    return hz_jpeg_next_scan(&job->image, in);
}

/* Recodes an image of several scans. If one is cut or odd, it starts again, and stops before it. */
static hz_status recode_whole(recoder *job, const uint8_t *start, hz_jpeg_input *in, size_t limit)
{
    hz_jpeg_image *image = &job->image;
    if (!hz_jpeg_afford(image, 1, &job->budget))
        return HZ_OK;
    void *blocks = hz_jpeg_hold_rows(image, image->rows);
    if (!blocks || !hz_jpeg_start_model(&job->model, image)) {
        free(blocks);
        return HZ_JPEG_NO_MEMORY;
    }
    bool is_spoilt;
    size_t count = read_scans(job, in, limit, &is_spoilt);
    if (!is_spoilt) {
        for (size_t row = 0; row < image->rows; row++)
            hz_jpeg_encode_row(&job->model, image, row);
        record_image(job, start, count, count);
    }
    free(blocks);
    if (is_spoilt && count > 0 && open_image(job, start, in))
        return recode_whole(job, start, in, count);
    return HZ_OK;
}

/* Moves `in` past the next SOI marker that another marker follows. */
static bool find_image(hz_jpeg_input *in)
{
    while (hz_jpeg_left(in) >= 3) {
        const uint8_t *mark = memchr(in->next, 0xFF, hz_jpeg_left(in) - 2);
        if (!mark)
            break;
        in->next = mark + 1;
        if (mark[1] == 0xD8 && mark[2] == 0xFF) {
            in->next++;
            return true;
        }
    }
    return false;
}

static hz_status recode_file(recoder *job, hz_jpeg_input in)
{
    job->budget = HZ_JPEG_BUDGET_PER_BYTE * hz_jpeg_left(&in);
    while (find_image(&in)) {
        const uint8_t *start = in.next;
        if (open_image(job, start, &in) && !record_copy(job, &in))
            HZ_TRY(hz_jpeg_is_single_scan(&job->image) ? recode_rows(job, start, &in)
                                                       : recode_whole(job, start, &in, SCANS_MAX));
    }
    return HZ_OK;
}

static unsigned choose_coarseness(size_t size)
{
    return size < 12 << 10 ? 2 : size < 128 << 10 ? 1 : 0;
}

static hz_status recode_files(recoder *job, hz_jpeg_buffer *out, const uint8_t *original,
                              const size_t *file_sizes, size_t file_count)
{
    size_t largest = 1, total = 0;
    for (size_t file = 0; file < file_count; total += file_sizes[file++])
        largest = hz_max(largest, file_sizes[file]);
    job->reader.unstuffed = malloc(largest);
    job->reader.breaks = &job->breaks;
    if (!job->reader.unstuffed)
        return HZ_JPEG_NO_MEMORY;
    HZ_TRY(hz_jpeg_init_model(&job->model, choose_coarseness(total)));

    const uint8_t *next = job->copied = original;
    for (size_t file = 0; file < file_count; next += file_sizes[file++])
        HZ_TRY(recode_file(job, (hz_jpeg_input){next, next + file_sizes[file]}));
    if (job->records.size > 0) {
        hz_jpeg_append(&job->plain, job->copied, (size_t)(next - job->copied));
        hz_jpeg_append(out, (uint8_t[]){HZ_JPEG_VERSION, (uint8_t)job->model.coarseness}, 2);
        hz_jpeg_append_section(out, &job->plain);
        hz_jpeg_append_section(out, &job->records);
        hz_jpeg_write_lists(&job->model.lists, out);
    }
    return out->failed || job->breaks.failed ? HZ_JPEG_NO_MEMORY : HZ_OK;
}

hz_status hz_jpeg_recode(hz_jpeg_buffer *out, const uint8_t *original, const size_t *file_sizes,
                         size_t file_count)
{
    recoder *job = calloc(1, sizeof *job);
    if (!job)
        return HZ_JPEG_NO_MEMORY;
    hz_status status = recode_files(job, out, original, file_sizes, file_count);
    hz_jpeg_free_model(&job->model);
    free(job->reader.unstuffed);
    free(job->plain.bytes);
    free(job->records.bytes);
    free(job->breaks.bytes);
    free(job);
    return status;
}

/* Copies the plain bytes, reads the markers of each image from them, and writes its scans. */
#include "jpeg.h"
#include "model.h"
#include "scan.h"

typedef struct {
    hz_jpeg_input plain, records;
    const uint8_t *out_start;
    size_t budget;
    void *blocks;
    hz_jpeg_image image;
    hz_jpeg_model model;
    hz_jpeg_writer writer; /* it holds the position in the output */
} rebuilder;

static hz_status copy_plain(rebuilder *job, size_t size)
{
    hz_jpeg_writer *writer = &job->writer;
    if (size > hz_jpeg_left(&job->plain) || size > (size_t)(writer->out_end - writer->out_next))
        return HZ_MALFORMED;
    memcpy(writer->out_next, job->plain.next, size);
    writer->out_next += size;
    job->plain.next += size;
    return HZ_OK;
}

/* Copies the markers up to the data of the next scan, and readies the writer for that. */
static hz_status start_scan(rebuilder *job)
{
    hz_jpeg_input markers = job->plain;
    if (!hz_jpeg_next_scan(&job->image, &markers))
        return HZ_MALFORMED;
    HZ_TRY(copy_plain(job, (size_t)(markers.next - job->plain.next)));
    hz_jpeg_start_writing(&job->writer, &job->image);
    return HZ_OK;
}

static hz_status hold_rows(rebuilder *job, size_t rows)
{
    free(job->blocks);
    job->blocks = hz_jpeg_hold_rows(&job->image, rows);
    return job->blocks && hz_jpeg_start_model(&job->model, &job->image) ? HZ_OK : HZ_JPEG_NO_MEMORY;
}

/* Each block writes at least two bits, so the size of the output bounds the time. */
static hz_status rebuild_rows(rebuilder *job, size_t row_count)
{
    if (row_count > job->image.rows)
        return HZ_MALFORMED;
    HZ_TRY(hold_rows(job, 1));
    for (size_t row = 0; row < row_count; row++) {
        HZ_TRY(hz_jpeg_decode_row(&job->model, &job->image, row));
        if (!hz_jpeg_write_row(&job->writer, row))
            return HZ_MALFORMED;
    }
    return hz_jpeg_finish_writing(&job->writer) ? HZ_OK : HZ_MALFORMED;
}

static hz_status rebuild_whole(rebuilder *job, size_t scan_count)
{
    hz_jpeg_image *image = &job->image;
    if (!hz_jpeg_afford(image, scan_count, &job->budget))
        return HZ_MALFORMED;
    HZ_TRY(hold_rows(job, image->rows));
    for (size_t row = 0; row < image->rows; row++)
        HZ_TRY(hz_jpeg_decode_row(&job->model, image, row));
    for (size_t scan = 0; scan < scan_count; scan++) {
        if (scan > 0)
            HZ_TRY(start_scan(job));
        for (size_t row = 0; row < image->scan.rows; row++)
            if (!hz_jpeg_write_row(&job->writer, row))
                return HZ_MALFORMED;
        if (!hz_jpeg_finish_writing(&job->writer))
            return HZ_MALFORMED;
    }
    return HZ_OK;
}

static hz_status copy_earlier(rebuilder *job)
{
    hz_jpeg_writer *writer = &job->writer;
    uint32_t distance, size;
    HZ_TRY(hz_jpeg_take_varint(&job->records, &distance));
    HZ_TRY(hz_jpeg_take_varint(&job->records, &size));
    if (distance > (size_t)(writer->out_next - job->out_start) || size > distance ||
        size > (size_t)(writer->out_end - writer->out_next))
        return HZ_MALFORMED;
    memcpy(writer->out_next, writer->out_next - distance, size);
    writer->out_next += size;
    return HZ_OK;
}

static hz_status follow_record(rebuilder *job)
{
    uint32_t gap, kind;
    HZ_TRY(hz_jpeg_take_varint(&job->records, &gap));
    HZ_TRY(hz_jpeg_take_varint(&job->records, &kind));
    HZ_TRY(copy_plain(job, gap));
    if (kind == HZ_JPEG_COPY)
        return copy_earlier(job);
    size_t count = kind >> 1;
    job->writer.padding = kind & 1;
    if (count == 0)
        return HZ_MALFORMED;
    hz_jpeg_start_image(&job->image);
    HZ_TRY(start_scan(job));
    return hz_jpeg_is_single_scan(&job->image) ? rebuild_rows(job, count)
                                               : rebuild_whole(job, count);
}

static hz_status rebuild_part(rebuilder *job, hz_jpeg_input in)
{
    if (hz_jpeg_left(&in) == 0 || *in.next > HZ_JPEG_COARSENESS_MAX)
        return HZ_MALFORMED;
    HZ_TRY(hz_jpeg_init_model(&job->model, *in.next++));
    HZ_TRY(hz_jpeg_take_section(&in, &job->plain));
    HZ_TRY(hz_jpeg_take_section(&in, &job->records));
    HZ_TRY(hz_jpeg_open_lists(&job->model.lists, &in));
    if (hz_jpeg_left(&in) > 0)
        return HZ_MALFORMED;
    while (hz_jpeg_left(&job->records) > 0)
        HZ_TRY(follow_record(job));
    HZ_TRY(copy_plain(job, hz_jpeg_left(&job->plain)));
    bool is_full = job->writer.out_next == job->writer.out_end;
    return is_full && hz_jpeg_lists_are_spent(&job->model.lists) ? HZ_OK : HZ_MALFORMED;
}

hz_status hz_jpeg_rebuild(uint8_t *out, size_t out_size, const uint8_t *recoded,
                          size_t recoded_size)
{
    if (recoded_size == 0)
        return HZ_TRUNCATED;
    if (recoded[0] != HZ_JPEG_VERSION)
        return HZ_UNKNOWN_KIND;
    if (out_size > HZ_JPEG_PART_MAX)
        return HZ_MALFORMED;
    rebuilder *job = calloc(1, sizeof *job);
    if (!job)
        return HZ_JPEG_NO_MEMORY;
    job->budget = HZ_JPEG_BUDGET_PER_BYTE * out_size;
    job->out_start = job->writer.out_next = out;
    job->writer.out_end = out + out_size;
    job->writer.breaks = &job->records;
    hz_status status = rebuild_part(job, (hz_jpeg_input){recoded + 1, recoded + recoded_size});
    hz_jpeg_free_model(&job->model);
    free(job->blocks);
    free(job);
    return status;
}

/* Holds the parts of a block to the format's limits, and hands them to the frame's coder. */
#include "transform.h"

size_t hz_put_part(hz_part_writer *writer, const uint8_t *bytes, size_t size, hz_coding coding)
{
    const uint8_t *start = writer->out_next;
    writer->parts_total += size;
    writer->failed |= ++writer->part_count > HZ_PARTS_MAX ||
                      size > hz_part_size_max(writer->block_size) ||
                      writer->parts_total > hz_parts_total_max(writer->block_size);
    if (!writer->failed)
        writer->code_part(writer, bytes, size, coding);
    return writer->failed ? SIZE_MAX / 2 : (size_t)(writer->out_next - start);
}

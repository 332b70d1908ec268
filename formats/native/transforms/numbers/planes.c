/* Splits records into planes, and merges them again. Each loop is compiled for every width as a
 * constant, which lets the compiler make vector code of it. */
#include "planes.h"

HZ_INLINE uint64_t load(const uint8_t *from, size_t width)
{
    return width == 1   ? *from
           : width == 2 ? hz_load16(from)
           : width == 3 ? hz_load16(from) | (uint32_t)from[2] << 16
           : width == 4 ? hz_load32(from)
                        : hz_load64(from);
}

/* Drops the bits beyond the width, which makes all sums here modular. */
HZ_INLINE void store(uint8_t *to, uint64_t value, size_t width)
{
    if (width == 1)
        *to = (uint8_t)value;
    else if (width == 4)
        hz_store32(to, (uint32_t)value);
    else if (width == 8)
        hz_store64(to, value);
    else
        hz_store16(to, (uint16_t)value);
    if (width == 3)
        to[2] = (uint8_t)(value >> 16);
}

typedef enum { SWAP, ZIGZAG, UNZIGZAG, ROTATE, UNROTATE } step;

HZ_INLINE uint64_t apply(step what, uint64_t value, size_t width)
{
    size_t top = 8 * width - 1;
    return what == SWAP       ? __builtin_bswap64(value) >> (63 - top)
           : what == ZIGZAG   ? value << 1 ^ -(value >> top)
           : what == UNZIGZAG ? value >> 1 ^ -(value & 1)
           : what == ROTATE   ? value << 1 | value >> top
                              : value >> 1 | value << top;
}

/* `to` is `from`, or does not overlap it. Returns `to`. */
HZ_INLINE uint8_t *apply_to_all(step what, uint8_t *to, const uint8_t *from, size_t size,
                                size_t width)
{
    for (size_t at = 0; at < size; at += width)
        store(to + at, apply(what, load(from + at, width), width), width);
    return to;
}

HZ_INLINE uint8_t *subtract(uint8_t *restrict to, const uint8_t *restrict from, size_t size,
                            size_t back, size_t width)
{
    memcpy(to, from, hz_min(back, size));
    for (size_t at = back; at < size; at += width)
        store(to + at, load(from + at, width) - load(from + at - back, width), width);
    return to;
}

HZ_INLINE void add_up(uint8_t *numbers, size_t size, size_t back, size_t width)
{
    if (back == width) { /* the sum stays in a register */
        uint64_t sum = 0;
        for (size_t at = 0; at < size; at += width)
            store(numbers + at, sum += load(numbers + at, width), width);
        return;
    }
    for (size_t at = back; at < size; at += width)
        store(numbers + at, load(numbers + at, width) + load(numbers + at - back, width), width);
}

/* Returns where the result is: `numbers` itself, or a half of `scratch`. */
HZ_INLINE const uint8_t *prepare(const uint8_t *numbers, size_t size, hz_layout layout,
                                 uint8_t *scratch, size_t width)
{
    uint8_t *halves[2] = {scratch, scratch + size};
    unsigned turn = 0;
    if (layout.big_endian)
        numbers = apply_to_all(SWAP, halves[turn++ % 2], numbers, size, width);
    for (unsigned index = 0; index < HZ_DISTANCES; index++)
        if (layout.distances[index])
            numbers =
                subtract(halves[turn++ % 2], numbers, size, layout.distances[index] * width, width);
    if (layout.fold == HZ_ZIGZAG)
        return apply_to_all(ZIGZAG, halves[turn % 2], numbers, size, width);
    if (layout.fold == HZ_ROTATED)
        return apply_to_all(ROTATE, halves[turn % 2], numbers, size, width);
    return numbers;
}

HZ_INLINE void restore(uint8_t *numbers, size_t size, hz_layout layout, size_t width)
{
    if (layout.fold == HZ_ZIGZAG)
        apply_to_all(UNZIGZAG, numbers, numbers, size, width);
    if (layout.fold == HZ_ROTATED)
        apply_to_all(UNROTATE, numbers, numbers, size, width);
    for (unsigned index = 0; index < HZ_DISTANCES; index++) /* sums commute, as differences do */
        if (layout.distances[index])
            add_up(numbers, size, layout.distances[index] * width, width);
    if (layout.big_endian)
        apply_to_all(SWAP, numbers, numbers, size, width);
}

HZ_INLINE void scatter(uint8_t *restrict planes, size_t plane_stride,
                       const uint8_t *restrict records, size_t count, size_t record_size)
{
    for (size_t index = 0; index < count; index++)
        for (size_t plane = 0; plane < record_size; plane++)
            planes[plane * plane_stride + index] = records[index * record_size + plane];
}

HZ_INLINE void gather(uint8_t *restrict records, size_t count, const hz_part *parts,
                      size_t record_size)
{
    const uint8_t *planes[HZ_RECORD_MAX];
    for (size_t plane = 0; plane < record_size; plane++)
        planes[plane] = parts[plane].bytes;
    for (size_t index = 0; index < count; index++)
        for (size_t plane = 0; plane < record_size; plane++)
            records[index * record_size + plane] = planes[plane][index];
}

HZ_INLINE void split(uint8_t *planes, size_t plane_stride, const uint8_t *records, size_t count,
                     hz_layout layout, uint8_t *scratch)
{
    size_t record_size = hz_record_size(layout), size = count * record_size;
    switch (layout.width) {
    case 1: records = prepare(records, size, layout, scratch, 1); break;
    case 2: records = prepare(records, size, layout, scratch, 2); break;
    case 3: records = prepare(records, size, layout, scratch, 3); break;
    case 4: records = prepare(records, size, layout, scratch, 4); break;
    default: records = prepare(records, size, layout, scratch, 8);
    }
    switch (record_size) {
    case 1: scatter(planes, plane_stride, records, count, 1); break;
    case 2: scatter(planes, plane_stride, records, count, 2); break;
    case 3: scatter(planes, plane_stride, records, count, 3); break;
    case 4: scatter(planes, plane_stride, records, count, 4); break;
    case 8: scatter(planes, plane_stride, records, count, 8); break;
    default: scatter(planes, plane_stride, records, count, record_size);
    }
}

HZ_INLINE void merge(uint8_t *records, size_t count, const hz_part *planes, hz_layout layout)
{
    size_t record_size = hz_record_size(layout), size = count * record_size;
    switch (record_size) {
    case 1: gather(records, count, planes, 1); break;
    case 2: gather(records, count, planes, 2); break;
    case 3: gather(records, count, planes, 3); break;
    case 4: gather(records, count, planes, 4); break;
    case 8: gather(records, count, planes, 8); break;
    default: gather(records, count, planes, record_size);
    }
    switch (layout.width) {
    case 1: restore(records, size, layout, 1); break;
    case 2: restore(records, size, layout, 2); break;
    case 3: restore(records, size, layout, 3); break;
    case 4: restore(records, size, layout, 4); break;
    default: restore(records, size, layout, 8);
    }
}

static HZ_FOR_AVX2 void split_avx2(uint8_t *planes, size_t plane_stride, const uint8_t *records,
                                   size_t count, hz_layout layout, uint8_t *scratch)
{
    split(planes, plane_stride, records, count, layout, scratch);
}

void hz_split_planes(uint8_t *planes, size_t plane_stride, const uint8_t *records, size_t count,
                     hz_layout layout, uint8_t *scratch)
{
    if (hz_variant() >= HZ_AVX2)
        split_avx2(planes, plane_stride, records, count, layout, scratch);
    else
        split(planes, plane_stride, records, count, layout, scratch);
}

static HZ_FOR_AVX2 void merge_avx2(uint8_t *records, size_t count, const hz_part *planes,
                                   hz_layout layout)
{
    merge(records, count, planes, layout);
}

void hz_merge_planes(uint8_t *records, size_t count, const hz_part *planes, hz_layout layout)
{
    if (hz_variant() >= HZ_AVX2)
        merge_avx2(records, count, planes, layout);
    else
        merge(records, count, planes, layout);
}

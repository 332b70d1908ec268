/* Reads the markers of an image. Both directions use this, so they see the same image. */
#include "image.h"

enum {
    TEM = 0x01,
    SOF_BASELINE = 0xC0,
    SOF_EXTENDED = 0xC1,
    SOF_PROGRESSIVE = 0xC2,
    DHT = 0xC4,
    RST_FIRST = 0xD0,
    RST_LAST = 0xD7,
    SOI = 0xD8,
    EOI = 0xD9,
    SOS = 0xDA,
    DQT = 0xDB,
    DRI = 0xDD,
};

const uint8_t hz_jpeg_places[64] = {
    0,  1,  8,  16, 9,  2,  3,  10, 17, 24, 32, 25, 18, 11, 4,  5,  12, 19, 26, 33, 40, 48,
    41, 34, 27, 20, 13, 6,  7,  14, 21, 28, 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23,
    30, 37, 44, 51, 58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63,
};

static unsigned load16_big(const uint8_t *from) { return (unsigned)from[0] << 8 | from[1]; }

static size_t divide_up(size_t value, size_t divisor) { return (value + divisor - 1) / divisor; }

void hz_jpeg_start_image(hz_jpeg_image *image)
{
    memset(image, 0, sizeof *image);
    memset(image->quantisers, 1, sizeof image->quantisers);
}

static bool read_frame(hz_jpeg_image *image, const uint8_t *body, size_t size)
{
    if (image->component_count > 0 || size < 6 || body[0] != 8)
        return false;
    unsigned count = body[5];
    image->height = load16_big(body + 1);
    image->width = load16_big(body + 3);
    if (!image->height || !image->width || count < 1 || count > HZ_JPEG_COMPONENTS ||
        size != 6 + 3 * count)
        return false;
    for (unsigned index = 0; index < count; index++) {
        const uint8_t *field = body + 6 + 3 * index;
        unsigned across = field[1] >> 4, down = field[1] & 15;
        if (across < 1 || across > 4 || down < 1 || down > 4 || field[2] >= HZ_JPEG_TABLES)
            return false;
        if (count == 1)
            across = down = 1;
        hz_jpeg_component *component = &image->components[index];
        *component = (hz_jpeg_component){
            .id = field[0], .quantiser = field[2], .across = across, .down = down};
        memset(component->lowest_bit, -1, sizeof component->lowest_bit);
        image->most_across = (unsigned)hz_max(image->most_across, across);
        image->most_down = (unsigned)hz_max(image->most_down, down);
    }
    image->component_count = count;
    image->columns = divide_up(image->width, 8 * image->most_across);
    image->rows = divide_up(image->height, 8 * image->most_down);
    for (unsigned index = 0; index < count; index++) {
        hz_jpeg_component *component = &image->components[index];
        component->columns = image->columns * component->across;
        image->row_blocks += component->columns * component->down;
    }
    return true;
}

static bool read_quantisers(hz_jpeg_image *image, const uint8_t *body, size_t size)
{
    while (size > 0) {
        unsigned width = (body[0] >> 4) + 1u, slot = body[0] & 15;
        if (width > 2 || slot >= HZ_JPEG_TABLES || size < 1 + 64 * width)
            return false;
        for (unsigned k = 0; k < 64; k++) {
            unsigned step = width == 1 ? body[1 + k] : load16_big(body + 1 + 2 * k);
            image->quantisers[slot][hz_jpeg_places[k]] = (uint8_t)hz_max(1, hz_min(step, 255));
        }
        body += 1 + 64 * width;
        size -= 1 + 64 * width;
    }
    return true;
}

static bool read_tables(hz_jpeg_image *image, const uint8_t *body, size_t size)
{
    while (size > 0) {
        unsigned is_ac = body[0] >> 4, slot = body[0] & 15;
        if (is_ac > 1 || slot >= HZ_JPEG_TABLES || size < 17)
            return false;
        size_t symbols = 0, code_space = 0;
        for (unsigned length = 1; length <= 16; length++) {
            symbols += body[length];
            code_space += (size_t)body[length] << (16 - length);
        }
        if (symbols > 256 || code_space > 1 << 16 || size < 17 + symbols)
            return false;
        hz_jpeg_table *table = is_ac ? &image->ac_tables[slot] : &image->dc_tables[slot];
        memcpy(table->counts, body + 1, 16);
        memcpy(table->symbols, body + 17, symbols);
        body += 17 + symbols;
        size -= 17 + symbols;
    }
    return true;
}

/* Reads the three bytes that end a scan's header. Returns the bit above those that the scan
 * gives, -1 if it is the first scan of its band, or -2 if the bytes are wrong. */
static int read_band(hz_jpeg_scan *scan, bool is_progressive, const uint8_t *field)
{
    scan->kind = HZ_JPEG_SEQUENTIAL;
    scan->first = scan->shift = 0;
    scan->last = 63;
    if (!is_progressive)
        return -1;
    unsigned above = field[2] >> 4;
    scan->first = field[0];
    scan->last = field[1];
    scan->shift = field[2] & 15;
    bool is_dc = scan->first == 0;
    if (scan->first > scan->last || scan->last > (is_dc ? 0 : 63) ||
        (!is_dc && scan->member_count > 1) || scan->shift >= HZ_JPEG_COEFFICIENT_BITS ||
        (above && above != scan->shift + 1))
        return -2;
    if (above)
        scan->kind = is_dc ? HZ_JPEG_DC_REFINEMENT : HZ_JPEG_AC_REFINEMENT;
    else
        scan->kind = is_dc ? HZ_JPEG_DC_FIRST : HZ_JPEG_AC_FIRST;
    return above ? (int)above : -1;
}

/* No bit of a coefficient may come twice, or the finished blocks could not give each scan back. */
static bool read_scan(hz_jpeg_image *image, const uint8_t *body, size_t size)
{
    hz_jpeg_scan *scan = &image->scan;
    unsigned count = scan->member_count = size > 0 ? body[0] : 0;
    if (count < 1 || count > image->component_count || size != 4 + 2 * count)
        return false;
    int above = read_band(scan, image->is_progressive, body + size - 3);
    if (above < -1)
        return false;
    scan->columns = image->columns;
    scan->rows = image->rows;
    for (unsigned member = 0, index = 0; member < count; member++, index++) {
        const uint8_t *field = body + 1 + 2 * member;
        while (index < image->component_count && image->components[index].id != field[0])
            index++;
        unsigned dc_table = field[1] >> 4, ac_table = field[1] & 15;
        if (index == image->component_count || (dc_table | ac_table) >= HZ_JPEG_TABLES)
            return false;
        hz_jpeg_component *component = &image->components[index];
        for (unsigned k = scan->first; k <= scan->last; k++) {
            if (component->lowest_bit[k] != above)
                return false;
            component->lowest_bit[k] = (int8_t)scan->shift;
        }
        unsigned across = component->across, down = component->down;
        if (count == 1) {
            scan->columns = divide_up(image->width * across, 8 * image->most_across);
            scan->rows = divide_up(image->height * down, 8 * image->most_down);
            across = down = 1;
        }
        scan->members[member] = (hz_jpeg_member){index, dc_table, ac_table, across, down};
    }
    return true;
}

/* Moves `in` to the next marker that is not a restart. Returns false if there is none. */
static bool find_marker(hz_jpeg_input *in)
{
    for (; hz_jpeg_left(in) >= 2; in->next++) {
        unsigned code = in->next[1];
        if (in->next[0] == 0xFF && code > TEM && code < 0xFF &&
            (code < RST_FIRST || code > RST_LAST))
            return true;
    }
    return false;
}

bool hz_jpeg_next_scan(hz_jpeg_image *image, hz_jpeg_input *in)
{
    for (bool is_good = true; is_good && find_marker(in);) {
        unsigned code = in->next[1];
        if (code == SOI || code == EOI || hz_jpeg_left(in) < 4)
            return false;
        size_t size = load16_big(in->next + 2);
        if (size < 2 || size > hz_jpeg_left(in) - 2)
            return false;
        size -= 2;
        const uint8_t *body = in->next + 4;
        in->next = body + size;
        switch (code) {
        case SOS:
            return read_scan(image, body, size);
        case SOF_BASELINE:
        case SOF_EXTENDED:
        case SOF_PROGRESSIVE:
            image->is_progressive = code == SOF_PROGRESSIVE;
            is_good = read_frame(image, body, size);
            break;
        case DHT:
            is_good = read_tables(image, body, size);
            break;
        case DQT:
            is_good = read_quantisers(image, body, size);
            break;
        case DRI:
            is_good = size == 2;
            image->restart_interval = is_good ? load16_big(body) : 0;
            break;
        }
    }
    return false;
}

bool hz_jpeg_afford(const hz_jpeg_image *image, size_t scan_count, size_t *budget)
{
    size_t blocks = image->rows * image->row_blocks;
    uint64_t cost = (uint64_t)blocks * (scan_count + HZ_JPEG_BLOCK_COST);
    if (blocks > HZ_JPEG_BLOCKS_MAX || cost > *budget)
        return false;
    *budget -= cost;
    return true;
}

void *hz_jpeg_hold_rows(hz_jpeg_image *image, size_t rows)
{
    hz_jpeg_block *blocks = calloc(rows * image->row_blocks, sizeof *blocks), *next = blocks;
    image->rows_held = rows;
    for (unsigned index = 0; blocks && index < image->component_count; index++) {
        hz_jpeg_component *component = &image->components[index];
        component->blocks = next;
        next += rows * component->down * component->columns;
    }
    return blocks;
}

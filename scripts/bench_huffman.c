/* Times hz's stream kernels against Huff0, zstd's Huffman coder, on one core.
 *
 *     cc -O3 -Iformats/native scripts/bench_huffman.c \
 *         $(find formats/native -name '*.c' ! -name binding.c) -l:libzstd.a -o bench_huffman
 *     ./bench_huffman [-b BLOCK_BYTES] [-k VARIANT] FILE...
 *
 * Each file gives a sample of blocks, spread evenly over it. The coders take turns on the sample,
 * with the histogram and the tables counted, and each figure is the median of the rounds. Ratios
 * are taken within each round, since a machine's speed drifts. */
#define _POSIX_C_SOURCE 200809L

#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "cpu.h"
#include "huffman/stream.h"

#define SAMPLE_BYTES ((size_t)4 << 20)
#define ROUNDS 101

/* Huff0 is internal to zstd, so no header declares it. This is its interface from 1.5.4 on. */
#define HUFF0_MAX_BLOCK ((size_t)128 << 10)
#define HUFF0_DECODE_LOG 12
size_t HUF_compress4X_repeat(void *out, size_t capacity, const void *in, size_t size,
                             unsigned max_symbol, unsigned table_log, void *workspace,
                             size_t workspace_size, size_t *table, int *repeat, int flags);
size_t HUF_decompress4X_hufOnly_wksp(uint32_t *table, void *out, size_t count, const void *in,
                                     size_t size, void *workspace, size_t workspace_size,
                                     int flags);

static uint64_t huff0_workspace[2048];

static int huff0_uses_bmi2(void) { return hz_variant() >= HZ_AVX2; }

static size_t huff0_encode(uint8_t *out, const uint8_t *symbols, size_t count)
{
    size_t table[HZ_SYMBOLS + 2];
    int repeat = 0;
    size_t capacity = 2 * count; /* with less, Huff0 falls back on a slower loop */
    size_t size = HUF_compress4X_repeat(out, capacity, symbols, count, HZ_SYMBOLS - 1,
                                        HZ_MAX_CODE_LENGTH, huff0_workspace, sizeof huff0_workspace,
                                        table, &repeat, huff0_uses_bmi2());
    if (size > 0 && size < count)
        return size;
    memcpy(out, symbols, count); /* Huff0 leaves storing to its caller */
    return count;
}

static ptrdiff_t huff0_decode(uint8_t *symbols, size_t count, const uint8_t *in, size_t size)
{
    static uint32_t table[1 + (1 << HUFF0_DECODE_LOG)];
    table[0] = HUFF0_DECODE_LOG * 0x01000001u;
    if (size == count)
        memcpy(symbols, in, count);
    else if (size == 1)
        memset(symbols, in[0], count);
    else if (HUF_decompress4X_hufOnly_wksp(table, symbols, count, in, size, huff0_workspace,
                                           sizeof huff0_workspace, huff0_uses_bmi2()) != count)
        return HZ_MALFORMED;
    return (ptrdiff_t)size;
}

typedef struct {
    size_t (*encode)(uint8_t *out, const uint8_t *symbols, size_t count);
    ptrdiff_t (*decode)(uint8_t *symbols, size_t count, const uint8_t *in, size_t size);
    size_t coded_bytes;
    double encode_seconds[ROUNDS], decode_seconds[ROUNDS];
} coder;

typedef struct {
    size_t block_bytes, blocks;
    uint8_t *content, *coded, *decoded;
    size_t *coded_sizes;
} sample;

static void fail(const char *subject, const char *problem)
{
    fprintf(stderr, "bench_huffman: %s: %s\n", subject, problem);
    exit(1);
}

static void *allocate(size_t size)
{
    void *memory = calloc(size, 1);
    if (!memory)
        fail("sample", "out of memory");
    return memory;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void read_sample(sample *data, const char *path)
{
    FILE *file = fopen(path, "rb");
    if (!file || fseeko(file, 0, SEEK_END) != 0)
        fail(path, "cannot be read");
    size_t available = (size_t)ftello(file) / data->block_bytes;
    if (available == 0)
        fail(path, "is smaller than one block");
    data->blocks = hz_min(available, SAMPLE_BYTES / data->block_bytes);
    for (size_t block = 0; block < data->blocks; block++) {
        size_t offset = block * available / data->blocks * data->block_bytes;
        if (fseeko(file, (off_t)offset, SEEK_SET) != 0 ||
            fread(data->content + block * data->block_bytes, data->block_bytes, 1, file) != 1)
            fail(path, "cannot be read");
    }
    fclose(file);
}

/* Returns whether the sample came back unchanged. */
static bool run_round(coder *side, const sample *data, size_t round)
{
    size_t count = data->block_bytes, *sizes = data->coded_sizes;
    bool intact = true;
    memset(data->decoded, 0, SAMPLE_BYTES);

    double start = now();
    uint8_t *next = data->coded;
    for (size_t block = 0; block < data->blocks; next += sizes[block++])
        sizes[block] = side->encode(next, data->content + block * count, count);
    side->encode_seconds[round] = now() - start;
    side->coded_bytes = (size_t)(next - data->coded);

    start = now();
    next = data->coded;
    for (size_t block = 0; block < data->blocks; next += sizes[block++])
        intact &= side->decode(data->decoded + block * count, count, next, sizes[block]) > 0;
    side->decode_seconds[round] = now() - start;
    return intact && memcmp(data->content, data->decoded, data->blocks * count) == 0;
}

static int compare_values(const void *a, const void *b)
{
    double first = *(const double *)a, second = *(const double *)b;
    return (first > second) - (first < second);
}

static double median(double values[ROUNDS])
{
    qsort(values, ROUNDS, sizeof *values, compare_values);
    return values[ROUNDS / 2];
}

static void print_speeds(const sample *data, double *hz_seconds, double *huff0_seconds)
{
    double ratios[ROUNDS];
    for (size_t round = 0; round < ROUNDS; round++)
        ratios[round] = huff0_seconds[round] / hz_seconds[round];
    double megabytes = 1e-6 * (double)(data->blocks * data->block_bytes);
    printf(" %9.0f %6.0f %6.2f", megabytes / median(hz_seconds), megabytes / median(huff0_seconds),
           median(ratios));
}

static void measure(sample *data, const char *path)
{
    coder hz = {.encode = hz_stream_encode, .decode = hz_stream_decode};
    coder huff0 = {.encode = huff0_encode, .decode = huff0_decode};
    read_sample(data, path);
    for (size_t round = 0; round < ROUNDS; round++)
        if (!run_round(&hz, data, round) || !run_round(&huff0, data, round))
            fail(path, "did not survive the round trip");
    const char *slash = strrchr(path, '/');
    printf("%-16.16s", slash ? slash + 1 : path);
    print_speeds(data, hz.encode_seconds, huff0.encode_seconds);
    print_speeds(data, hz.decode_seconds, huff0.decode_seconds);
    printf(" %11.4f\n", (double)hz.coded_bytes / (double)huff0.coded_bytes);
}

int main(int argc, char **argv)
{
    const char *usage = "bench_huffman [-b BLOCK_BYTES] [-k VARIANT] FILE...";
    sample data = {.block_bytes = HUFF0_MAX_BLOCK};
    for (int option; (option = getopt(argc, argv, "b:k:")) != -1;) {
        if (option == 'b')
            data.block_bytes = strtoul(optarg, NULL, 10);
        else if (option != 'k')
            fail("usage", usage);
        else if (!hz_use_variant(optarg))
            fail(optarg, "this CPU runs no variant of that name");
    }
    if (optind == argc)
        fail("usage", usage);
    if (data.block_bytes < 64 || data.block_bytes > HUFF0_MAX_BLOCK)
        fail("-b", "a block has from 64 to 131072 bytes");
    data.content = allocate(SAMPLE_BYTES);
    data.decoded = allocate(SAMPLE_BYTES);
    data.coded = allocate(2 * SAMPLE_BYTES);
    data.coded_sizes = allocate(SAMPLE_BYTES / data.block_bytes * sizeof(size_t));

    printf("Variant %s, blocks of %zu bytes, MB/s as the median of %d rounds\n",
           hz_variant_name(hz_variant()), data.block_bytes, ROUNDS);
    printf("%-16s %9s %6s %6s %9s %6s %6s %11s\n", "file", "encode hz", "Huff0", "ratio",
           "decode hz", "Huff0", "ratio", "size ratio");
    for (int index = optind; index < argc; index++)
        measure(&data, argv[index]);
    return 0;
}

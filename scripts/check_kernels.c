/* Tests the kernels without Python, and prints a digest of all that they write. `make test-aarch64`
 * runs it on two architectures, whose outputs must be equal. Its arguments are files to add to the
 * made-up contents. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../formats/native/frame/frame.h"
#include "../formats/native/huffman/stream.h"
#include "../formats/native/transforms/sorting/suffixes.h"

#define CONTENT_MAX ((size_t)3 << 19) /* more than a stream holds, so a frame has several blocks */
#define DAMAGED_CONTENT_MAX 5000
#define SUFFIXES_MAX 5000
#define DAMAGES 200

typedef enum {
    NOISE, ZEROS, SKEWED, TWO_LETTERS, REPEATS, RAMPS, NUMBERS, RECORDS, CHATTER, KINDS
} content_kind;

static const char *const kind_names[KINDS] = {"noise",   "zeros", "skewed",  "two letters",
                                              "repeats", "ramps", "numbers", "records",
                                              "chatter"};

static uint8_t content[CONTENT_MAX], scratch[CONTENT_MAX + 1];
static uint8_t *coded;
static void *decoder_workspace;

static void require(bool condition, const char *name, const char *otherwise)
{
    if (!condition) {
        fprintf(stderr, "check_kernels: %s: %s\n", name, otherwise);
        exit(1);
    }
}

static void *allocate(size_t size)
{
    void *memory = aligned_alloc(HZ_WORKSPACE_ALIGNMENT, size + -size % HZ_WORKSPACE_ALIGNMENT +
                                                             HZ_WORKSPACE_ALIGNMENT);
    require(memory != NULL, "allocate", "out of memory");
    return memory;
}

/* Its own generator, since those of C libraries differ. */
static uint32_t next_random(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 32);
}

static uint64_t add_to_digest(uint64_t digest, const uint8_t *bytes, size_t size)
{
    for (size_t index = 0; index < size; index++)
        digest = (digest ^ bytes[index]) * 0x100000001b3u;
    return digest + size;
}

static uint8_t skewed_byte(void) { return (uint8_t)(9 * hz_log2(next_random() | 1)); }

static void make_repeats(size_t size)
{
    for (size_t at = 0; at < size;) {
        content[at++] = skewed_byte();
        size_t reach = (size_t)1 << next_random() % 21;
        size_t offset = 1 + next_random() % (reach < at ? reach : at);
        size_t longest = next_random() % 64 ? 16 : 1000;
        for (size_t length = next_random() % longest; length && at < size; length--, at++)
            content[at] = content[at - offset];
    }
}

/* Arrays of every width and both byte orders: random walks, and numbers with a skewed top byte. */
static void make_numbers(size_t size)
{
    static const unsigned widths[] = {2, 4, 1, 3, 8};
    uint64_t walk = 0;
    for (size_t at = 0; at < size;) {
        size_t array = at / 50001, width = widths[array % 5];
        walk += next_random() % 32;
        uint64_t number = array % 3 ? walk : (uint64_t)next_random() << 8 | skewed_byte();
        for (size_t byte = 0; byte < width && at < size; byte++)
            content[at++] = (uint8_t)(number >> 8 * (array % 2 ? width - 1 - byte : byte));
    }
}

/* Delimited text, JSON lines and a log in turn: as lines, then in UTF-16, then with CR. */
static void make_records(size_t size)
{
    static const char *const layouts[] = {"%u,town %u,%d.%02u,%04X\r\n",
                                          "{\"id\":%u,\"town\":\"t%u\",\"x\":%d.%u,\"y\":\"%x\"}\n",
                                          "%u 12:00:00 sshd[%u]: waited %d.%03u s for %06x\n"};
    for (size_t at = 0, line = 0; at < size; line++) {
        char text[128];
        uint32_t bits = next_random();
        unsigned serial = (unsigned)line;
        int length = snprintf(text, sizeof text, layouts[at / 150000 % 3], serial, bits % 40,
                              (int)(bits >> 8 & 63) - 9, bits >> 27, serial * 7 + bits % 5);
        for (int index = 0; index < length && at < size; index++) {
            size_t form = at / 450000;
            content[at++] = form == 2 && text[index] == '\n' ? '\r' : (uint8_t)text[index];
            if (form == 1)
                content[at++] = 0;
        }
    }
}

/* Text that sorts well, since each letter follows from the two before it. Some of it repeats, and
 * some is noise. */
static void make_chatter(size_t size)
{
    for (size_t at = 2; at < size; at++) {
        unsigned step = 31 - hz_log2(next_random() | 1), stage = at / 5000 % 16;
        uint8_t letter = (uint8_t)('a' + (content[at - 1] * 5 + content[at - 2] * 3 + step) % 23);
        content[at] = stage == 7   ? (uint8_t)next_random()
                      : stage == 9 ? content[at - 23456]
                                   : letter;
    }
}

static void make_content(content_kind kind, size_t size)
{
    for (size_t at = 0; at < size; at++)
        content[at] = kind == NOISE         ? (uint8_t)next_random()
                      : kind == SKEWED      ? skewed_byte()
                      : kind == TWO_LETTERS ? 'a' + next_random() % 2
                      : kind == RAMPS       ? (uint8_t)(at / 12 * 37 >> at % 12)
                                            : 0;
    if (kind == CHATTER)
        make_chatter(size);
    if (kind == REPEATS)
        make_repeats(size);
    if (kind == NUMBERS)
        make_numbers(size);
    if (kind == RECORDS)
        make_records(size);
}

/* Every small size, where the lanes have ragged ends, and then ever larger ones. */
static size_t next_count(size_t count) { return count < 1100 ? count + 1 : count + count / 3; }

static void check_streams(const char *name, size_t size)
{
    uint64_t digest = 0;
    for (size_t count = 0; count <= size && count <= HZ_STREAM_MAX; count = next_count(count)) {
        size_t coded_size = hz_stream_encode(coded, content, count);
        memset(scratch, 0xA5, count + 1);
        ptrdiff_t consumed = hz_stream_decode(scratch, count, coded, coded_size);
        require(consumed == (ptrdiff_t)coded_size, name, "a stream is not read to its end");
        require(!memcmp(scratch, content, count), name, "a stream decodes to other symbols");
        require(scratch[count] == 0xA5, name, "a stream writes too many symbols");
        if (count)
            require(hz_stream_decode(scratch, count, coded, coded_size - 1) < 0, name,
                    "a stream that is cut short is accepted");
        digest = add_to_digest(digest, coded, coded_size);
    }
    printf("%s, streams: %016" PRIx64 "\n", name, digest);
}

static size_t round_trip(const char *name, size_t size, unsigned level)
{
    void *workspace = allocate(hz_encoder_workspace_size(level, size));
    size_t frame_size = hz_frame_encode(coded, content, size, level, workspace);
    free(workspace);
    memset(scratch, 0xA5, size + 1);
    require(!hz_frame_decode(scratch, size, coded, frame_size, decoder_workspace, SIZE_MAX), name,
            "a frame is refused");
    require(!memcmp(scratch, content, size), name, "a frame decodes to other content");
    require(scratch[size] == 0xA5, name, "a frame writes too much content");
    return frame_size;
}

/* A damaged frame may still be a valid one. Both architectures must think the same of it. */
static uint64_t digest_of_damage(size_t size, size_t frame_size)
{
    uint64_t digest = 0;
    for (unsigned round = 0; round < DAMAGES; round++) {
        uint8_t *victim = coded + next_random() % frame_size;
        uint8_t bit = (uint8_t)(1 << next_random() % 8);
        *victim ^= bit;
        bool is_valid =
            !hz_frame_decode(scratch, size, coded, frame_size, decoder_workspace, SIZE_MAX);
        digest = is_valid ? add_to_digest(digest, scratch, size) : digest + 1;
        *victim ^= bit;
    }
    return digest;
}

static void check_frames(const char *name, size_t size, unsigned level)
{
    size_t frame_size = round_trip(name, size, level);
    printf("%s, level %u: %zu bytes, %016" PRIx64, name, level, frame_size,
           add_to_digest(0, coded, frame_size));
    uint64_t digest = 0;
    for (size_t part = 1; part <= size && part <= DAMAGED_CONTENT_MAX; part += 1 + part / 2) {
        frame_size = round_trip(name, part, level);
        digest = add_to_digest(digest, coded, frame_size) ^ digest_of_damage(part, frame_size);
    }
    printf("; small and damaged: %016" PRIx64 "\n", digest);
}

/* The encoder sorts only what suits it, so the other contents get here alone. */
static void check_suffixes(const char *name, size_t size)
{
    for (size_t count = 1; count <= hz_min(size, SUFFIXES_MAX); count = next_count(count)) {
        uint32_t *suffixes = malloc(count * sizeof *suffixes);
        uint32_t *spare = malloc(hz_suffix_scratch_count(count) * sizeof *spare);
        require(suffixes && spare, name, "out of memory");
        hz_sort_suffixes(suffixes, content, (uint32_t)count, spare);
        for (size_t row = 1; row < count; row++) {
            size_t before = suffixes[row - 1], after = suffixes[row];
            require(before < count && after < count, name, "a suffix lies beyond the text");
            int order = memcmp(content + before, content + after, count - hz_max(before, after));
            require(order < 0 || (order == 0 && before > after), name, "suffixes are out of order");
        }
        free(suffixes);
        free(spare);
    }
}

static void check_content(const char *name, size_t size)
{
    check_suffixes(name, size);
    check_streams(name, size);
    for (unsigned level = 0; level <= HZ_LEVEL_MAX; level++)
        check_frames(name, size, level);
}

int main(int argc, char **argv)
{
    coded = allocate(hz_frame_bound(CONTENT_MAX) + hz_stream_bound(HZ_STREAM_MAX));
    decoder_workspace = allocate(hz_decoder_workspace_size(CONTENT_MAX));
    for (content_kind kind = 0; kind < KINDS; kind++) {
        bool is_large = kind == ZEROS || kind == REPEATS || kind >= NUMBERS;
        size_t size = is_large ? CONTENT_MAX : CONTENT_MAX / 10;
        make_content(kind, size);
        check_content(kind_names[kind], size);
    }
    for (int index = 1; index < argc; index++) {
        FILE *file = fopen(argv[index], "rb");
        require(file != NULL, argv[index], "it cannot be opened");
        check_content(argv[index], fread(content, 1, CONTENT_MAX, file));
        fclose(file);
    }
    return 0;
}

/* Predicts a dynamic header: the one that zlib, GNU gzip and Info-ZIP write for a block's tokens.
 *
 * Many Huffman codes are equally short. To arrive at theirs, ties must fall as they do in their
 * binary heap, so each step here is a rule of the format. */
#include "header.h"

#define NODES_MAX (2 * HZ_DEFLATE_LITLEN_SYMBOLS)

/* An item of the heap: weight << 15 | height << 10 | node. A batch weighs less than 2^17, so no
 * tree is 32 high. The node takes no part in comparisons. */
#define WEIGHT_SHIFT 15
#define HEIGHT_SHIFT 10
#define NODE_MASK 1023u
#define HEIGHT_MASK (31u << HEIGHT_SHIFT)

typedef struct {
    uint16_t parent[NODES_MAX];
    uint16_t joined[NODES_MAX]; /* every node but the root, in the order of leaving the heap */
    unsigned joined_count, root;
} tree;

HZ_INLINE bool is_at_most(uint32_t item, uint32_t other) { return item <= (other | NODE_MASK); }

/* Puts `item` at `at` or below. The heap counts from 1. */
HZ_INLINE void sift_down(uint32_t *heap, unsigned size, unsigned at, uint32_t item)
{
    heap[size + 1] = UINT32_MAX; /* so that an only child is chosen */
    for (unsigned child; (child = 2 * at) <= size; at = child) {
        child += is_at_most(heap[child + 1], heap[child]);
        if (is_at_most(item, heap[child]))
            break;
        heap[at] = heap[child];
    }
    heap[at] = item;
}

static void grow_tree(tree *grown, const uint32_t *counts, unsigned symbols)
{
    uint32_t heap[HZ_DEFLATE_LITLEN_SYMBOLS + 2];
    unsigned size = 0;
    for (unsigned symbol = 0; symbol < symbols; symbol++) {
        heap[size + 1] = counts[symbol] << WEIGHT_SHIFT | symbol;
        size += counts[symbol] != 0;
    }
    if (size == 0)
        heap[++size] = 1 << WEIGHT_SHIFT;
    if (size == 1) {
        unsigned only = heap[1] & NODE_MASK;
        heap[++size] = 1 << WEIGHT_SHIFT | (only < 2 ? only + 1 : 0);
    }
    for (unsigned at = size / 2; at; at--)
        sift_down(heap, size, at, heap[at]);
    grown->joined_count = 0;
    for (unsigned node = symbols; size > 1; node++) {
        uint32_t first = heap[1], last = heap[size--];
        sift_down(heap, size, 1, last);
        uint32_t second = heap[1];
        grown->joined[grown->joined_count++] = first & NODE_MASK;
        grown->joined[grown->joined_count++] = second & NODE_MASK;
        grown->parent[first & NODE_MASK] = grown->parent[second & NODE_MASK] = (uint16_t)node;
        uint32_t weight = (first >> WEIGHT_SHIFT) + (second >> WEIGHT_SHIFT);
        uint32_t height = (uint32_t)hz_max(first & HEIGHT_MASK, second & HEIGHT_MASK);
        sift_down(heap, size, 1, weight << WEIGHT_SHIFT | (height + (1 << HEIGHT_SHIFT)) | node);
        grown->root = node;
    }
}

/* Makes room for the nodes that lay too deep, and deals the lengths out again, longest first. */
static void limit_lengths(uint8_t *lengths, unsigned symbols, const tree *grown, unsigned limit,
                          int too_deep)
{
    unsigned leaves[HZ_DEFLATE_CODE_BITS + 1] = {0};
    for (unsigned symbol = 0; symbol < symbols; symbol++)
        leaves[lengths[symbol]]++;
    for (; too_deep > 0; too_deep -= 2) {
        unsigned length = limit - 1;
        while (!leaves[length])
            length--;
        leaves[length]--;
        leaves[length + 1] += 2;
        leaves[limit]--;
    }
    unsigned length = limit;
    for (unsigned index = 0; index < grown->joined_count; index++) {
        if (grown->joined[index] >= symbols)
            continue;
        while (!leaves[length])
            length--;
        leaves[length]--;
        lengths[grown->joined[index]] = (uint8_t)length;
    }
}

static void choose_lengths(uint8_t *lengths, const uint32_t *counts, unsigned symbols,
                           unsigned limit)
{
    tree grown;
    grow_tree(&grown, counts, symbols);
    uint8_t depths[NODES_MAX] = {0};
    int too_deep = 0;
    for (unsigned index = grown.joined_count; index--;) {
        unsigned node = grown.joined[index], depth = depths[grown.parent[node]] + 1u;
        too_deep += depth > limit;
        depths[node] = (uint8_t)hz_min(depth, limit);
    }
    memcpy(lengths, depths, symbols);
    if (too_deep)
        limit_lengths(lengths, symbols, &grown, limit, too_deep);
}

/* Appends the symbols of the precode that spell `lengths`, and returns their end. */
static hz_deflate_symbol *spell_lengths(hz_deflate_symbol *out, const uint8_t *lengths,
                                        unsigned count)
{
    for (unsigned at = 0; at < count;) {
        unsigned length = lengths[at], run = 0, longest = length ? 6 : 138;
        bool may_repeat = !length || (at && lengths[at - 1] == length);
        while (may_repeat && run < longest && at + run < count && lengths[at + run] == length)
            run++;
        if (run < 3)
            *out++ = (hz_deflate_symbol){length, 0, 0};
        else if (length)
            *out++ = (hz_deflate_symbol){16, run - 3, 2};
        else if (run < 11)
            *out++ = (hz_deflate_symbol){17, run - 3, 3};
        else
            *out++ = (hz_deflate_symbol){18, run - 11, 7};
        at += run < 3 ? 1 : run;
    }
    return out;
}

static unsigned without_last_zeros(const uint8_t *lengths, unsigned count)
{
    while (!lengths[count - 1])
        count--;
    return count;
}

static void write_header(hz_deflate_header *header, bool is_final)
{
    unsigned litlen_count = without_last_zeros(header->litlen_lengths, HZ_DEFLATE_LITLEN_SYMBOLS);
    unsigned distance_count =
        without_last_zeros(header->distance_lengths, HZ_DEFLATE_DISTANCE_SYMBOLS);
    hz_deflate_symbol spelled[HZ_DEFLATE_LITLEN_SYMBOLS + HZ_DEFLATE_DISTANCE_SYMBOLS], *end;
    end = spell_lengths(spelled, header->litlen_lengths, litlen_count);
    end = spell_lengths(end, header->distance_lengths, distance_count);

    uint32_t counts[HZ_DEFLATE_PRECODE_SYMBOLS] = {0};
    uint8_t lengths[HZ_DEFLATE_PRECODE_SYMBOLS];
    uint16_t codes[HZ_DEFLATE_PRECODE_SYMBOLS];
    for (const hz_deflate_symbol *item = spelled; item < end; item++)
        counts[item->symbol]++;
    choose_lengths(lengths, counts, HZ_DEFLATE_PRECODE_SYMBOLS, HZ_DEFLATE_PRECODE_BITS);
    hz_deflate_assign_codes(codes, lengths, HZ_DEFLATE_PRECODE_SYMBOLS);
    unsigned listed = HZ_DEFLATE_PRECODE_SYMBOLS;
    while (listed > 4 && !lengths[hz_deflate_precode_order[listed - 1]])
        listed--;

    hz_deflate_writer out = {.next = header->bytes, .end = header->bytes + sizeof header->bytes};
    hz_deflate_write(&out, HZ_DEFLATE_TYPE_DYNAMIC << 1 | is_final, 3);
    hz_deflate_write(&out, litlen_count - 257, 5);
    hz_deflate_write(&out, distance_count - 1, 5);
    hz_deflate_write(&out, listed - 4, 4);
    for (unsigned index = 0; index < listed; index++)
        hz_deflate_write(&out, lengths[hz_deflate_precode_order[index]], 3);
    for (const hz_deflate_symbol *item = spelled; item < end; item++) {
        unsigned length = lengths[item->symbol];
        hz_deflate_write(&out, codes[item->symbol] | item->extra << length,
                         length + item->extra_bits);
    }
    header->bit_count = 8 * (uint32_t)(out.next - header->bytes) + out.pending_count;
    hz_deflate_write(&out, 0, -out.pending_count % 8);
}

void hz_deflate_predict_header(hz_deflate_header *header, bool is_final, const uint8_t *content,
                               const hz_deflate_token *tokens, size_t count)
{
    uint32_t litlens[HZ_DEFLATE_LITLEN_SYMBOLS] = {[HZ_DEFLATE_END_OF_BLOCK] = 1};
    uint32_t distances[HZ_DEFLATE_DISTANCE_SYMBOLS] = {0};
    for (size_t index = 0; index < count; content += tokens[index++].length) {
        if (tokens[index].distance) {
            litlens[hz_deflate_length_symbol(tokens[index].length).symbol]++;
            distances[hz_deflate_distance_symbol(tokens[index].distance).symbol]++;
        } else {
            litlens[*content]++;
        }
    }
    choose_lengths(header->litlen_lengths, litlens, HZ_DEFLATE_LITLEN_SYMBOLS,
                   HZ_DEFLATE_CODE_BITS);
    choose_lengths(header->distance_lengths, distances, HZ_DEFLATE_DISTANCE_SYMBOLS,
                   HZ_DEFLATE_CODE_BITS);
    write_header(header, is_final);
}

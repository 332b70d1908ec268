/* Compares three bytes of the literal at many positions at once, in a loop that the compiler turns
 * into vector instructions. Only where all three agree is the whole literal compared. */
#include "scan.h"

#define STRIDE 64
#define CASE_BIT 0x20

/* What to set in a byte of the data before it is compared with this one of the literal. */
static uint8_t case_bit(uint8_t byte, bool ignore_case)
{
    return ignore_case && byte >= 'a' && byte <= 'z' ? CASE_BIT : 0;
}

static bool starts_within(const uint8_t *data, size_t positions, const uint8_t *literal,
                          size_t literal_size, bool ignore_case)
{
    for (size_t start = 0; start < positions; start++) {
        size_t i = 0;
        while (i < literal_size &&
               (data[start + i] | case_bit(literal[i], ignore_case)) == literal[i])
            i++;
        if (i == literal_size)
            return true;
    }
    return false;
}

bool hz_contains(const uint8_t *data, size_t size, const uint8_t *literal, size_t literal_size,
                 bool ignore_case)
{
    if (size < literal_size)
        return false;
    const size_t middle = literal_size / 2, last = literal_size - 1;
    const uint8_t a = literal[0], b = literal[middle], c = literal[last];
    const uint8_t a_bit = case_bit(a, ignore_case), b_bit = case_bit(b, ignore_case),
                  c_bit = case_bit(c, ignore_case);
    size_t positions = size - last;
    for (; positions >= STRIDE; data += STRIDE, positions -= STRIDE) {
        uint8_t least = UINT8_MAX;
        for (size_t i = 0; i < STRIDE; i++) {
            uint8_t difference = ((data[i] | a_bit) ^ a) | ((data[i + middle] | b_bit) ^ b) |
                                 ((data[i + last] | c_bit) ^ c);
            least = difference < least ? difference : least;
        }
        if (!least && starts_within(data, STRIDE, literal, literal_size, ignore_case))
            return true;
    }
    return starts_within(data, positions, literal, literal_size, ignore_case);
}

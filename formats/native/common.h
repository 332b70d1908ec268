/* Defines what every kernel shares: status codes, unaligned little-endian access, and varints. */
#ifndef HZ_COMMON_H
#define HZ_COMMON_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernels need a little-endian CPU; without them hz runs on its Python reference."
#endif

/* A CPU variant is a thin function with a target attribute around an HZ_INLINE body. */
#define HZ_INLINE static inline __attribute__((always_inline))
#define HZ_NOINLINE __attribute__((noinline))
#define HZ_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define HZ_UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* Unrolls the loop that follows, whose number of turns is a small constant. */
#if defined(__clang__)
#define HZ_UNROLL _Pragma("clang loop unroll(full)")
#else
#define HZ_UNROLL _Pragma("GCC unroll 32")
#endif

/* Emits nothing, but stops the compiler from folding `value` into the code around it. */
#define HZ_KEEP_IN_REGISTER(value) __asm__("" : "+r"(value))

/* Decoders return a size, or one of these. */
typedef enum {
    HZ_OK = 0,
    HZ_TRUNCATED = -1,       /* the input ends before what it describes does */
    HZ_BAD_TABLE = -2,       /* the code lengths are not a complete prefix code */
    HZ_MALFORMED = -3,       /* any other field that cannot be right */
    HZ_UNKNOWN_KIND = -4,    /* a kind reserved for later versions: needs a newer hz */
    HZ_NEEDS_WORKSPACE = -5, /* no fault: a transformed block needs the whole workspace */
} hz_status;

/* Returns from the calling function unless the call succeeds. */
#define HZ_TRY(call)                \
    do {                            \
        hz_status status_ = (call); \
        if (status_ != HZ_OK)       \
            return status_;         \
    } while (0)

HZ_INLINE size_t hz_min(size_t a, size_t b) { return a < b ? a : b; }
HZ_INLINE size_t hz_max(size_t a, size_t b) { return a > b ? a : b; }

/* The position of the highest set bit. `value` is not 0. */
HZ_INLINE unsigned hz_log2(uint32_t value) { return 31 ^ (unsigned)__builtin_clz(value); }

HZ_INLINE uint16_t hz_load16(const void *from)
{
    uint16_t value;
    memcpy(&value, from, sizeof value);
    return value;
}

HZ_INLINE uint32_t hz_load32(const void *from)
{
    uint32_t value;
    memcpy(&value, from, sizeof value);
    return value;
}

HZ_INLINE uint64_t hz_load64(const void *from)
{
    uint64_t value;
    memcpy(&value, from, sizeof value);
    return value;
}

HZ_INLINE void hz_store16(void *to, uint16_t value) { memcpy(to, &value, sizeof value); }
HZ_INLINE void hz_store32(void *to, uint32_t value) { memcpy(to, &value, sizeof value); }
HZ_INLINE void hz_store64(void *to, uint64_t value) { memcpy(to, &value, sizeof value); }

/* A varint holds 7 bits a byte, lowest first; the top bit of a byte says that another follows.
 * Four bytes reach 2^28, more than any size within a frame. */
#define HZ_VARINT_MAX_BYTES 4

/* Returns the end of what it wrote. `value` is below 2^28. */
HZ_INLINE uint8_t *hz_put_varint(uint8_t *out, uint32_t value)
{
    for (; value >= 0x80; value >>= 7)
        *out++ = (uint8_t)(value | 0x80);
    *out++ = (uint8_t)value;
    return out;
}

/* Reads a varint at *in_next and moves *in_next past it. */
HZ_INLINE hz_status hz_get_varint(const uint8_t **in_next, const uint8_t *in_end, uint32_t *value)
{
    *value = 0;
    for (unsigned index = 0; index < HZ_VARINT_MAX_BYTES; index++) {
        if (*in_next == in_end)
            return HZ_TRUNCATED;
        uint8_t byte = *(*in_next)++;
        *value |= (uint32_t)(byte & 0x7F) << (7 * index);
        if (byte < 0x80)
            return HZ_OK;
    }
    return HZ_MALFORMED;
}

#endif

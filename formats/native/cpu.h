/* Names the CPU variants of the kernels. They differ only in speed, and write the same bytes. */
#ifndef HZ_CPU_H
#define HZ_CPU_H

#include "common.h"

/* Each variant needs all that the one before it needs, so `hz_variant() >= HZ_AVX2` is the test
 * for calling a function marked HZ_TARGET_AVX2. */
typedef enum { HZ_PORTABLE, HZ_AVX2 } hz_variant_id;

#if defined(__x86_64__)
#define HZ_X86 1
#define HZ_TARGET_AVX2 __attribute__((target("avx2,bmi,bmi2,lzcnt,movbe,popcnt")))
#else
#define HZ_X86 0
#endif

/* This CPU runs the variants from 0 to hz_variant_count() - 1. */
unsigned hz_variant_count(void);
const char *hz_variant_name(hz_variant_id variant);

/* The variant in use: the last that this CPU runs, unless another was chosen. */
hz_variant_id hz_variant(void);

/* Returns false, and changes nothing, if this CPU runs no variant of that name. */
bool hz_use_variant(const char *name);

#endif

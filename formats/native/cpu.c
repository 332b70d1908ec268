/* Detects what the CPU can do, and chooses the variant of the kernels when they are loaded. */
#include "cpu.h"

#include <stdatomic.h>

#if HZ_X86
#include <cpuid.h>
#endif

static const char *const names[] = {"portable", "avx2"};

_Static_assert(sizeof names / sizeof *names == HZ_AVX2 + 1, "each variant has a name");

/* `best` is set at load, before any thread can ask. `in_use` may change while another thread is
 * within a frame, which is harmless because all variants write the same bytes. */
static hz_variant_id best;
static _Atomic hz_variant_id in_use;

#if HZ_X86
/* Not every compiler's __builtin_cpu_supports knows these two. */
static bool has_lzcnt_and_movbe(void)
{
    unsigned eax, ebx, ecx, edx;
    return __get_cpuid(1, &eax, &ebx, &ecx, &edx) && (ecx & bit_MOVBE) &&
           __get_cpuid(0x80000001, &eax, &ebx, &ecx, &edx) && (ecx & bit_LZCNT);
}

/* It asks for all that HZ_TARGET_AVX2 names. */
static hz_variant_id detect(void)
{
    __builtin_cpu_init(); /* its own constructor may run after ours */
    bool has_all = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
                   __builtin_cpu_supports("bmi2") && __builtin_cpu_supports("popcnt") &&
                   has_lzcnt_and_movbe();
    return has_all ? HZ_AVX2 : HZ_PORTABLE;
}
#else
static hz_variant_id detect(void) { return HZ_PORTABLE; }
#endif

__attribute__((constructor)) static void choose_at_load(void)
{
    best = detect();
    in_use = best;
}

unsigned hz_variant_count(void) { return (unsigned)best + 1; }

const char *hz_variant_name(hz_variant_id variant) { return names[variant]; }

hz_variant_id hz_variant(void) { return in_use; }

bool hz_use_variant(const char *name)
{
    for (unsigned variant = 0; variant < hz_variant_count(); variant++) {
        if (strcmp(name, names[variant]) == 0) {
            in_use = (hz_variant_id)variant;
            return true;
        }
    }
    return false;
}

/* The instruction sets that this processor can run. */
#include "kernels.h"

extern const rpc_table rpc_baseline_double, rpc_baseline_float;

#if defined(RPC_AVX)
#include <cpuid.h>

extern const rpc_table rpc_avx512_double, rpc_avx512_float, rpc_avx2_double, rpc_avx2_float;

static int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* 1 for AVX2 with FMA, and 2 for AVX-512 too. __builtin_cpu_supports would need a run-time library
 * that Windows lacks. */
static int vector_level(void)
{
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has_all(c, bit_OSXSAVE | bit_AVX | bit_FMA))
        return 0;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0)); /* what the system keeps */
    if (!has_all(saved, 0x06) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has_all(b, bit_AVX2))
        return 0;
    return 1 + (has_all(saved, 0xe0) && has_all(b, bit_AVX512F | bit_AVX512DQ));
}
#endif

const rpc_table *rpc_available(int index, int single)
{
#if defined(RPC_AVX)
    static int level = -1; /* a virtual machine takes microseconds over cpuid */
    if (level < 0)
        level = vector_level();
    int avx2 = level >= 1, avx512 = level >= 2;
    if (avx512 && index-- == 0)
        return single ? &rpc_avx512_float : &rpc_avx512_double;
    if (avx2 && index-- == 0)
        return single ? &rpc_avx2_float : &rpc_avx2_double;
#endif
    if (index == 0)
        return single ? &rpc_baseline_float : &rpc_baseline_double;
    return NULL;
}

/* What this processor can do: its instruction sets, and its floating-point mode. */
#include "kernels.h"

extern const rpc_table rpc_baseline_double, rpc_baseline_float;

#if defined(__x86_64__)
#include <xmmintrin.h>
extern const rpc_table rpc_avx512_double, rpc_avx512_float, rpc_avx2_double, rpc_avx2_float;
#endif

const rpc_table *rpc_available(int index, int single)
{
#if defined(__x86_64__)
    __builtin_cpu_init();
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
    if (avx512 && index-- == 0)
        return single ? &rpc_avx512_float : &rpc_avx512_double;
    if (avx2 && index-- == 0)
        return single ? &rpc_avx2_float : &rpc_avx2_double;
#endif
    if (index == 0)
        return single ? &rpc_baseline_float : &rpc_baseline_double;
    return NULL;
}

unsigned long rpc_flush_denormals(void)
{
    unsigned long mode = 0;
#if defined(__x86_64__)
    mode = _mm_getcsr();
    rpc_restore_mode(mode | 0x8040); /* flush to zero, and denormals are zero */
#elif defined(__aarch64__)
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    rpc_restore_mode(mode | 1ul << 24);
#endif
    return mode;
}

void rpc_restore_mode(unsigned long mode)
{
#if defined(__x86_64__)
    _mm_setcsr((unsigned)mode);
#elif defined(__aarch64__)
    __asm__ volatile("msr fpcr, %0" : : "r"(mode));
#else
    (void)mode;
#endif
}

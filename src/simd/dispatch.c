/* The instruction sets that this processor can run. */
#include "kernels.h"

extern const rpc_table rpc_baseline_double, rpc_baseline_float;

#if defined(__x86_64__)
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

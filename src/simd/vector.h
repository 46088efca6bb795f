/* The SIMD layer: GCC and Clang vector types, sized for the instruction set being compiled. */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

/* A tile is VECTORS vectors wide; VECTORS * PANEL accumulators must fit in registers. */
#if defined(__AVX512F__)
#define BYTES 64
#define VECTORS 3
#define PANEL 8
#define X86(name) _mm512_##name
#elif defined(__AVX2__)
#define BYTES 32
#define VECTORS 3
#define PANEL 4
#define X86(name) _mm256_##name
#else
#define BYTES 16
#define PANEL 4
#if defined(__SSE2__)
#define VECTORS 2
#define X86(name) _mm_##name
#else
#define VECTORS 4
#endif
#endif

#if RPC_SINGLE
typedef float real;
typedef int32_t integer;
typedef uint32_t natural;
#define LANES (BYTES / 4)
#define EPSILON FLT_EPSILON
#define TINY FLT_MIN
#define BY_PRECISION(for_float, for_double) for_float
#else
typedef double real;
typedef int64_t integer;
typedef uint64_t natural;
#define LANES (BYTES / 8)
#define EPSILON DBL_EPSILON
#define TINY DBL_MIN
#define BY_PRECISION(for_float, for_double) for_double
#endif
#define WIDTH (VECTORS * LANES)

typedef real vec __attribute__((vector_size(BYTES)));
typedef integer mask __attribute__((vector_size(BYTES)));
typedef natural bits __attribute__((vector_size(BYTES)));

#define INLINE static inline __attribute__((always_inline))
/* A loop that must unroll fully, so that its arrays live in registers. */
#if defined(__clang__)
#define EACH(i, count) _Pragma("unroll") for (int i = 0; i < (count); i++)
#else
#define EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)
#endif

INLINE ptrdiff_t lesser(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }
INLINE vec splat(real x) { return x - (vec){0}; }
INLINE vec choose(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }
INLINE vec vabs(vec x) { return (vec)((bits)x & ~(bits)splat((real)-0.0)); }

INLINE vec vload(const real *from)
{
    vec x;
    memcpy(&x, from, sizeof x);
    return x;
}

INLINE void vstore(real *to, vec x) { memcpy(to, &x, sizeof x); }

INLINE double total(vec x)
{
    double sum = 0;
    EACH(i, LANES) sum += x[i];
    return sum;
}

/* vmax and vmin pass on a NaN in their second argument. */
#if defined(X86)
INLINE vec vmax(vec a, vec b) { return BY_PRECISION(X86(max_ps), X86(max_pd))(a, b); }
INLINE vec vmin(vec a, vec b) { return BY_PRECISION(X86(min_ps), X86(min_pd))(a, b); }
INLINE vec vsqrt(vec x) { return BY_PRECISION(X86(sqrt_ps), X86(sqrt_pd))(x); }
#elif defined(__aarch64__)
INLINE vec vmax(vec a, vec b) { return BY_PRECISION(vmaxq_f32, vmaxq_f64)(a, b); }
INLINE vec vmin(vec a, vec b) { return BY_PRECISION(vminq_f32, vminq_f64)(a, b); }
INLINE vec vsqrt(vec x) { return BY_PRECISION(vsqrtq_f32, vsqrtq_f64)(x); }
#else
INLINE vec vmax(vec a, vec b) { return choose(a > b, a, b); }
INLINE vec vmin(vec a, vec b) { return choose(a < b, a, b); }
INLINE vec vsqrt(vec x)
{
    EACH(i, LANES) x[i] = BY_PRECISION(sqrtf, sqrt)(x[i]);
    return x;
}
#endif

/* Whether a < b in every lane; false for NaN. */
INLINE int all_below(vec a, vec b)
{
#if defined(__AVX512F__)
    return BY_PRECISION(_mm512_cmp_ps_mask, _mm512_cmp_pd_mask)(a, b, _CMP_NLT_UQ) == 0;
#elif defined(X86)
    return BY_PRECISION(X86(movemask_ps), X86(movemask_pd))((vec)~(a < b)) == 0;
#else
    mask below = a < b;
    integer all = -1;
    EACH(i, LANES) all &= below[i];
    return all != 0;
#endif
}

/* Panels stream from the last-level cache, too slowly for the hardware's prefetcher to follow.
 * Asking ahead gained a tenth on Skylake; doing the same for the tile gained nothing. */
INLINE void prefetch_panel(const real *panel, ptrdiff_t stride)
{
    __builtin_prefetch((const void *)((uintptr_t)panel + 48 * stride * sizeof(real)));
}

/* The inner loop of every matrix product here: sums[j] += sum over i of tile[i] * panel[i][j]. */
INLINE void accumulate(vec sums[PANEL][VECTORS], const vec *tile, const real *panel,
                       ptrdiff_t stride, ptrdiff_t depth)
{
    _Pragma("GCC unroll 2")
    for (ptrdiff_t i = 0; i < depth; i++, tile += VECTORS, panel += stride) {
        prefetch_panel(panel, stride);
        EACH(j, PANEL) EACH(v, VECTORS) sums[j][v] += tile[v] * panel[j];
    }
}

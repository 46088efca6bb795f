/* One column of a kernel matrix, from differences: accurate wherever the points lie. */

enum metric { SQUARED, MANHATTAN, INNER };

INLINE enum metric metric_of(const rpc_kernel *kernel)
{
    return kernel->family == RPC_POLYNOMIAL ? INNER
           : kernel->family == RPC_LAPLACE  ? MANHATTAN
                                            : SQUARED;
}

/* One coordinate's share of s. Subtracting before scaling keeps distant points accurate. */
INLINE vec term(enum metric metric, vec x, vec y, vec weight)
{
    if (metric == INNER)
        return (x * weight) * (y * weight);
    vec difference = (x - y) * weight;
    return metric == MANHATTAN ? vabs(difference) : difference * difference;
}

/* The first `count` < LANES numbers, and zeros. */
INLINE vec vload_some(const real *from, ptrdiff_t count)
{
#if defined(__AVX512F__)
    return BY_PRECISION(_mm512_maskz_loadu_ps, _mm512_maskz_loadu_pd)((1u << count) - 1, from);
#elif defined(__AVX2__)
    const mask lane = BY_PRECISION(((mask){0, 1, 2, 3, 4, 5, 6, 7}), ((mask){0, 1, 2, 3}));
    return BY_PRECISION(_mm256_maskload_ps, _mm256_maskload_pd)(
        from, (__m256i)(lane < (integer)count));
#else
    vec x = {0};
    EACH(i, LANES - 1) if (i < count) x[i] = from[i];
    return x;
#endif
}

/* s for each of `count` points with one other, spread over the lanes of sums[]. The points that
   come next lie `ahead` numbers on; each is too short a stream for the processor to foresee. */
INLINE void partial_sums(enum metric metric, const rpc_kernel *kernel, const real *const *x,
                         int count, ptrdiff_t ahead, const real *y, vec *sums)
{
    const real *weights = kernel->weights;
    ptrdiff_t i = 0, rest = kernel->dim % LANES;
    EACH(n, count) sums[n] = splat(0);
    for (; i + LANES <= kernel->dim; i += LANES)
        EACH(n, count) {
            if (count > 1)
                __builtin_prefetch((void *)((uintptr_t)x[n] + (ahead + i) * sizeof(real)), 0, 2);
            sums[n] += term(metric, vload(x[n] + i), vload(y + i), vload(weights + i));
        }
    if (rest)
        EACH(n, count) sums[n] += term(metric, vload_some(x[n] + i, rest), vload_some(y + i, rest),
                                       vload_some(weights + i, rest));
}

static real distance(const rpc_kernel *kernel, const real *x, const real *y)
{
    vec sums;
    real total = 0;
    if (metric_of(kernel) == MANHATTAN)
        partial_sums(MANHATTAN, kernel, &x, 1, 0, y, &sums);
    else
        partial_sums(SQUARED, kernel, &x, 1, 0, y, &sums);
    EACH(i, LANES) total += sums[i];
    return total;
}

/* s for up to LANES points, one a lane. */
INLINE vec measure(enum metric metric, const rpc_kernel *kernel, const real *points,
                   ptrdiff_t stride, ptrdiff_t count, const real *point)
{
    const real *x[LANES];
    vec sums[LANES];
    EACH(n, LANES) x[n] = points + lesser(n, count - 1) * stride;
    partial_sums(metric, kernel, x, LANES, LANES * stride, point, sums);
    transpose(sums);
    EACH(n, LANES - 1) sums[0] += sums[n + 1];
    return sums[0];
}

static void column(const rpc_kernel *kernel, const void *points, ptrdiff_t stride,
                   ptrdiff_t count, const void *point, void *out)
{
    enum { BATCH = 16 * VECTORS * LANES };
    enum metric metric = metric_of(kernel);
    vec values[BATCH / LANES];
    for (ptrdiff_t start = 0; start < count; start += BATCH) {
        ptrdiff_t size = lesser(BATCH, count - start), filled = 0;
        for (ptrdiff_t i = 0; i < size; i += LANES) {
            const real *x = (const real *)points + (start + i) * stride;
            values[filled++] =
                metric == SQUARED     ? measure(SQUARED, kernel, x, stride, size - i, point)
                : metric == MANHATTAN ? measure(MANHATTAN, kernel, x, stride, size - i, point)
                                      : measure(INNER, kernel, x, stride, size - i, point);
        }
        apply_profile(kernel, values, filled);
        memcpy((real *)out + start, values, size * sizeof(real));
    }
}

/* Reductions by their definitions, a pair of points at a time: accurate wherever the points lie. */

INLINE ptrdiff_t column_of(const rpc_reduction *r, ptrdiff_t i)
{
    return r->columns ? r->columns[i] : i;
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
   come next lie `ahead` bytes on; each is too short a stream for the processor to foresee. */
INLINE void partial_sums(int metric, const rpc_reduction *r, const real *const *x,
                         int count, ptrdiff_t ahead, const real *y, vec *sums)
{
    const real *weights = r->weights;
    ptrdiff_t i = 0, rest = r->count % LANES;
    EACH(n, count) sums[n] = splat(0);
    for (; i + LANES <= r->count; i += LANES)
        EACH(n, count) {
            if (count > 1)
                __builtin_prefetch((void *)((uintptr_t)x[n] + ahead + i * sizeof(real)), 0, 2);
            sums[n] += term(metric, vload(x[n] + i), vload(y + i), vload(weights + i));
        }
    if (rest)
        EACH(n, count) sums[n] += term(metric, vload_some(x[n] + i, rest), vload_some(y + i, rest),
                                       vload_some(weights + i, rest));
}

INLINE int in_vectors(const rpc_kernel *kernel, const rpc_reduction *r)
{
    return !kernel->sparse && !r->columns && !r->origin && r->metric != RPC_PERIODIC;
}

static double sparse_pair(const rpc_reduction *r, const rpc_sparse_point *x,
                          const rpc_sparse_point *y)
{
    double s = 0;
    for (ptrdiff_t i = 0, j = 0; i < x->count || j < y->count;) {
        ptrdiff_t in_x = i < x->count ? x->columns[i] : PTRDIFF_MAX;
        ptrdiff_t in_y = j < y->count ? y->columns[j] : PTRDIFF_MAX;
        real a = in_x <= in_y ? ((const real *)x->values)[i++] : 0;
        real b = in_y <= in_x ? ((const real *)y->values)[j++] : 0;
        s += scalar_term(r, lesser(in_x, in_y), a, b);
    }
    return s;
}

static real pair(const rpc_kernel *kernel, const rpc_reduction *r, const void *first,
                 const void *second)
{
    const real *x = first, *y = second;
    double s = 0;
    if (kernel->sparse)
        return (real)sparse_pair(r, first, second);
    if (in_vectors(kernel, r)) {
        vec sums = splat(0);
        BY_METRIC(r->metric, partial_sums, r, &x, 1, 0, y, &sums);
        return (real)total(sums);
    }
    for (ptrdiff_t i = 0; i < r->count; i++)
        s += scalar_term(r, i, x[column_of(r, i)], y[column_of(r, i)]);
    return (real)s;
}

static int is_zero(const rpc_kernel *kernel, const rpc_reduction *r, const void *point)
{
    const rpc_sparse_point *listed = point;
    const real *x = kernel->sparse ? listed->values : point, *weights = r->weights;
    int any = 0;
    if (kernel->sparse)
        for (ptrdiff_t i = 0; i < listed->count; i++)
            any |= x[i] != 0 && weights[listed->columns[i]] != 0;
    else
        for (ptrdiff_t i = 0; i < r->count; i++)
            any |= x[column_of(r, i)] != 0;
    return !any;
}

/* `own` is x . x. If underflow has taken digits from it, it must not be divided by: so it becomes
 * NaN, which is reported. */
INLINE real sound_norm(const rpc_kernel *kernel, const rpc_reduction *r, const void *x, real own)
{
    return own < TINY / EPSILON && !is_zero(kernel, r, x) ? NAN : own;
}

typedef struct {
    const rpc_kernel *kernel;
    const char *points;
    ptrdiff_t stride, count;
    const void *point;
} column_pairs;

/* s for the LANES points from `start` on, one a lane. */
INLINE void measure(int metric, const rpc_reduction *r, const column_pairs *p, ptrdiff_t start,
                    vec *s)
{
    const real *x[LANES];
    vec sums[LANES];
    EACH(n, LANES) x[n] = (const real *)(p->points + lesser(start + n, p->count - 1) * p->stride);
    partial_sums(metric, r, x, LANES, LANES * p->stride, p->point, sums);
    transpose(sums);
    EACH(n, LANES - 1) sums[0] += sums[n + 1];
    *s = sums[0];
}

/* x . x for the LANES points from `start` on, each summed as `pair` would, but side by side. */
static vec own_products(const rpc_reduction *r, const column_pairs *p, ptrdiff_t start)
{
    const real *x[LANES], *weights = r->weights;
    vec sums[LANES], found = splat(0);
    ptrdiff_t i = 0, rest = r->count % LANES;
    EACH(n, LANES) {
        x[n] = (const real *)(p->points + lesser(start + n, p->count - 1) * p->stride);
        sums[n] = splat(0);
    }
    for (; i + LANES <= r->count; i += LANES)
        EACH(n, LANES) {
            __builtin_prefetch((void *)((uintptr_t)(x[n] + i) + LANES * p->stride), 0, 2);
            sums[n] += term(RPC_INNER, vload(x[n] + i), vload(x[n] + i), vload(weights + i));
        }
    EACH(n, LANES) {
        if (rest) {
            vec last = vload_some(x[n] + i, rest);
            sums[n] += term(RPC_INNER, last, last, vload_some(weights + i, rest));
        }
        found[n] = (real)total(sums[n]);
    }
    return found;
}

static void reduce_column(const void *pairs, const rpc_reduction *r, block *b)
{
    const column_pairs *p = pairs;
    int inner = r->metric == RPC_INNER, fast = (p->point || inner) && in_vectors(p->kernel, r);
    real own = inner && p->point ? pair(p->kernel, r, p->point, p->point) : 0;
    if (p->point && r->normed)
        own = sound_norm(p->kernel, r, p->point, own);
    for (ptrdiff_t v = 0; v < b->last; v++) {
        if (fast && p->point)
            BY_METRIC(r->metric, measure, r, p, v * LANES, b->s + v);
        else if (fast)
            b->s[v] = own_products(r, p, v * LANES);
        for (int n = 0; n < LANES && (!fast || r->normed); n++) {
            const void *x = p->points + lesser(v * LANES + n, p->count - 1) * p->stride;
            if (!fast)
                b->s[v][n] = p->point || inner ? pair(p->kernel, r, x, p->point ? p->point : x) : 0;
            if (r->normed) {
                real xx = p->point ? pair(p->kernel, r, x, x) : b->s[v][n];
                b->xx[v][n] = sound_norm(p->kernel, r, x, xx);
                b->yy[v][n] = p->point ? own : xx;
            }
        }
    }
}

static void column(const rpc_kernel *kernel, const void *points, ptrdiff_t stride,
                   ptrdiff_t count, const void *point, void *out)
{
    block b;
    vec values[BLOCK];
    for (ptrdiff_t start = 0; start < count; start += BLOCK * LANES) {
        ptrdiff_t size = lesser(BLOCK * LANES, count - start);
        column_pairs pairs = {kernel, (const char *)points + start * stride, stride, size, point};
        b.first = 0, b.last = (size + LANES - 1) / LANES;
        evaluate(kernel, reduce_column, &pairs, &b, values);
        memcpy((real *)out + start, values, size * sizeof(real));
    }
}

/* A tile of kernel entries.
 *
 * In few dimensions, distances come from differences. In more, they are expanded about the
 * kernel's centre, which costs a third as much for squares and two thirds for absolute values:
 *
 *     |x - y|^2 = |x|^2 + |y|^2 - 2 x.y          |a - b| = 2 max(a, b) - a - b
 *
 * The expansion's rounding error is about epsilon times the size of its terms. Each entry for
 * which that is too much is computed again from differences.
 */

#define FEW_DIMENSIONS 8
/* How many times larger than max(1, s) the terms of s may be. */
#define CANCELLATION 16

INLINE int uses_differences(const rpc_kernel *kernel)
{
    return kernel->dim <= FEW_DIMENSIONS && metric_of(kernel) != INNER;
}

/* Centre and scale the coordinates of one vector of points, and append their two extra ones. */
static void expand(const rpc_kernel *kernel, vec *x)
{
    const real *weights = kernel->weights, *centre = kernel->centre;
    enum metric metric = metric_of(kernel);
    vec own = splat(0), size = splat(0);
    for (ptrdiff_t i = 0; i < kernel->dim; i++, x += VECTORS) {
        *x = (metric == INNER ? *x : *x - centre[i]) * weights[i];
        own += metric == MANHATTAN ? *x : *x * *x;
        size += vabs(*x);
    }
    x[0] = own;
    x[VECTORS] = metric == MANHATTAN ? size : own;
}

static void pack_points(const rpc_kernel *kernel, const void *const *points, void *packed)
{
    load(packed, points, (rpc_layout){1, 1}, kernel->dim);
    if (!uses_differences(kernel))
        for (int v = 0; v < VECTORS; v++)
            expand(kernel, (vec *)packed + v);
}

static void pack_landmark(const rpc_kernel *kernel, const void *point, ptrdiff_t index,
                          void *packed)
{
    const real *y = point, *weights = kernel->weights, *centre = kernel->centre;
    enum metric metric = metric_of(kernel);
    int raw = uses_differences(kernel);
    ptrdiff_t slot = index % PANEL;
    real *out = (real *)packed + (index - slot) * (kernel->dim + RPC_POINT_EXTRA) + slot;
    double own = 0, size = 0;
    for (ptrdiff_t i = 0; i < kernel->dim; i++, out += PANEL) {
        *out = raw ? y[i] : (metric == INNER ? y[i] : y[i] - centre[i]) * weights[i];
        own += metric == MANHATTAN ? *out : (double)*out * *out;
        size += fabs(*out);
    }
    out[0] = (real)own;
    out[PANEL] = (real)(metric == MANHATTAN ? size : own);
}

INLINE void from_differences(enum metric metric, const rpc_kernel *kernel, const vec *x,
                             const real *y, vec s[PANEL][VECTORS])
{
    const real *weights = kernel->weights;
    for (int v = 0; v < VECTORS; v++) {
        vec sums[PANEL] = {{0}};
        for (ptrdiff_t i = 0; i < kernel->dim; i++)
            EACH(j, PANEL) sums[j] += term(metric, x[i * VECTORS + v], splat(y[i * PANEL + j]),
                                           splat(weights[i]));
        EACH(j, PANEL) s[j][v] = sums[j];
    }
}

/* The cross terms of the expansion: sums of x y, or of max(x, y). */
INLINE void cross_terms(enum metric metric, ptrdiff_t dim, const vec *x, const real *y,
                        vec s[PANEL][VECTORS])
{
    vec sums[PANEL][VECTORS];
    EACH(j, PANEL) EACH(v, VECTORS) sums[j][v] = splat(0);
    if (metric != MANHATTAN)
        accumulate(sums, x, y, PANEL, dim);
    else
        for (ptrdiff_t i = 0; i < dim; i++, x += VECTORS, y += PANEL) {
            prefetch_panel(y, PANEL);
            EACH(j, PANEL) EACH(v, VECTORS) sums[j][v] += vmax(splat(y[j]), x[v]);
        }
    EACH(j, PANEL) EACH(v, VECTORS) s[j][v] = sums[j][v];
}

/* Turn one landmark's cross terms into distances. x and y point at the extra coordinates. */
INLINE void finish_distances(const rpc_kernel *kernel, const vec *x, const real *y,
                             const void *const *points, const real *landmark, vec s[VECTORS])
{
    real sign = metric_of(kernel) == MANHATTAN ? -1 : 1;
    /* exp(-sqrt(s)) is steep at 0, so it needs small distances to full relative accuracy. */
    real slack = kernel->family == RPC_MATERN12 ? 0 : 1;
    EACH(v, VECTORS) {
        vec size = x[VECTORS + v] + y[PANEL];
        s[v] = sign * (x[v] + y[0]) - 2 * sign * s[v];
        /* The second bound catches equal points, whose distance must be exactly 0. */
        vec limit = vmin((s[v] + slack) * CANCELLATION, s[v] * (real)(1 / (1024 * EPSILON)));
        if (__builtin_expect(!all_below(size, limit), 0))
            for (int i = 0; i < LANES; i++)
                if (!(size[i] < limit[i]))
                    s[v][i] = distance(kernel, points[v * LANES + i], landmark);
    }
}

static void entries(const rpc_kernel *kernel, rpc_side rows, rpc_side landmarks, ptrdiff_t first,
                    ptrdiff_t last, void *tile)
{
    const vec *x = rows.packed;
    enum metric metric = metric_of(kernel);
    ptrdiff_t dim = kernel->dim;
    int raw = uses_differences(kernel);
    vec *out = tile;
    for (ptrdiff_t base = first - first % PANEL; base < last; base += PANEL) {
        const real *y = (const real *)landmarks.packed + base * (dim + RPC_POINT_EXTRA);
        vec s[PANEL][VECTORS];
        if (raw && metric == SQUARED)
            from_differences(SQUARED, kernel, x, y, s);
        else if (raw)
            from_differences(MANHATTAN, kernel, x, y, s);
        else if (metric == MANHATTAN)
            cross_terms(MANHATTAN, dim, x, y, s);
        else
            cross_terms(INNER, dim, x, y, s);
        for (ptrdiff_t j = base < first ? first - base : 0; j < lesser(PANEL, last - base); j++) {
            if (!raw && metric != INNER)
                finish_distances(kernel, x + dim * VECTORS, y + dim * PANEL + j, rows.points,
                                 landmarks.points[base + j], s[j]);
            EACH(v, VECTORS) *out++ = s[j][v];
        }
    }
    apply_profile(kernel, tile, (last - first) * VECTORS);
}

/* Reductions between a tile of dense points and some landmarks.
 *
 * In few dimensions, distances come from differences. In more, they are expanded about the
 * kernel's centre, which costs a third as much for squares and two thirds for absolute values:
 *
 *     |x - y|^2 = |x|^2 + |y|^2 - 2 x.y          |a - b| = 2 max(a, b) - a - b
 *
 * The expansion's rounding error is about epsilon times the size of its terms. Each entry for
 * which that is too much is computed again from differences.
 */

/* How many times larger than max(1, s) the terms of s may be. */
#define CANCELLATION 16

/* The landmarks of a block are [first, last), and it starts at the panel that holds `first`. */
typedef struct {
    const rpc_kernel *kernel;
    rpc_side rows, landmarks;
    ptrdiff_t base, first, last;
    const struct scattered *scattered;
} tile_pairs;

INLINE const vec *packed_rows(const tile_pairs *p, const rpc_reduction *r)
{
    return (const vec *)p->rows.packed + r->offset * VECTORS;
}

/* Landmark j's part for a reduction; its numbers lie PANEL apart. */
INLINE const real *packed_landmark(const tile_pairs *p, const rpc_reduction *r, ptrdiff_t j)
{
    const real *panel = (const real *)p->landmarks.packed + (j - j % PANEL) * p->kernel->depth;
    return panel + r->offset * PANEL + j % PANEL;
}

/* Whether packed coordinates are as they came, and not centred and scaled. */
INLINE int is_raw(const rpc_reduction *r)
{
    return r->metric != RPC_INNER && (r->count <= RPC_FEW_DIMENSIONS || !can_prescale(r->metric));
}

/* Pack one point for a reduction, its numbers `step` apart. */
static void pack_one(const rpc_kernel *kernel, const rpc_reduction *r, const real *x, real *out,
                     ptrdiff_t step)
{
    const real *weights = r->weights, *centre = kernel->centre;
    int raw = is_raw(r);
    double own = 0, size = 0;
    if (r->metric == RPC_INNER && !r->columns && !r->origin) { /* the same, with no branches */
        for (ptrdiff_t i = 0; i < r->count; i++) {
            real scaled = out[i * step] = x[i] * weights[i];
            own += (double)scaled * scaled;
        }
        out[r->count * step] = out[(r->count + 1) * step] = (real)own;
        return;
    }
    for (ptrdiff_t i = 0; i < r->count; i++, out += step) {
        ptrdiff_t at = column_of(r, i);
        double origin = r->origin ? r->origin[i] : r->metric == RPC_INNER || raw ? 0 : centre[at];
        *out = raw ? x[at] : (real)(x[at] - origin) * weights[i];
        own += r->metric == RPC_MANHATTAN ? *out : (double)*out * *out;
        size += fabs(*out);
        if (r->metric == RPC_PERIODIC) {
            *(out += step) = (real)sin(2 * phase(x[at], r->periods[i]));
            *(out += step) = (real)cos(2 * phase(x[at], r->periods[i]));
        }
    }
    out[0] = (real)own;
    out[step] = (real)(r->metric == RPC_MANHATTAN ? size : own);
}

/* The same for a tile of points whose coordinates lie together. */
static void pack_tile(const rpc_kernel *kernel, const rpc_reduction *r, const void *const *points,
                      vec *packed)
{
    const real *weights = r->weights, *centre = kernel->centre;
    load(packed, points, (rpc_layout){1, 1}, r->count);
    for (int v = 0; v < (is_raw(r) ? 0 : VECTORS); v++) {
        vec own = splat(0), size = splat(0), *x = packed + v;
        for (ptrdiff_t i = 0; i < r->count; i++, x += VECTORS) {
            *x = (r->metric == RPC_INNER ? *x : *x - centre[i]) * weights[i];
            own += r->metric == RPC_MANHATTAN ? *x : *x * *x;
            size += vabs(*x);
        }
        x[0] = own;
        x[VECTORS] = r->metric == RPC_MANHATTAN ? size : own;
    }
}

/* The share of one coordinate that was packed as it came. */
INLINE vec packed_term(int metric, const vec *x, const real *y, real weight)
{
    if (metric == RPC_PERIODIC)
        return periodic_term(x[VECTORS] - y[PANEL], x[2 * VECTORS] - y[2 * PANEL], weight);
    return term(metric, *x, splat(*y), splat(weight));
}

INLINE void from_differences(int metric, const rpc_reduction *r, const vec *x, const real *y,
                             vec *s)
{
    const real *weights = r->weights;
    int span = metric == RPC_PERIODIC ? 3 : 1;
    for (int v = 0; v < VECTORS; v++) {
        vec sums[PANEL] = {{0}};
        for (ptrdiff_t i = 0; i < r->count; i++)
            EACH(j, PANEL) sums[j] += packed_term(metric, x + span * i * VECTORS + v,
                                                  y + span * i * PANEL + j, weights[i]);
        EACH(j, PANEL) s[j * VECTORS + v] = sums[j];
    }
}

/* The largest that the terms of an expanded distance s may be. The second bound catches equal
 * points, whose distance must be exactly 0. */
INLINE vec size_limit(const rpc_reduction *r, vec s)
{
    return vmin((s + (real)!r->steep) * CANCELLATION, s * (real)(1 / (1024 * EPSILON)));
}

/* Compute again those of landmark j's distances whose terms were too large. */
static void mend(const tile_pairs *p, const rpc_reduction *r, ptrdiff_t j, const vec *x_sizes,
                 real y_size, vec *s)
{
    for (int v = 0; v < VECTORS; v++) {
        vec size = x_sizes[v] + y_size, limit = size_limit(r, s[v]);
        for (int i = all_below(size, limit) ? LANES : 0; i < LANES; i++)
            if (!(size[i] < limit[i]))
                s[v][i] = pair(p->kernel, r, p->rows.points[v * LANES + i], p->landmarks.points[j]);
    }
}

/* A panel by the expansion. Returns whether all of it is accurate. */
INLINE int expanded(int metric, const rpc_reduction *r, const vec *x, const real *y, vec *s)
{
    vec sums[PANEL][VECTORS];
    EACH(j, PANEL) EACH(v, VECTORS) sums[j][v] = splat(0);
    if (metric != RPC_MANHATTAN)
        accumulate(sums, x, y, PANEL, r->count);
    for (ptrdiff_t i = 0; i < (metric == RPC_MANHATTAN ? r->count : 0); i++) {
        prefetch_panel(y + i * PANEL, PANEL);
        EACH(j, PANEL) EACH(v, VECTORS)
            sums[j][v] += vmax(splat(y[i * PANEL + j]), x[i * VECTORS + v]);
    }
    x += r->count * VECTORS, y += r->count * PANEL;
    real sign = metric == RPC_MANHATTAN ? -1 : 1, largest = y[PANEL];
    EACH(j, PANEL) EACH(v, VECTORS) s[j * VECTORS + v] =
        metric == RPC_INNER ? sums[j][v] : sign * (x[v] + y[j]) - 2 * sign * sums[j][v];
    if (metric == RPC_INNER)
        return 1;
    /* The nearest landmark beside the largest: if that passes, all do. A NaN counts as huge. */
    int accurate = 1;
    EACH(j, PANEL) largest = y[PANEL + j] > largest ? y[PANEL + j] : largest;
    EACH(v, VECTORS) {
        vec least = s[v];
        EACH(j, PANEL - 1) least = vmin(least, s[(j + 1) * VECTORS + v]);
        accurate &= all_below(x[VECTORS + v] + largest, size_limit(r, least));
    }
    return accurate;
}

INLINE void reduce_panels(int metric, const tile_pairs *p, const rpc_reduction *r, block *b)
{
    const vec *x = packed_rows(p, r);
    for (ptrdiff_t base = p->base; base < p->last; base += PANEL) {
        const real *y = packed_landmark(p, r, base);
        vec *s = b->s + (base - p->base) * VECTORS;
        if (!can_prescale(metric) || (metric != RPC_INNER && is_raw(r)))
            from_differences(metric, r, x, y, s);
        else if (__builtin_expect(!expanded(metric, r, x, y, s), 0))
            for (ptrdiff_t j = base < p->first ? p->first - base : 0;
                 j < lesser(PANEL, p->last - base); j++)
                mend(p, r, base + j, x + (r->count + 1) * VECTORS, y[(r->count + 1) * PANEL + j],
                     s + j * VECTORS);
    }
}

static void fill_norms(const tile_pairs *p, const rpc_reduction *r, block *b)
{
    ptrdiff_t at = rpc_packed_size(r, p->kernel->sparse) - 2;
    for (ptrdiff_t j = p->first; j < (r->normed ? p->last : 0); j++)
        EACH(v, VECTORS) {
            b->xx[(j - p->base) * VECTORS + v] = packed_rows(p, r)[at * VECTORS + v];
            b->yy[(j - p->base) * VECTORS + v] = splat(packed_landmark(p, r, j)[at * PANEL]);
        }
}

static void reduce_dense(const void *pairs, const rpc_reduction *r, block *b)
{
    BY_METRIC(r->metric, reduce_panels, pairs, r, b);
    fill_norms(pairs, r, b);
}

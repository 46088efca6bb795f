/* The covariance matrix of a point and its neighbours, and its derivatives: one point a lane.
 *
 * A matrix is held by rows, `stride` vectors apart, below its diagonal. Absent members, which are
 * rows of the identity, pad it in front to a multiple of four.
 */

typedef struct {
    const rpc_neighborhoods *job;
    ptrdiff_t first, size, padding, stride, depth;
    const void *(*points)[LANES];
    vec *packed;  /* each member's coordinates, `depth` apart */
    vec *present; /* 1 or 0 */
    real *spread; /* room for a sparse point, as a dense one; zeros between uses */
    ptrdiff_t row, column; /* where the block of pairs in hand starts */
} group;

/* Lanes past the end repeat the last neighbourhood. */
INLINE ptrdiff_t place(const group *g, int lane)
{
    return lesser(g->first + lane, g->job->count - 1);
}

/* Where member i of a lane is observed, and its number there; negative if it is absent. */
INLINE const rpc_observed *member(const group *g, ptrdiff_t i, int lane, ptrdiff_t *number)
{
    const rpc_neighborhoods *job = g->job;
    *number = i == g->size - 1 ? place(g, lane)
              : i < g->padding ? -1
                               : job->neighbors[place(g, lane) * (job->size - 1) + i - g->padding];
    return i == g->size - 1 ? &job->own : &job->others;
}

/* Centred on the own point, near neighbours keep their differences to full accuracy. */
static void pack_member(const group *g, const rpc_reduction *r, ptrdiff_t i, int lane)
{
    const real *x = g->points[i][lane], *own = g->points[g->size - 1][lane], *weights = r->weights;
    real *out = (real *)(g->packed + i * g->depth + r->offset) + lane;
    if (g->job->kernel->sparse) {
        pack_sparse(r, g->points[i][lane], out, LANES);
        if (r->normed)
            *out = sound_norm(g->job->kernel, r, x, *out);
        return;
    }
    int scaled = can_prescale(r->metric), inner = r->metric == RPC_INNER;
    for (ptrdiff_t c = 0; c < r->count; c++, out += LANES) {
        ptrdiff_t at = column_of(r, c);
        real value = (x[at] - (r->origin ? r->origin[c] : inner ? 0 : own[at])) * weights[c];
        *out = !scaled ? x[at] : value > 1e150 ? 1e150 : value < -1e150 ? -1e150 : value;
        if (r->metric == RPC_PERIODIC) {
            *(out += LANES) = sin(2 * phase(x[at], r->periods[c]));
            *(out += LANES) = cos(2 * phase(x[at], r->periods[c]));
        }
    }
    *out = r->normed ? sound_norm(g->job->kernel, r, x, pair(g->job->kernel, r, x, x)) : 0;
}

static void open_group(group *g)
{
    const rpc_kernel *kernel = g->job->kernel;
    for (ptrdiff_t i = g->size - 1, number; i >= 0; i--)
        for (int lane = 0; lane < LANES; lane++) {
            const rpc_observed *side = member(g, i, lane, &number);
            g->present[i][lane] = number >= 0;
            if (!kernel)
                continue;
            g->points[i][lane] = number < 0 ? g->points[g->size - 1][lane]
                                            : side->points + number * side->point_stride;
            for (int r = 0; r < kernel->n_reductions; r++)
                pack_member(g, kernel->reductions + r, i, lane);
        }
}

INLINE vec member_term(int metric, const rpc_reduction *r, const vec *x, const vec *y, ptrdiff_t c)
{
    real weight = can_prescale(metric) ? 1 : ((const real *)r->weights)[c];
    if (metric == RPC_PERIODIC)
        return periodic_term(x[3 * c + 1] - y[3 * c + 1], x[3 * c + 2] - y[3 * c + 2], weight);
    return term(metric, x[c], y[c], splat(weight));
}

INLINE void reduce_dense_members(int metric, const group *g, const rpc_reduction *r, block *b)
{
    const vec *x = g->packed + g->row * g->depth + r->offset;
    for (ptrdiff_t j = 0; j < b->last; j += 4) {
        const vec *y = g->packed + (g->column + j) * g->depth + r->offset;
        vec sums[4] = {{0}};
        for (ptrdiff_t c = 0; c < r->count; c++)
            EACH(n, 4) sums[n] += member_term(metric, r, x, y + n * g->depth, c);
        EACH(n, 4) b->s[j + n] = sums[n];
    }
}

/* As in sparse.h: s(x, 0) + s(0, y) + the overlaps, mended where that cancels. */
INLINE void reduce_sparse_members(int metric, const group *g, const rpc_reduction *r, block *b)
{
    for (int lane = 0; lane < LANES; lane++) {
        const rpc_sparse_point *x = g->points[g->row][lane];
        for (ptrdiff_t i = 0; i < x->count; i++)
            g->spread[x->columns[i]] = ((const real *)x->values)[i];
        for (ptrdiff_t j = 0; j < b->last; j++) {
            const rpc_sparse_point *y = g->points[g->column + j][lane];
            real own = g->packed[g->row * g->depth + r->offset][lane] +
                       g->packed[(g->column + j) * g->depth + r->offset][lane];
            real s = metric == RPC_INNER ? 0 : own;
            for (ptrdiff_t i = 0; i < y->count; i++)
                s += overlap(metric, splat(g->spread[y->columns[i]]),
                             splat(((const real *)y->values)[i]),
                             ((const real *)r->weights)[y->columns[i]])[0];
            int exact = metric == RPC_INNER || (metric != RPC_PERIODIC && s * CANCELLATION > own);
            b->s[j][lane] = exact ? s : sparse_pair(r, x, y);
        }
        for (ptrdiff_t i = 0; i < x->count; i++)
            g->spread[x->columns[i]] = 0;
    }
}

static void reduce_members(const void *pairs, const rpc_reduction *r, block *b)
{
    const group *g = pairs;
    const rpc_kernel *kernel = g->job->kernel;
    if (kernel->sparse)
        BY_METRIC(r->metric, reduce_sparse_members, g, r, b);
    else
        BY_METRIC(r->metric, reduce_dense_members, g, r, b);
    const vec *norms = g->packed + r->offset + rpc_packed_size(r, kernel->sparse) - 2;
    for (ptrdiff_t j = 0; j < (r->normed ? b->last : 0); j++)
        b->xx[j] = norms[g->row * g->depth], b->yy[j] = norms[(g->column + j) * g->depth];
}

static void fill_covariance(group *g, vec *matrix)
{
    const rpc_neighborhoods *job = g->job;
    block b;
    b.first = 0;
    for (ptrdiff_t i = 0, number; i < g->size; i++) {
        vec *row = matrix + i * g->stride, noise = splat(0);
        if (!job->kernel)
            memset(row, 0, (i + 1) * sizeof(vec));
        for (g->row = i, g->column = 0; job->kernel && g->column <= i; g->column += BLOCK) {
            b.last = lesser(BLOCK, i + 1 - g->column);
            evaluate(job->kernel, reduce_members, g, &b, row + g->column);
        }
        for (int lane = 0; lane < LANES; lane++) {
            const rpc_observed *side = member(g, i, lane, &number);
            noise[lane] =
                number < 0 ? 1 : *(const real *)(side->noises + number * side->noise_stride);
            for (ptrdiff_t j = g->padding; job->blocks && j <= i; j++)
                row[j][lane] += job->blocks[
                    (place(g, lane) * job->size + j - g->padding) * job->size + i - g->padding];
        }
        for (ptrdiff_t j = 0; j <= i; j++)
            row[j] *= g->present[i] * g->present[j];
        row[i] += noise;
    }
}

/* For `width` coordinates from c on, whose sums do not wait for each other. */
INLINE void split_some(int metric, int width, const group *g, const rpc_reduction *r, ptrdiff_t c,
                       const vec *slopes, double *out)
{
    const vec *x = g->packed + g->row * g->depth + r->offset;
    const vec *y = g->packed + g->column * g->depth + r->offset;
    vec sums[4] = {{0}}, turns = splat(0);
    for (ptrdiff_t j = 0; j < lesser(BLOCK, g->row + 1 - g->column); j++, y += g->depth) {
        EACH(n, width) sums[n] += slopes[j] * member_term(metric, r, x, y, c + n);
        if (metric == RPC_PERIODIC)
            turns += slopes[j] * (x[3 * c] - y[3 * c]) *
                     (x[3 * c + 1] * y[3 * c + 2] - x[3 * c + 2] * y[3 * c + 1]);
    }
    EACH(n, width) out[c + n] += total(sums[n]);
    if (metric == RPC_PERIODIC)
        out[r->count + c] += by_period(r, c, turns);
}

INLINE void split_dense_members(int metric, const group *g, const rpc_reduction *r,
                                const vec *slopes, double *out)
{
    ptrdiff_t c = 0;
    for (; metric != RPC_PERIODIC && c + 4 <= r->count; c += 4)
        split_some(metric, 4, g, r, c, slopes, out);
    for (; c < r->count; c++)
        split_some(metric, 1, g, r, c, slopes, out);
}

static void split_members(const void *pairs, const rpc_reduction *r, const vec *slopes, double *out)
{
    BY_METRIC(r->metric, split_dense_members, pairs, r, slopes, out);
}

/* Add the derivatives of the sum of slopes * entries, over the lower triangle. */
static void contract_members(group *g, const vec *slopes)
{
    double *out = g->job->by_kernel + g->first / RPC_BATCH * g->job->batch_stride;
    block b;
    b.first = 0;
    for (g->row = g->padding; g->row < g->size; g->row++)
        for (g->column = 0; g->column <= g->row; g->column += BLOCK) {
            b.last = lesser(BLOCK, g->row + 1 - g->column);
            contract(g->job->kernel, reduce_members, split_members, g, &b,
                     slopes + g->row * g->stride + g->column, out);
        }
}

/* Kriging: factor each neighbourhood's covariance C, and read the own point's law from it.
 *
 * With w the last row of the inverse factor, z = w.y and a = C^-1 y - z w, the own value has
 * the log density log w_last - z^2 / 2 + const, whose differential is the sum of M * dC / 2, for
 * M = (z^2 - 1) w w' + z (w a' + a w').
 */

/* Cholesky, by panels of four columns. The diagonal ends up as reciprocals. A neighbour that the
 * earlier ones explain to rounding is dropped, by a reciprocal of 0. */
static void factor_group(const group *g, vec *matrix, vec *floors)
{
    ptrdiff_t size = g->size, stride = g->stride;
    for (ptrdiff_t i = 0; i < size; i++)
        floors[i] = vabs(matrix[i * stride + i]) * (64 * EPSILON) + 1e-300;
    for (ptrdiff_t base = 0; base < size; base += 4) {
        vec *panel = matrix + base * stride, *corner = panel + base, sums[4][4];
        EACH(i, 4) EACH(j, i + 1) sums[i][j] = corner[i * stride + j];
        for (ptrdiff_t k = 0; k < base; k++)
            EACH(i, 4) EACH(j, i + 1) sums[i][j] -= panel[i * stride + k] * panel[j * stride + k];
        EACH(i, 4) EACH(j, i + 1) {
            vec rest = sums[i][j], floor = floors[base + i];
            EACH(k, j) rest -= sums[i][k] * sums[j][k];
            mask kept = (rest > floor) | (splat(base + i) == (real)(size - 1));
            sums[i][j] = j < i ? rest * sums[j][j]
                               : choose(kept, 1 / vsqrt(vmax(floor, rest)), splat(0));
            corner[i * stride + j] = sums[i][j];
        }
        for (vec *rows = panel + 4 * stride; rows < matrix + size * stride; rows += 2 * stride) {
            EACH(i, 2) EACH(j, 4) sums[i][j] = rows[i * stride + base + j];
            for (ptrdiff_t k = 0; k < base; k++)
                EACH(j, 4) EACH(i, 2) sums[i][j] -= rows[i * stride + k] * panel[j * stride + k];
            EACH(j, 4) EACH(i, 2) {
                EACH(k, j) sums[i][j] -= sums[i][k] * corner[j * stride + k];
                rows[i * stride + base + j] = sums[i][j] *= corner[j * stride + j];
            }
        }
    }
}

/* x = L^-T x */
static void solve_back(const group *g, const vec *factor, vec *x)
{
    for (ptrdiff_t i = g->size - 1; i >= 0; i--) {
        const vec *row = factor + i * g->stride, solved = x[i] *= row[i];
        for (ptrdiff_t k = 0; k < i; k++)
            x[k] -= row[k] * solved;
    }
}

/* Write w and the surprises z, leave the sum of z * y over the outputs in `mixed`, and return that
 * of z^2 - 1. `values` is work space. */
static vec surprise_of(const group *g, const vec *w, vec *values, vec *mixed)
{
    const rpc_neighborhoods *job = g->job;
    vec excess = splat(0);
    memset(mixed, 0, g->size * sizeof(vec));
    for (ptrdiff_t output = 0, number; output < job->outputs; output++) {
        vec z = splat(0);
        for (ptrdiff_t i = 0; i < g->size; i++) {
            for (int lane = 0; lane < LANES; lane++) {
                const rpc_observed *side = member(g, i, lane, &number);
                values[i][lane] = number < 0 ? 0 : *(const real *)(
                    side->values + number * side->value_stride + output * side->output_stride);
            }
            z += w[i] * values[i];
        }
        for (ptrdiff_t i = 0; i < g->size; i++)
            mixed[i] += z * values[i];
        excess += z * z - 1;
        for (int lane = 0; lane < LANES; lane++)
            job->surprises[place(g, lane) * job->outputs + output] = z[lane];
    }
    for (int lane = 0; lane < LANES; lane++)
        for (ptrdiff_t i = 0; i < job->size; i++)
            job->weights[place(g, lane) * job->size + i] = w[g->padding + i][lane];
    return excess;
}

/* Turn the factor into M, its diagonal halved. `a` comes as `mixed` from surprise_of. */
static void differentiate_group(group *g, vec *matrix, const vec *w, vec *a, vec excess)
{
    const rpc_neighborhoods *job = g->job;
    int lanes = (int)lesser(LANES, job->count - g->first);
    vec counted = splat(0);
    for (ptrdiff_t i = 0; i < g->size - 1; i++) {
        for (ptrdiff_t k = 0; k < i; k++)
            a[i] -= matrix[i * g->stride + k] * a[k];
        a[i] *= matrix[i * g->stride + i];
    }
    a[g->size - 1] = splat(0);
    solve_back(g, matrix, a);
    for (int lane = 0; lane < lanes; lane++)
        counted[lane] = job->importance[g->first + lane];
    for (ptrdiff_t i = g->padding; i < g->size; i++) {
        vec *row = matrix + i * g->stride, left = (excess * w[i] + a[i]) * counted;
        for (ptrdiff_t j = 0; j <= i; j++)
            row[j] = left * w[j] + w[i] * counted * a[j];
        row[i] /= 2;
        for (int lane = 0; lane < lanes; lane++)
            job->by_noise[place(g, lane) * job->size + i - g->padding] = row[i][lane];
    }
    if (job->by_kernel)
        contract_members(g, matrix);
}

static int krige(const rpc_neighborhoods *job)
{
    ptrdiff_t size = (job->size + 3) / 4 * 4, depth = job->kernel ? job->kernel->depth : 0;
    group g = {job, .size = size, .padding = size - job->size, .stride = size + 1, .depth = depth};
    void *memory = calloc(size * (g.stride + depth + 4) + 1, sizeof(vec));
    g.points = malloc(size * sizeof *g.points);
    g.spread = calloc(job->kernel && job->kernel->sparse ? job->kernel->dim : 1, sizeof(real));
    int able = memory && g.points && g.spread;
    vec *w = (vec *)(((uintptr_t)memory + BYTES - 1) / BYTES * BYTES);
    for (; able && g.first < job->count; g.first += LANES) {
        vec *mixed = w + size, *work = w + 2 * size, *matrix = w + (4 + depth) * size;
        g.present = w + 3 * size, g.packed = w + 4 * size;
        open_group(&g);
        fill_covariance(&g, matrix);
        factor_group(&g, matrix, work);
        memset(w, 0, size * sizeof(vec));
        w[size - 1] = splat(1);
        solve_back(&g, matrix, w);
        vec excess = surprise_of(&g, w, work, mixed);
        if (job->by_noise)
            differentiate_group(&g, matrix, w, mixed, excess);
    }
    free(memory), free(g.points), free(g.spread);
    return able;
}

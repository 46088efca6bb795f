/* The derivatives of a weighted sum of entries by a kernel's parameters.
 *
 * Each coordinate's share comes from its own differences. A product with the points would be
 * quicker, but cancels for data such as timestamps.
 */

/* From the sum of slopes * (x - y) * sin 2(a - b), the derivative by the log of period i. */
INLINE double by_period(const rpc_reduction *r, ptrdiff_t i, vec turns)
{
    double weight = ((const real *)r->weights)[i];
    return -total(turns) * weight * weight * PI / r->periods[i];
}

/* out[i] += the sum of slopes * coordinate i's term; out[count + i], the same by its log period. */
INLINE void by_coordinate(int metric, const tile_pairs *p, const rpc_reduction *r,
                          const vec *slopes, double *out)
{
    int periodic = metric == RPC_PERIODIC, span = periodic ? 3 : 1;
    for (ptrdiff_t i = 0; i < r->count; i++) {
        const vec *x = packed_rows(p, r) + span * i * VECTORS, *slope = slopes;
        real weight = is_raw(r) ? ((const real *)r->weights)[i] : 1;
        vec sums[VECTORS] = {{0}}, turns = splat(0);
        for (ptrdiff_t j = p->first; j < p->last; j++, slope += VECTORS) {
            const real *y = packed_landmark(p, r, j) + span * i * PANEL;
            EACH(v, VECTORS) {
                sums[v] += slope[v] * packed_term(metric, x + v, y, weight);
                if (periodic)
                    turns += slope[v] * (x[v] - *y) *
                             (x[VECTORS + v] * y[2 * PANEL] - x[2 * VECTORS + v] * y[PANEL]);
            }
        }
        EACH(v, VECTORS) out[i] += total(sums[v]);
        if (periodic)
            out[r->count + i] += by_period(r, i, turns);
    }
}

/* Add each coordinate's derivatives for a block of pairs, as by_coordinate does. */
typedef void splitter(const void *pairs, const rpc_reduction *r, const vec *slopes, double *out);

static void contract(const rpc_kernel *kernel, reducer *reduce, splitter *split, const void *p,
                     block *b, const vec *weights, double *out)
{
    ptrdiff_t count = b->last - b->first;
    vec outer[BLOCK];
    curve curves[BLOCK];
    b->reduction = -1;
    for (int t = 0; t < kernel->n_factors; t += kernel->factors[t].length)
        for (int f = 0; f < kernel->factors[t].length; f++) {
            const rpc_factor *term = kernel->factors + t, *factor = term + f;
            vec value = splat(0), stretch = splat(0), shape = splat(0);
            for (ptrdiff_t i = 0; i < count; i++)
                outer[i] = weights[i] * (real)term->scale;
            multiply_factors(kernel, term, f, reduce, p, b, outer);
            prepare(kernel, factor, reduce, p, b);
            profiles[factor->profile].curves(factor, b, curves);
            for (ptrdiff_t i = 0; i < count; i++) {
                value += outer[i] * curves[i].value, shape += outer[i] * curves[i].shape;
                outer[i] *= curves[i].slope * (real)factor->stretch;
                if (factor->reduction >= 0)
                    stretch += outer[i] * b->s[b->first + i];
            }
            out[0] += f ? 0 : total(value), out[1] += total(stretch), out[2] += total(shape);
            out += 3;
            if (!factor->by_column)
                continue;
            const rpc_reduction *r = kernel->reductions + factor->reduction;
            split(p, r, outer, out);
            out += 2 * r->count;
        }
}

static void split_tile(const void *pairs, const rpc_reduction *r, const vec *slopes, double *out)
{
    BY_METRIC(r->metric, by_coordinate, pairs, r, slopes, out);
}

static void contract_block(const tile_pairs *p, reducer *reduce, block *b, vec *weights,
                           double *out)
{
    contract(p->kernel, reduce, split_tile, p, b, weights, out);
}

static int gradient(const rpc_kernel *kernel, rpc_side rows, rpc_side landmarks, ptrdiff_t last,
                    const void *tile, double *out)
{
    return for_each_block(kernel, rows, landmarks, 0, last, contract_block, (vec *)tile, out);
}

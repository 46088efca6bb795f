/* The steps of the plain loop, each over all rows. They round as the steps on a tile do, so that
 * rows which tie in one tie in the other. */

/* s between some tiles of points and one landmark, which is `pairs->first`. */
INLINE void reduce_tiles_by(int metric, const tile_pairs *all, const rpc_reduction *r, block *b)
{
    const real *y = packed_landmark(all, r, all->first), *weights = r->weights;
    int span = metric == RPC_PERIODIC ? 3 : 1;
    int by_differences = !can_prescale(metric) || (metric != RPC_INNER && is_raw(r));
    for (ptrdiff_t t = 0; t < b->last / VECTORS; t++) {
        const vec *x = packed_rows(all, r) + t * all->kernel->depth * VECTORS;
        vec sums[VECTORS] = {{0}}, *s = b->s + t * VECTORS;
        if (by_differences) {
            for (ptrdiff_t i = 0; i < r->count; i++)
                EACH(v, VECTORS) sums[v] += packed_term(metric, x + span * i * VECTORS + v,
                                                        y + span * i * PANEL, weights[i]);
            EACH(v, VECTORS) s[v] = sums[v];
            continue;
        }
        for (ptrdiff_t i = 0; i < r->count; i++)
            EACH(v, VECTORS) {
                if (metric == RPC_MANHATTAN)
                    sums[v] += vmax(splat(y[i * PANEL]), x[i * VECTORS + v]);
                else
                    sums[v] += x[i * VECTORS + v] * y[i * PANEL];
            }
        x += r->count * VECTORS;
        real sign = metric == RPC_MANHATTAN ? -1 : 1, own = y[r->count * PANEL];
        real size = y[(r->count + 1) * PANEL];
        int accurate = 1;
        EACH(v, VECTORS) {
            s[v] = metric == RPC_INNER ? sums[v] : sign * (x[v] + own) - 2 * sign * sums[v];
            accurate &= metric == RPC_INNER || all_below(x[VECTORS + v] + size, size_limit(r, s[v]));
            if (r->normed) {
                b->xx[t * VECTORS + v] = x[v];
                b->yy[t * VECTORS + v] = splat(own);
            }
        }
        if (!accurate) {
            tile_pairs one = *all;
            one.rows.points += t * WIDTH;
            mend(&one, r, all->first, x + VECTORS, size, s);
        }
    }
}

static void reduce_tiles(const void *pairs, const rpc_reduction *r, block *b)
{
    BY_METRIC(r->metric, reduce_tiles_by, pairs, r, b);
}

static void packed_column(const rpc_kernel *kernel, rpc_side rows, ptrdiff_t count,
                          rpc_side landmarks, ptrdiff_t landmark, void *out)
{
    block b;
    for (ptrdiff_t start = 0; start < count; start += BLOCK * LANES) {
        ptrdiff_t size = lesser(BLOCK * LANES, count - start);
        rpc_side some = {(const real *)rows.packed + start * kernel->depth, rows.points + start};
        tile_pairs pairs = {kernel, some, landmarks, .first = landmark};
        b.first = 0;
        b.last = (size + WIDTH - 1) / WIDTH * VECTORS;
        evaluate(kernel, reduce_tiles, &pairs, &b, (vec *)out + start / LANES);
    }
}

typedef struct {
    wide trace, peak, best, deficit, finite;
} surveyed;

/* Scale `count` entries of a real column, and return them in double precision. */
INLINE wide scaled(real *column, ptrdiff_t count, real scale)
{
    narrow f = {0};
    if (count == DOUBLES) {
        memcpy(&f, column, sizeof f);
        f *= scale;
        memcpy(column, &f, sizeof f);
    } else {
        EACH(i, DOUBLES - 1) if (i < count) f[i] = column[i] *= scale;
    }
    return __builtin_convertvector(f, wide);
}

INLINE wide rate_of(wide residual, wide floor)
{
    return (wide)((residual > floor) & (wide_mask)residual);
}

/* `count` rows from row i on. `parts` are those of the new column; 0 if there is none. */
INLINE void survey_some(int rule, int parts, const rpc_survey *job, ptrdiff_t i, ptrdiff_t count,
                        surveyed *sums)
{
    const wide zero = {0};
    wide before = wide_load(job->residual + i, count), d = before;
    wide own = job->diagonal_step ? wide_load(job->diagonal + i, count) : wide_splat(*job->diagonal);
    wide w = job->weights ? wide_load(job->weights + i, count) : wide_splat(1);
    wide floor = wide_max(own * job->floor_share, wide_splat(job->least_floor));
    if (parts == 1) {
        wide f = scaled((real *)job->column + i, count, (real)job->scale);
        d -= f * f;
    } else if (parts == 2) {
        real *pairs = (real *)job->column + 2 * i;
        for (ptrdiff_t n = 0; n < 2 * count; n++) {
            double part = pairs[n] *= (real)job->scale;
            job->residual[i + n / 2] -= part * part;
        }
        d = wide_load(job->residual + i, count);
    }
    wide left = wide_max(d, zero), rate = rate_of(d, floor), merit = rate;
    wide_store(job->residual + i, wide_choose(d >= -floor, left, d), count);
    if (rule == RPC_BY_CLOCKS) {
        wide budget = wide_load(job->budgets + i, count);
        budget -= job->wait * rate_of(before, floor);
        wide_store(job->budgets + i, budget, count);
        merit = wide_choose(rate > zero, -(budget / rate), wide_splat(-INFINITY));
    } else if (rule == RPC_GREEDY) {
        merit *= w;
    }
    wide_store(job->merits + i, merit, count);
    sums->trace += w * left;
    sums->peak = wide_max(left, sums->peak);
    sums->best = wide_max(merit, sums->best);
    sums->deficit = wide_max(-floor - d, sums->deficit);
    sums->finite += 0 * d;
}

INLINE void survey_by(int rule, int parts, rpc_survey *given)
{
    const rpc_survey job = *given; /* which no store can then alias */
    surveyed sums = {.best = wide_splat(-INFINITY)};
    ptrdiff_t i = 0;
    for (; i + DOUBLES <= job.count; i += DOUBLES)
        survey_some(rule, parts, &job, i, DOUBLES, &sums);
    if (i < job.count)
        survey_some(rule, parts, &job, i, job.count - i, &sums);
    given->trace = given->peak = 0;
    given->best = -INFINITY;
    given->doubtful = 0;
    EACH(lane, DOUBLES) {
        given->trace += sums.trace[lane];
        given->peak = sums.peak[lane] > given->peak ? sums.peak[lane] : given->peak;
        given->best = sums.best[lane] > given->best ? sums.best[lane] : given->best;
        given->doubtful |= sums.deficit[lane] > 0 || sums.finite[lane] != 0;
    }
}

static void survey(rpc_survey *job)
{
    if (!job->column || job->parts == 2)
        survey_by(job->rule, job->column ? 2 : 0, job);
    else if (job->rule == RPC_BY_CLOCKS)
        survey_by(RPC_BY_CLOCKS, 1, job);
    else if (job->rule == RPC_GREEDY)
        survey_by(RPC_GREEDY, 1, job);
    else
        survey_by(RPC_BY_DRAWS, 1, job);
}

static ptrdiff_t first_at_least(const double *values, ptrdiff_t from, ptrdiff_t count, double bound)
{
    enum { RUN = 4 * DOUBLES };
    for (; from + RUN <= count && values[from] < bound; from += RUN) {
        wide top = wide_load(values + from, DOUBLES);
        EACH(v, 3) top = wide_max(top, wide_load(values + from + (v + 1) * DOUBLES, DOUBLES));
        wide_mask reached = top >= bound;
        int64_t any = 0;
        EACH(lane, DOUBLES) any |= reached[lane];
        if (any)
            break;
    }
    while (from < count && !(values[from] >= bound))
        from++;
    return from;
}

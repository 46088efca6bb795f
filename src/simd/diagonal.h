/* Updates of the residual diagonal and of the budgets, which are double in either precision. */

enum { DOUBLES = BYTES / 8, WIDE = WIDTH / DOUBLES };
typedef double wide __attribute__((vector_size(BYTES)));
typedef int64_t wide_mask __attribute__((vector_size(BYTES)));
typedef real narrow __attribute__((vector_size(DOUBLES * sizeof(real))));

INLINE wide squares(const void *tile, ptrdiff_t j, int v)
{
    wide f = __builtin_convertvector(((const narrow *)tile)[j * WIDE + v], wide);
    return f * f;
}

INLINE wide wide_max(wide a, wide b)
{
#if defined(X86)
    return X86(max_pd)(a, b);
#else
    wide_mask above = a > b;
    return (wide)((above & (wide_mask)a) | (~above & (wide_mask)b));
#endif
}

INLINE wide wide_splat(double x) { return x - (wide){0}; }

INLINE wide wide_choose(wide_mask m, wide yes, wide no)
{
    return (wide)((m & (wide_mask)yes) | (~m & (wide_mask)no));
}

/* The first `count` numbers, and zeros. */
INLINE wide wide_load(const double *from, ptrdiff_t count)
{
    wide x = {0};
    if (count == DOUBLES)
        memcpy(&x, from, sizeof x);
    else
        EACH(i, DOUBLES - 1) x[i] = i < count ? from[i] : 0;
    return x;
}

INLINE void wide_store(double *to, wide x, ptrdiff_t count)
{
    if (count == DOUBLES)
        memcpy(to, &x, sizeof x);
    else
        EACH(i, DOUBLES - 1) if (i < count) to[i] = x[i];
}

static void drain(const void *tile, const double *delta, ptrdiff_t first, ptrdiff_t last,
                  double *budget, double *residual)
{
    wide b[WIDE], d[WIDE];
    memcpy(b, budget, sizeof b);
    memcpy(d, residual, sizeof d);
    for (ptrdiff_t j = first; j < last; j++)
        EACH(v, WIDE) {
            b[v] -= d[v] * delta[j];
            d[v] -= squares(tile, j, v);
        }
    memcpy(budget, b, sizeof b);
    memcpy(residual, d, sizeof d);
}

static void tally(const void *tile, int count, ptrdiff_t last, const double *weights,
                  double *residual, double *tallies)
{
    wide d[WIDE], w[WIDE];
    memcpy(w, weights, sizeof w);
    for (int lane = count; lane < WIDTH; lane++)
        residual[lane] = 0; /* can only fall, so it counts as zero below */
    memcpy(d, residual, sizeof d);
    for (ptrdiff_t j = 0; j < last; j++, tallies += 2 * DOUBLES) {
        wide sum, peak;
        memcpy(&sum, tallies, sizeof sum);
        memcpy(&peak, tallies + DOUBLES, sizeof peak);
        EACH(v, WIDE) {
            d[v] -= squares(tile, j, v);
            sum += w[v] * wide_max((wide){0}, d[v]);
            peak = wide_max(peak, d[v]);
        }
        memcpy(tallies, &sum, sizeof sum);
        memcpy(tallies + DOUBLES, &peak, sizeof peak);
    }
    memcpy(residual, d, sizeof d);
}

/* `count` numbers that lie `step` apart; the last is repeated to fill the vector. */
INLINE wide wide_gather(const double *from, ptrdiff_t step, ptrdiff_t count)
{
    wide x;
    if (step == 1 && count == DOUBLES)
        return wide_load(from, DOUBLES);
    EACH(i, DOUBLES) x[i] = from[lesser(i, count - 1) * step];
    return x;
}

static rpc_summary summarise(const double *values, ptrdiff_t step, const double *weights,
                             ptrdiff_t weight_step, ptrdiff_t count)
{
    enum { RUN = 256 }; /* short runs keep the rounding of the sum small */
    const wide zero = {0}, infinity = wide_splat(INFINITY);
    wide total = zero, most = zero, least = infinity, lowest = infinity, finite = zero;
    for (ptrdiff_t start = 0; start < count; start += RUN) {
        wide run = zero;
        for (ptrdiff_t i = start; i < lesser(start + RUN, count); i += DOUBLES) {
            ptrdiff_t size = lesser(DOUBLES, count - i);
            wide x = wide_gather(values + i * step, step, size), w = wide_splat(1);
            if (weights)
                w = wide_gather(weights + i * weight_step, weight_step, size);
            if (size < DOUBLES)
                EACH(lane, DOUBLES) w[lane] = lane < size ? w[lane] : 0;
            run += w * x;
            finite += 0 * x;
            most = wide_max(x, most);
            lowest = wide_choose(x < lowest, x, lowest);
            least = wide_choose((x > zero) & (x < least), x, least);
        }
        total += run;
    }
    rpc_summary found = {0, 0, INFINITY, INFINITY};
    double nan_unless_finite = 0;
    EACH(lane, DOUBLES) {
        found.trace += total[lane];
        found.peak = most[lane] > found.peak ? most[lane] : found.peak;
        found.least = least[lane] < found.least ? least[lane] : found.least;
        found.lowest = lowest[lane] < found.lowest ? lowest[lane] : found.lowest;
        nan_unless_finite += finite[lane];
    }
    found.lowest += nan_unless_finite;
    return found;
}

/* The plain loop's products with F, whose columns are contiguous. A strip of rows keeps its sums in
 * registers. Each sum runs over the columns in order, as it does on a tile. */

enum { STRIP = 8, SHORT_STRIP = 2 };

INLINE vec vload_up_to(const real *from, ptrdiff_t count)
{
    return count < LANES ? vload_some(from, count) : vload(from);
}

/* How far before the first row the strips start, so that they lie on whole vectors of F's memory.
 * The first and the last are moved inwards, and overlap their neighbours. */
INLINE ptrdiff_t skew_of(const real *f, ptrdiff_t count, ptrdiff_t height)
{
    return count < 4 * height ? 0 : (ptrdiff_t)((uintptr_t)f % BYTES / sizeof(real));
}

INLINE ptrdiff_t moved_inwards(ptrdiff_t start, ptrdiff_t count, ptrdiff_t height)
{
    return lesser(start < 0 ? 0 : start, count - height);
}

INLINE void correct_by(int vectors, real *out, const real *entries, const real *known,
                       ptrdiff_t count, const real *f, ptrdiff_t leading, ptrdiff_t rank,
                       const real *x)
{
    ptrdiff_t height = vectors * LANES, skew = skew_of(f, count, height);
    ptrdiff_t strips = (count + skew + height - 1) / height;
    int backwards = !known && rank % 2; /* so that a step starts on the rows still in cache */
    for (ptrdiff_t strip = 0; strip < strips; strip++) {
        ptrdiff_t place = backwards ? strips - 1 - strip : strip;
        ptrdiff_t i = moved_inwards(place * height - skew, count, height);
        vec sums[STRIP] = {{0}};
        if (known)
            EACH(v, vectors) sums[v] = vload(known + i + v * LANES);
        for (ptrdiff_t j = 0; j < rank; j++)
            EACH(v, vectors) sums[v] += vload(f + j * leading + i + v * LANES) * x[j];
        EACH(v, vectors) vstore(out + i + v * LANES, vload(entries + i + v * LANES) - sums[v]);
    }
}

static void correct_few(real *out, const real *entries, const real *known, ptrdiff_t count,
                        const real *f, ptrdiff_t leading, ptrdiff_t rank, const real *x)
{
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        ptrdiff_t size = lesser(LANES, count - i);
        vec sum = known ? vload_up_to(known + i, size) : splat(0);
        for (ptrdiff_t j = 0; j < rank; j++)
            sum += vload_up_to(f + j * leading + i, size) * x[j];
        sum = vload_up_to(entries + i, size) - sum;
        memcpy(out + i, &sum, size * sizeof(real));
    }
}

static void correct(void *column, const void *entries, const void *known, ptrdiff_t count,
                    const void *factor, ptrdiff_t leading, ptrdiff_t rank, const void *x)
{
    if (count >= STRIP * LANES)
        correct_by(STRIP, column, entries, known, count, factor, leading, rank, x);
    else if (count >= SHORT_STRIP * LANES)
        correct_by(SHORT_STRIP, column, entries, known, count, factor, leading, rank, x);
    else
        correct_few(column, entries, known, count, factor, leading, rank, x);
}

static void sum_ahead(void *out, ptrdiff_t count, const void *factor, ptrdiff_t leading,
                      ptrdiff_t rank, const void *coefficients)
{
    enum { HEIGHT = SHORT_STRIP * LANES };
    const real *x = coefficients;
    for (ptrdiff_t start = -skew_of(factor, count, HEIGHT); start < count; start += HEIGHT) {
        ptrdiff_t i = moved_inwards(start, count, HEIGHT);
        vec sums[RPC_AHEAD][SHORT_STRIP] = {{{0}}};
        for (ptrdiff_t j = 0; j < rank; j++) {
            const real *f = (const real *)factor + j * leading + i;
            /* The columns are more streams than the hardware's prefetcher can follow. */
            EACH(line, (SHORT_STRIP * BYTES + 63) / 64)
                __builtin_prefetch((const void *)((uintptr_t)f + 16 * BYTES + 64 * line), 0, 2);
            EACH(v, SHORT_STRIP) {
                vec some = vload(f + v * LANES);
                EACH(n, RPC_AHEAD) sums[n][v] += some * x[j * RPC_AHEAD + n];
            }
        }
        EACH(n, RPC_AHEAD) EACH(v, SHORT_STRIP)
            vstore((real *)out + n * count + i + v * LANES, sums[n][v]);
    }
}

/* Every micro-kernel against plain loops in long double. It needs no Python, so it also runs
 * under an emulator: see tests/scripts/compilers.sh. */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "kernels.h"

enum { RANK = 37, MAX_DIM = 21, ROOM = 1 << 17 };
typedef long double exact;

static const rpc_table *ops;
static int checks, failures;

static exact get(const void *x, ptrdiff_t i)
{
    return ops->size == 4 ? ((const float *)x)[i] : ((const double *)x)[i];
}

static void put(void *x, ptrdiff_t i, exact value)
{
    if (ops->size == 4)
        ((float *)x)[i] = (float)value;
    else
        ((double *)x)[i] = (double)value;
}

static void *at(void *x, ptrdiff_t i) { return (char *)x + i * ops->size; }

static void *random_array(double low, double high)
{
    void *x = aligned_alloc(RPC_ALIGNMENT, ROOM * sizeof(double));
    for (int i = 0; i < ROOM; i++)
        put(x, i, low + (high - low) * rand() / RAND_MAX);
    return x;
}

static void expect(const char *what, exact found, exact wanted, exact epsilons)
{
    checks++;
    if (!(fabsl(found - wanted) <= epsilons * (ops->size == 4 ? FLT_EPSILON : DBL_EPSILON)))
        if (failures++ < 20)
            printf("%s, %d bytes, %s: %Lg for %Lg\n", ops->name, ops->size, what, found, wanted);
}

static void check_exp(void)
{
    exact least = ops->size == 4 ? FLT_MIN : DBL_MIN, low = ops->size == 4 ? -106 : -748;
    void *x = random_array((double)low, (double)-low * 0.8), *y = random_array(0, 0);
    for (int i = 0; i < ROOM; i++)
        put(y, i, get(x, i));
    ops->exp(y, ROOM - 3);
    for (int i = 0; i < ROOM - 3; i++) {
        exact wanted = expl(get(x, i));
        expect("exp", get(y, i), wanted, 2 * ldexpl(1, ilogbl(fmaxl(wanted, least))));
    }
    expect("all_finite", ops->all_finite(x, 1001), 1, 0);
    put(x, 77, INFINITY);
    expect("all_finite", ops->all_finite(x, 1001), 0, 0);
    free(x), free(y);
}

static const struct {
    const char *profile;
    int metric;
} cases[] = {
    {"exponential", RPC_SQUARED}, {"exponential", RPC_MANHATTAN}, {"exponential", RPC_CHI2},
    {"exponential", RPC_PERIODIC}, {"matern12", RPC_SQUARED}, {"matern32", RPC_SQUARED},
    {"matern52", RPC_SQUARED}, {"rational", RPC_SQUARED}, {"polynomial", RPC_INNER},
    {"cosine", RPC_INNER}, {"tanimoto", RPC_INNER},
};

static exact reduced(const rpc_reduction *r, const void *x, const void *y)
{
    exact s = 0;
    for (int i = 0; i < r->count; i++) {
        exact w = get(r->weights, i), a = get(x, i), b = get(y, i), t = (a - b) * w;
        s += r->metric == RPC_INNER       ? a * b * w * w
             : r->metric == RPC_MANHATTAN ? fabsl(t)
             : r->metric == RPC_CHI2      ? t * (a - b) / (a + b)
             : r->metric == RPC_PERIODIC  ? powl(w * sinl(acosl(-1) * (a - b) / r->periods[i]), 2)
                                          : t * t;
    }
    return s;
}

static exact kernel_value(int which, const rpc_reduction *reduction, const void *x, const void *y)
{
    exact s = reduced(reduction, x, y), r = sqrtl(s);
    exact xx = reduced(reduction, x, x), yy = reduced(reduction, y, y);
    exact values[] = {
        expl(-s), expl(-s), expl(-s), expl(-s), expl(-r), expl(-r) * (1 + r),
        expl(-r) * (1 + r + s / 3), powl(1 + s / 3, -3), powl(s + 0.5, 3), s / sqrtl(xx * yy),
        s / (xx + yy - s),
    };
    return values[which];
}

static void check_entries(int which, int dim, double centre_at)
{
    void *x = random_array(0, 1), *weights = random_array(0.1, 0.3), *tile = random_array(0, 0);
    void *rows = random_array(0, 0), *panels = random_array(0, 0), *column = random_array(0, 0);
    void *centre = random_array(centre_at, centre_at);
    double periods[MAX_DIM];
    for (int i = 0; i < dim; i++)
        periods[i] = 0.3 + 0.1 * i;
    rpc_reduction r = {.metric = cases[which].metric, .steep = which == 4, .normed = which > 8,
                       .count = dim, .weights = weights, .periods = periods};
    rpc_factor factor = {ops->find_profile(cases[which].profile), 0, 1, {3, 0.5}, 1, 1, 0};
    rpc_kernel kernel = {0, 0, dim, rpc_packed_size(&r, 0), 1, 1, &r, &factor, centre};
    const void *points[RPC_MAX_WIDTH];
    for (int i = 0; i < RPC_MAX_WIDTH; i++)
        points[i] = at(x, i * dim);
    ops->pack_points(&kernel, points, rows);
    for (int j = 0; j < RANK; j++)
        ops->pack_landmark(&kernel, points[j], j, panels);
    ops->entries(&kernel, (rpc_side){rows, points}, (rpc_side){panels, points}, 3, RANK, tile);
    ops->column(&kernel, x, dim * ops->size, RANK, points[2], column);
    for (int j = 3; j < RANK; j++) {
        expect("column", get(column, j), kernel_value(which, &r, points[j], points[2]), 20);
        for (int i = 0; i < ops->width; i++)
            expect("entries", get(tile, (j - 3) * ops->width + i),
                   kernel_value(which, &r, points[i], points[j]), 20);
    }
    free(x), free(weights), free(tile), free(rows), free(panels), free(column), free(centre);
}

static void check_solve(void)
{
    void *A = random_array(-1, 1), *L = random_array(-0.1, 0.1), *F = random_array(0, 0);
    void *lower = random_array(0, 0), *tile = random_array(0, 0), *out[RPC_MAX_WIDTH];
    const void *in[RPC_MAX_WIDTH];
    double delta[RANK], budget[RPC_MAX_WIDTH], left[RPC_MAX_WIDTH], again[RPC_MAX_WIDTH];
    double tallies[RANK * 16] = {0}, trace = 0, twos[RPC_MAX_WIDTH];
    for (int j = 0; j < RANK; j++) {
        int slot = j % ops->panel;
        put(L, j * RANK + j, 2), delta[j] = 0.01;
        for (int i = 0; i <= j; i++)
            put(lower, rpc_lower_offset(j - slot, ops->panel) + i * ops->panel + slot,
                i == j ? 0.5 : get(L, j * RANK + i));
    }
    for (int i = 0; i < ops->width; i++)
        in[i] = at(A, i * RANK), out[i] = at(F, i * RANK), budget[i] = left[i] = again[i] = 20,
        twos[i] = 2;
    ops->load(tile, in, (rpc_layout){1, 1}, RANK);
    ops->solve(tile, lower, 0, 0, 5);
    ops->solve(tile, lower, 0, 5, 19);
    ops->subtract(tile, lower, 0, 16, 19, RANK);
    ops->solve(tile, lower, 16, 19, RANK);
    ops->store(tile, out, ops->width, (rpc_layout){1, 1}, 0, RANK);
    ops->drain(tile, delta, 0, RANK, budget, left);
    ops->tally(tile, ops->width, RANK, twos, again, tallies);
    for (int i = 0; i < ops->width; i++) {
        exact b = 20, d = 20;
        for (int j = 0; j < RANK; j++) {
            exact sum = 0;
            for (int m = 0; m <= j; m++)
                sum += get(F, i * RANK + m) * get(L, j * RANK + m);
            expect("solve", sum, get(A, i * RANK + j), 10);
            b -= delta[j] * d, d -= powl(get(F, i * RANK + j), 2);
        }
        expect("budget", budget[i], b, 200), expect("residual", left[i], d, 200);
        trace += 2 * (double)d;
    }
    for (int lane = 0; lane < ops->tally_lanes; lane++)
        trace -= tallies[(RANK - 1) * 2 * ops->tally_lanes + lane];
    expect("tally", trace, 0, 5000);
    free(A), free(L), free(F), free(lower), free(tile);
}

/* All but the last column are summed ahead, and `expected` comes out to the last bit. */
static void check_sums_ahead(void *expected, void *entries, int count, char *F, int leading,
                             int rank, void *x)
{
    int place = count % RPC_AHEAD, last = rank - 1;
    void *sums = malloc(RPC_AHEAD * count * ops->size), *column = malloc(count * ops->size);
    void *several = calloc(RPC_AHEAD * rank, ops->size);
    for (int j = 0; j < last; j++)
        put(several, j * RPC_AHEAD + place, get(x, j));
    ops->sum_ahead(sums, count, F, leading, last, several);
    ops->correct(column, entries, at(sums, place * count), count, at(F, last * leading), leading, 1,
                 at(x, last));
    for (int i = 0; i < count; i++)
        expect("sum_ahead", get(column, i), get(expected, i), 0);
    free(sums), free(column), free(several);
}

/* Every count up to several strips, from an address that is no multiple of a vector. */
static void check_plain_step(void)
{
    enum { MOST = 600, DEPTH = 3 };
    char *F = malloc((MOST * DEPTH + 1) * ops->size), *column = malloc((MOST + 1) * ops->size);
    char *entries = malloc(MOST * ops->size), *x = random_array(-1, 1);
    double residual[MOST], merits[MOST], diagonal = 9;
    for (int i = 0; i < MOST * DEPTH + 1; i++)
        put(F, i, sin(i));
    for (int i = 0; i < MOST; i++)
        put(entries, i, cos(i));
    for (int count = 1; count <= MOST; count++) {
        exact corrected[MOST];
        put(column, count, 7);
        ops->correct(column, entries, NULL, count, F + ops->size, MOST, DEPTH, x);
        for (int i = 0; i < count; i++) {
            exact wanted = get(entries, i);
            for (int j = 0; j < DEPTH; j++)
                wanted -= get(F, 1 + j * MOST + i) * get(x, j);
            expect("correct", get(column, i), wanted, 10);
            corrected[i] = get(column, i);
            residual[i] = diagonal;
        }
        if (count >= RPC_MAX_WIDTH)
            check_sums_ahead(column, entries, count, F + ops->size, MOST, DEPTH, x);
        rpc_survey job = {.rule = RPC_GREEDY, .parts = 1, .column = column, .scale = 0.5,
                          .count = count, .diagonal = &diagonal, .residual = residual,
                          .merits = merits};
        ops->survey(&job);
        exact peak = 0;
        for (int i = 0; i < count; i++) {
            exact left = diagonal - corrected[i] * corrected[i] / 4;
            expect("scaled column", get(column, i), corrected[i] / 2, 1);
            expect("eliminate", residual[i], left, 20);
            peak = left > peak ? left : peak;
        }
        expect("best merit", job.best, peak, 20);
        expect("past the column", get(column, count), 7, 1);
    }
    free(F), free(column), free(entries), free(x);
}

static void check_products(void)
{
    int width = ops->width, size = 3 * width;
    void *P = random_array(-1, 1), *M = random_array(-1, 1);
    void *gram = random_array(0, 0), *tile = random_array(0, 0);
    ops->gram(P, RANK, size, 0, size, gram);
    ops->product(P, RANK, M, ops->panel, tile);
    for (int a = 0; a < size; a++)
        for (int b = 0; b <= a; b++) {
            exact sum = 0, other = 0;
            for (int i = 0; i < RANK; i++) {
                sum += get(P, (a / width * RANK + i) * width + a % width) *
                       get(P, (b / width * RANK + i) * width + b % width);
                other += get(P, i * width + a) * get(M, i * ops->panel + b);
            }
            expect("gram", get(gram, b * size + a), sum, 100);
            if (a < width && b < ops->panel)
                expect("product", get(tile, b * width + a), other, 100);
        }
    free(P), free(M), free(gram), free(tile);
}

static void check_denormal_mode(void)
{
    volatile double tiny = DBL_MIN, flushed, kept;
    unsigned long mode = rpc_flush_denormals();
    flushed = tiny / 4;
    rpc_restore_mode(mode);
    kept = tiny / 4;
    expect("flush", flushed == 0 && kept > 0, 1, 0);
}

int main(void)
{
    for (int index = 0; (ops = rpc_available(index / 2, index % 2)); index++) {
        check_exp(), check_solve(), check_plain_step(), check_products(), check_denormal_mode();
        for (int which = 0; which < (int)(sizeof cases / sizeof *cases); which++) {
            check_entries(which, 3, 0);
            check_entries(which, MAX_DIM, 0);
            check_entries(which, MAX_DIM, 1000);
        }
    }
    printf("%d passed, %d failed\n", checks - failures, failures);
    return failures != 0 || checks == 0;
}

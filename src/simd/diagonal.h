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

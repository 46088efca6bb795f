/* Forward substitution on a tile: F = A[:, S] L^-T, a panel of pivots at a time.
 *
 * The product with earlier columns and the panel's own triangle both stay in registers. This is
 * true substitution: no inverse of L, or of a block of it, is formed.
 */

/* Columns [first, last) of the panel that starts at column `base`, counted from there. */
INLINE void solve_panel(vec *tile, const real *lower, ptrdiff_t from, ptrdiff_t base, int first,
                        int last)
{
    vec sums[PANEL][VECTORS];
    EACH(j, PANEL) EACH(v, VECTORS) sums[j][v] = splat(0);
    accumulate(sums, tile + from * VECTORS, lower + from * PANEL, PANEL, base - from);
    tile += base * VECTORS;
    lower += base * PANEL;
    EACH(j, PANEL) if (j < last) {
        EACH(v, VECTORS) {
            vec f = tile[j * VECTORS + v];
            if (j >= first)
                tile[j * VECTORS + v] = f = (f - sums[j][v]) * lower[j * PANEL + j];
            EACH(i, PANEL) if (i > j) sums[i][v] += f * lower[j * PANEL + i];
        }
    }
}

static void solve(void *tile, const void *lower, ptrdiff_t from, ptrdiff_t first, ptrdiff_t last)
{
    for (ptrdiff_t base = first - first % PANEL; base < last; base += PANEL) {
        const real *panel = (const real *)lower + rpc_lower_offset(base, PANEL);
        if (base >= first && base + PANEL <= last)
            solve_panel(tile, panel, from, base, 0, PANEL);
        else
            solve_panel(tile, panel, from, base, (int)(first - base),
                        (int)lesser(PANEL, last - base));
    }
}

static void subtract(void *tile, const void *lower, ptrdiff_t from, ptrdiff_t to, ptrdiff_t first,
                     ptrdiff_t last)
{
    vec *values = tile;
    for (ptrdiff_t base = first - first % PANEL; base < last; base += PANEL) {
        const real *panel = (const real *)lower + rpc_lower_offset(base, PANEL) + from * PANEL;
        vec sums[PANEL][VECTORS];
        EACH(j, PANEL) EACH(v, VECTORS) {
            sums[j][v] = splat(0);
            __builtin_prefetch(values + (base + j) * VECTORS + v, 1);
        }
        accumulate(sums, values + from * VECTORS, panel, PANEL, to - from);
        EACH(j, PANEL) if (base + j >= first && base + j < last)
            EACH(v, VECTORS) values[(base + j) * VECTORS + v] -= sums[j][v];
    }
}

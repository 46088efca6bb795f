/* Products that reduce a tile where it lies, on the calling thread alone. */

static void product(const void *tile, ptrdiff_t depth, const void *panel, int count, void *out)
{
    const vec *values = tile;
    const real *coefficients = panel;
    vec sums[PANEL][VECTORS], *result = out;
    EACH(j, PANEL) EACH(v, VECTORS) sums[j][v] = splat(0);
    if (count == 1)
        for (ptrdiff_t i = 0; i < depth; i++)
            EACH(v, VECTORS) sums[0][v] += values[i * VECTORS + v] * coefficients[i * PANEL];
    else
        accumulate(sums, values, coefficients, PANEL, depth);
    EACH(j, PANEL) if (j < count) EACH(v, VECTORS) result[j * VECTORS + v] += sums[j][v];
}

static void gather(const void *tile, ptrdiff_t depth, const void *weights, void *sums)
{
    const vec *values = tile, *column = weights;
    vec *restrict out = sums, u[VECTORS];
    EACH(v, VECTORS) u[v] = column[v];
    for (ptrdiff_t j = 0; j < depth; j++)
        EACH(v, VECTORS) out[j] += values[j * VECTORS + v] * u[v];
}

static void gram(const void *packed, ptrdiff_t depth, ptrdiff_t columns, ptrdiff_t first,
                 ptrdiff_t last, void *out)
{
    /* A band of tiles stays in the second-level cache while every panel passes over it. */
    enum { BAND = (1 << 18) / (RPC_GRAM_ROWS * WIDTH * sizeof(real)) * WIDTH };
    const real *values = packed;
    for (ptrdiff_t top = first; top < last; top += BAND) {
        ptrdiff_t bottom = lesser(top + BAND, last);
        for (ptrdiff_t left = 0; left < bottom; left += PANEL) {
            ptrdiff_t diagonal = left - left % WIDTH;
            const real *panel = values + diagonal * depth + left % WIDTH;
            for (ptrdiff_t row = top > diagonal ? top : diagonal; row < bottom; row += WIDTH) {
                real *corner = (real *)out + left * columns + row;
                vec sums[PANEL][VECTORS];
                EACH(j, PANEL) EACH(v, VECTORS) {
                    sums[j][v] = splat(0);
                    __builtin_prefetch(corner + j * columns + v * LANES, 1, 2);
                }
                accumulate(sums, (const vec *)(values + row * depth), panel, WIDTH, depth);
                EACH(j, PANEL) EACH(v, VECTORS) {
                    real *at = corner + j * columns + v * LANES;
                    vstore(at, vload(at) + sums[j][v]);
                }
            }
        }
    }
}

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
    EACH(j, PANEL) if (j < count) EACH(v, VECTORS) result[j * VECTORS + v] = sums[j][v];
}

static void gram(const void *packed, ptrdiff_t depth, ptrdiff_t columns, void *out)
{
    /* A band of tiles stays in the second-level cache while every panel passes over it. */
    enum { BAND = (1 << 18) / (RPC_GRAM_ROWS * WIDTH * sizeof(real)) * WIDTH };
    const real *values = packed;
    for (ptrdiff_t top = 0; top < columns; top += BAND) {
        ptrdiff_t bottom = lesser(top + BAND, columns);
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

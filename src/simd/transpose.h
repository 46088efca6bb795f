/* Moving rows into and out of tiles. */

#if LANES == 2
#define ZIP(h) h, h + 2
#elif LANES == 4
#define ZIP(h) h, h + 4, h + 1, h + 5
#elif LANES == 8
#define ZIP(h) h, h + 8, h + 1, h + 9, h + 2, h + 10, h + 3, h + 11
#else
#define ZIP(h) h, h + 16, h + 1, h + 17, h + 2, h + 18, h + 3, h + 19, \
               h + 4, h + 20, h + 5, h + 21, h + 6, h + 22, h + 7, h + 23
#endif

#if defined(__clang__)
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (mask){order})
#endif

/* log2(LANES) perfect shuffles transpose a square. */
INLINE void transpose(vec square[LANES])
{
    EACH(stage, __builtin_ctz(LANES)) {
        vec next[LANES];
        EACH(i, LANES / 2) {
            next[2 * i] = SHUFFLE(square[i], square[i + LANES / 2], ZIP(0));
            next[2 * i + 1] = SHUFFLE(square[i], square[i + LANES / 2], ZIP(LANES / 2));
        }
        EACH(i, LANES) square[i] = next[i];
    }
}

static void load(void *tile, const void *const *rows, rpc_layout layout, ptrdiff_t last)
{
    if (layout.stride != layout.parts || last < LANES) {
        for (ptrdiff_t j = 0; j < last; j++) {
            ptrdiff_t offset = rpc_column_offset(layout, j);
            for (int lane = 0; lane < WIDTH; lane++)
                ((real *)tile)[j * WIDTH + lane] = ((const real *)rows[lane])[offset];
        }
        return;
    }
    for (int v = 0; v < VECTORS; v++, rows += LANES)
        for (ptrdiff_t next = 0; next < last; next += LANES) {
            ptrdiff_t j = lesser(next, last - LANES); /* the last square overlaps the one before */
            vec square[LANES];
            EACH(i, LANES) square[i] = vload((const real *)rows[i] + j);
            transpose(square);
            EACH(i, LANES) ((vec *)tile)[(j + i) * VECTORS + v] = square[i];
        }
}

static void store(const void *tile, void *const *rows, int count, rpc_layout layout,
                  ptrdiff_t first, ptrdiff_t last)
{
    int lane = 0;
    if (layout.stride == layout.parts && last - first >= LANES)
        for (; lane + LANES <= count; lane += LANES)
            for (ptrdiff_t next = first; next < last; next += LANES) {
                ptrdiff_t j = lesser(next, last - LANES);
                vec square[LANES];
                EACH(i, LANES) square[i] = ((const vec *)tile)[(j + i) * VECTORS + lane / LANES];
                transpose(square);
                EACH(i, LANES) vstore((real *)rows[lane + i] + j, square[i]);
            }
    for (ptrdiff_t j = first; j < last && lane < count; j++) {
        ptrdiff_t offset = rpc_column_offset(layout, j);
        for (int i = lane; i < count; i++)
            ((real *)rows[i])[offset] = ((const real *)tile)[j * WIDTH + i];
    }
}

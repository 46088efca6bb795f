/* Reductions between a tile of sparse points and some landmarks.
 *
 * The tile's points are scattered into a dense tile over only the columns that they use. Those are
 * found by a list with a place for every column or, if that would be far too long, by a hash
 * table. A landmark then costs a few vector operations for each entry that it has:
 *
 *     s(x, y) = s(x, 0) + s(0, y) + the corrections from the columns that both use
 */

typedef struct scattered {
    uint32_t *list; /* for the columns before `end`; one more place stands for all the others */
    ptrdiff_t end;
    struct { ptrdiff_t column, line; } *table; /* an empty place has column -1, and line 0 */
    vec *lines;                                /* line 0 is zeros */
    void *memory;
    int shift;
    size_t mask;
} scattered;

INLINE size_t place_of(const scattered *tile, ptrdiff_t column)
{
    size_t at = (size_t)((uint64_t)column * 0x9E3779B97F4A7C15u >> tile->shift);
    /* One branch, nearly never taken, whether the column is there or not. */
    while (__builtin_expect((tile->table[at].column != column) & (tile->table[at].column >= 0), 0))
        at = (at + 1) & tile->mask;
    return at;
}

INLINE ptrdiff_t line_of(int listed, const scattered *tile, ptrdiff_t column)
{
    if (listed)
        return tile->list[lesser(column, tile->end)];
    return tile->table[place_of(tile, column)].line;
}

static void set_line(scattered *tile, ptrdiff_t column, ptrdiff_t line)
{
    if (tile->list) {
        tile->list[column] = (uint32_t)line;
        return;
    }
    size_t at = place_of(tile, column);
    tile->table[at].column = column;
    tile->table[at].line = line;
}

/* Room for `count` lines, and an empty list or table. */
static int open_scattered(scattered *tile, size_t count)
{
    size_t places = 2;
    for (tile->shift = 63; places < 6 * count; places *= 2)
        tile->shift--;
    tile->mask = places - 1;
    int listed = (size_t)tile->end < 16 * places && count * VECTORS < UINT32_MAX;
    size_t bytes = listed ? (tile->end + 1) * sizeof *tile->list : places * sizeof *tile->table;
    tile->memory = malloc(bytes + (count * VECTORS + 1) * sizeof(vec));
    if (!tile->memory)
        return 0;
    memset(tile->memory, 0, bytes);
    tile->list = listed ? tile->memory : NULL;
    tile->table = listed ? NULL : tile->memory;
    for (size_t at = 0; at < (listed ? 0 : places); at++)
        tile->table[at].column = -1;
    tile->lines = (vec *)(((uintptr_t)tile->memory + bytes + BYTES - 1) / BYTES * BYTES);
    memset(tile->lines, 0, VECTORS * sizeof(vec));
    return 1;
}

static int scatter(scattered *tile, const void *const *points)
{
    size_t count = 1, used = 1;
    tile->end = 0;
    for (int lane = 0; lane < WIDTH; lane++) {
        const rpc_sparse_point *x = points[lane];
        count += x->count;
        for (ptrdiff_t i = 0; i < x->count; i++)
            tile->end = x->columns[i] < tile->end ? tile->end : (ptrdiff_t)x->columns[i] + 1;
    }
    if (!open_scattered(tile, count))
        return 0;
    for (int lane = 0; lane < WIDTH; lane++) {
        const rpc_sparse_point *x = points[lane];
        for (ptrdiff_t i = 0; i < x->count; i++) {
            ptrdiff_t line = line_of(tile->list != NULL, tile, x->columns[i]);
            if (line == 0) {
                line = used++ * VECTORS;
                memset(tile->lines + line, 0, VECTORS * sizeof(vec));
                set_line(tile, x->columns[i], line);
            }
            ((real *)(tile->lines + line))[lane] = ((const real *)x->values)[i];
        }
    }
    return 1;
}

static void pack_sparse(const rpc_reduction *r, const rpc_sparse_point *x, real *out,
                        ptrdiff_t step)
{
    static const rpc_sparse_point origin = {0, NULL, NULL};
    out[0] = out[step] = (real)sparse_pair(r, x, r->metric == RPC_INNER ? x : &origin);
}

INLINE void corrections_by(int metric, int listed, const scattered *tile, const rpc_reduction *r,
                           const rpc_sparse_point *point, vec *s)
{
    vec sums[VECTORS] = {{0}};
    for (ptrdiff_t i = 0; i < point->count; i++) {
        const vec *x = tile->lines + line_of(listed, tile, point->columns[i]);
        real w = ((const real *)r->weights)[point->columns[i]];
        vec y = splat(((const real *)point->values)[i]);
        EACH(v, VECTORS) sums[v] += overlap(metric, x[v], y, w);
    }
    EACH(v, VECTORS) s[v] = sums[v];
}

INLINE void corrections(int metric, const scattered *tile, const rpc_reduction *r,
                        const rpc_sparse_point *point, vec *s)
{
    if (tile->list)
        corrections_by(metric, 1, tile, r, point, s);
    else
        corrections_by(metric, 0, tile, r, point, s);
}

static void reduce_sparse(const void *pairs, const rpc_reduction *r, block *b)
{
    const tile_pairs *p = pairs;
    const vec *own = packed_rows(p, r);
    for (ptrdiff_t j = p->first; j < p->last; j++) {
        vec *s = b->s + (j - p->base) * VECTORS;
        real other = *packed_landmark(p, r, j);
        /* A metric with no overlap gives NaN, and those pairs are mended. */
        BY_METRIC(r->metric, corrections, p->scattered, r, p->landmarks.points[j], s);
        if (r->metric != RPC_INNER) {
            EACH(v, VECTORS) s[v] += own[v] + other;
            mend(p, r, j, own, other, s);
        }
    }
    fill_norms(p, r, b);
}

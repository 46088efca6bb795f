/* Reductions between a tile of sparse points and some landmarks.
 *
 * The tile's points are scattered into a dense tile over only the columns that they use, found by
 * a hash table. A landmark then costs a few vector operations for each entry that it has:
 *
 *     s(x, y) = s(x, 0) + s(0, y) + the corrections from the columns that both use
 */

typedef struct scattered {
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

static int scatter(scattered *tile, const void *const *points)
{
    size_t count = 1, places = 2, used = 1;
    for (int lane = 0; lane < WIDTH; lane++)
        count += ((const rpc_sparse_point *)points[lane])->count;
    for (tile->shift = 63; places < 6 * count; places *= 2)
        tile->shift--;
    tile->mask = places - 1;
    tile->memory = malloc(places * sizeof *tile->table + (count * VECTORS + 1) * sizeof(vec));
    if (!tile->memory)
        return 0;
    tile->table = memset(tile->memory, -1, places * sizeof *tile->table);
    tile->lines = (vec *)(((uintptr_t)(tile->table + places) + BYTES - 1) / BYTES * BYTES);
    for (size_t at = 0; at < places; at++)
        tile->table[at].line = 0;
    memset(tile->lines, 0, VECTORS * sizeof(vec));
    for (int lane = 0; lane < WIDTH; lane++) {
        const rpc_sparse_point *x = points[lane];
        for (ptrdiff_t i = 0; i < x->count; i++) {
            size_t at = place_of(tile, x->columns[i]);
            if (tile->table[at].column < 0) {
                memset(tile->lines + used * VECTORS, 0, VECTORS * sizeof(vec));
                tile->table[at].column = x->columns[i], tile->table[at].line = used++ * VECTORS;
            }
            ((real *)(tile->lines + tile->table[at].line))[lane] = ((const real *)x->values)[i];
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

INLINE void corrections(int metric, const scattered *tile, const rpc_reduction *r,
                        const rpc_sparse_point *point, vec *s)
{
    vec sums[VECTORS] = {{0}};
    for (ptrdiff_t i = 0; i < point->count; i++) {
        const vec *x = tile->lines + tile->table[place_of(tile, point->columns[i])].line;
        real w = ((const real *)r->weights)[point->columns[i]];
        vec y = splat(((const real *)point->values)[i]);
        EACH(v, VECTORS) sums[v] += overlap(metric, x[v], y, w);
    }
    EACH(v, VECTORS) s[v] = sums[v];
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

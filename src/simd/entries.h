/* A tile of kernel entries: pack both sides, then reduce and evaluate a block at a time. */

static void pack_part(const rpc_kernel *kernel, const rpc_reduction *r, const void *point,
                      real *packed, ptrdiff_t step)
{
    if (kernel->sparse)
        pack_sparse(r, point, packed + r->offset * step, step);
    else
        pack_one(kernel, r, point, packed + r->offset * step, step);
}

static void check_norm(const rpc_kernel *kernel, const rpc_reduction *r, const void *point,
                       real *packed, ptrdiff_t step)
{
    real *own = packed + (r->offset + rpc_packed_size(r, kernel->sparse) - 2) * step;
    *own = sound_norm(kernel, r, point, *own);
}

static void pack_points(const rpc_kernel *kernel, const void *const *points, void *packed)
{
    for (int i = 0; i < kernel->n_reductions; i++) {
        const rpc_reduction *r = kernel->reductions + i;
        if (in_vectors(kernel, r))
            pack_tile(kernel, r, points, (vec *)packed + r->offset * VECTORS);
        else
            for (int lane = 0; lane < WIDTH; lane++)
                pack_part(kernel, r, points[lane], (real *)packed + lane, WIDTH);
        for (int lane = 0; r->normed && lane < WIDTH; lane++)
            check_norm(kernel, r, points[lane], (real *)packed + lane, WIDTH);
    }
}

static void pack_landmark(const rpc_kernel *kernel, const void *point, ptrdiff_t index,
                          void *packed)
{
    real *out = (real *)packed + (index - index % PANEL) * kernel->depth + index % PANEL;
    for (int i = 0; i < kernel->n_reductions; i++) {
        pack_part(kernel, kernel->reductions + i, point, out, PANEL);
        if (kernel->reductions[i].normed)
            check_norm(kernel, kernel->reductions + i, point, out, PANEL);
    }
}

/* What is done with each block of landmarks. Its columns of the tile start at `column`. */
typedef void visitor(const tile_pairs *pairs, reducer *reduce, block *b, vec *column, double *out);

INLINE int for_each_block(const rpc_kernel *kernel, rpc_side rows, rpc_side landmarks,
                          ptrdiff_t first, ptrdiff_t last, visitor *visit, vec *tile, double *out)
{
    scattered spread = {.memory = NULL};
    tile_pairs p = {kernel, rows, landmarks, .scattered = &spread};
    block b;
    if (kernel->sparse && !scatter(&spread, rows.points))
        return 0;
    for (p.first = first; p.first < last; p.first = p.last) {
        p.base = p.first - p.first % PANEL, p.last = lesser(p.base + BLOCK_COLUMNS, last);
        b.first = (p.first - p.base) * VECTORS, b.last = (p.last - p.base) * VECTORS;
        visit(&p, kernel->sparse ? reduce_sparse : reduce_dense, &b,
              tile + (p.first - first) * VECTORS, out);
    }
    free(spread.memory);
    return 1;
}

static void fill_block(const tile_pairs *pairs, reducer *reduce, block *b, vec *column, double *out)
{
    (void)out;
    evaluate(pairs->kernel, reduce, pairs, b, column);
}

static int entries(const rpc_kernel *kernel, rpc_side rows, rpc_side landmarks, ptrdiff_t first,
                   ptrdiff_t last, void *tile)
{
    return for_each_block(kernel, rows, landmarks, first, last, fill_block, tile, NULL);
}

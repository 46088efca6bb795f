/* The micro-kernels: one table per instruction set and precision.
 *
 * A tile holds `width` rows of a matrix transposed, so that each row sits in one SIMD lane:
 * column j of the tile is the `width` numbers at tile + j * width. No tile operation mixes
 * lanes, so a row's result does not depend on which rows share its tile.
 *
 * A panel holds `panel` pivots, interleaved in the same way.
 *
 * `void *` stands for the table's precision. Sizes and strides count numbers, not bytes.
 * Tiles are aligned to RPC_ALIGNMENT; nothing else need be.
 */
#ifndef RPC_KERNELS_H
#define RPC_KERNELS_H

#include <stddef.h>

#include "mode.h"

#define RPC_ALIGNMENT 64
#define RPC_MAX_WIDTH 48
/* Packed points carry two more coordinates: their term in the expanded distance, and its size. */
#define RPC_POINT_EXTRA 2
/* Rows that `gram` packs at a time. */
#define RPC_GRAM_ROWS 192

enum rpc_family {
    RPC_GAUSSIAN, RPC_LAPLACE, RPC_MATERN12, RPC_MATERN32, RPC_MATERN52, RPC_POLYNOMIAL
};

/* A kernel of s = sum |w (x - y)|^p, or for RPC_POLYNOMIAL of s = sum (w x)(w y). */
typedef struct {
    int family;
    int degree;
    double offset;
    ptrdiff_t dim;
    const void *weights;
    const void *centre; /* any point among the data; results depend on it only by rounding */
} rpc_kernel;

/* A row's entries lie `stride` apart. A complex entry has two `parts` and fills two columns. */
typedef struct {
    ptrdiff_t stride;
    int parts;
} rpc_layout;

static inline ptrdiff_t rpc_column_offset(rpc_layout layout, ptrdiff_t j)
{
    return layout.parts == 1 ? j * layout.stride : (j >> 1) * layout.stride + (j & 1);
}

/* One side of a block of entries: packed coordinates, and the points they came from. */
typedef struct {
    const void *packed;
    const void *const *points;
} rpc_side;

typedef struct {
    const char *name;
    int size;  /* bytes per number */
    int width; /* rows per tile */
    int panel; /* pivots per panel */

    /* Columns [0, last) of `width` rows into a tile; [first, last) of `count` rows out of it. */
    void (*load)(void *tile, const void *const *rows, rpc_layout layout, ptrdiff_t last);
    void (*store)(const void *tile, void *const *rows, int count, rpc_layout layout,
                  ptrdiff_t first, ptrdiff_t last);

    /* Pack `width` points as a tile; pack one point as landmark number `index`. */
    void (*pack_points)(const rpc_kernel *kernel, const void *const *points, void *packed);
    void (*pack_landmark)(const rpc_kernel *kernel, const void *point, ptrdiff_t index,
                          void *packed);
    /* Kernel entries of a tile of points with landmarks [first, last), into tile columns 0.. */
    void (*entries)(const rpc_kernel *kernel, rpc_side rows, rpc_side landmarks, ptrdiff_t first,
                    ptrdiff_t last, void *tile);
    /* Kernel entries of `count` points, `stride` apart, with one point. */
    void (*column)(const rpc_kernel *kernel, const void *points, ptrdiff_t stride,
                   ptrdiff_t count, const void *point, void *out);
    void (*exp)(void *values, ptrdiff_t count);
    int (*all_finite)(const void *values, ptrdiff_t count);

    /* Turn entries into rows of F in columns [first, last), given the columns before them.
     * See rpc_lower_offset for the layout of `lower`. */
    void (*solve)(void *tile, const void *lower, ptrdiff_t first, ptrdiff_t last);
    /* Per column j: budget -= delta[j] * residual, then residual -= f^2. */
    void (*drain)(const void *tile, const double *delta, ptrdiff_t first, ptrdiff_t last,
                  double *budget, double *residual);
    /* Per column j: residual -= f^2, then its weighted sum and its maximum over the first `count`
     * lanes go into tallies[j], which is two vectors of `tally_lanes` doubles. */
    void (*tally)(const void *tile, int count, ptrdiff_t last, const double *weights,
                  double *residual, double *tallies);
    int tally_lanes;
    /* The plain loop's step: column *= scale, residual -= |column|^2; `parts` is 2 if complex. */
    void (*eliminate)(void *column, ptrdiff_t count, int parts, double scale, double *residual);

    /* out (a tile of `count` <= panel columns) = tile * a panel of coefficients. */
    void (*product)(const void *tile, ptrdiff_t depth, const void *panel, int count, void *out);
    /* gram += P'P, below the diagonal, for P packed as [columns / width][depth][width].
     * `gram` is column-major with `columns` rows, a multiple of `width`. */
    void (*gram)(const void *packed, ptrdiff_t depth, ptrdiff_t columns, void *gram);
} rpc_table;

/* L is packed by panels of rows. The panel that starts at row `base` holds L[base + j][i] at
 * [i * panel + j], for i < base + panel, with reciprocals in place of the diagonal. */
static inline ptrdiff_t rpc_lower_offset(ptrdiff_t base, ptrdiff_t panel)
{
    return base * (base + panel) / 2;
}

/* The tables that this processor can run, best first; NULL past the last. */
const rpc_table *rpc_available(int index, int single);

#endif

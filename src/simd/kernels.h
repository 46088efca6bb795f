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
#include <string.h>

#include "mode.h"

#define RPC_ALIGNMENT 64
#define RPC_MAX_WIDTH 48
/* A multiple of the lanes of every instruction set, in double precision. */
#define RPC_BATCH 8
/* Likely pivots that share one reading of F in the plain loop. */
#define RPC_AHEAD 4
/* Rows that `gram` packs at a time. */
#define RPC_GRAM_ROWS 192

/* A reduction is a sum s over coordinates, of one of these. */
#define RPC_METRICS(X, ...) \
    X(SQUARED, squared, __VA_ARGS__)     /* (w (x - y))^2 */ \
    X(MANHATTAN, manhattan, __VA_ARGS__) /* |w (x - y)| */ \
    X(INNER, inner, __VA_ARGS__)         /* (w x) (w y) */ \
    X(CHI2, chi2, __VA_ARGS__)           /* w (x - y)^2 / (x + y) */ \
    X(PERIODIC, periodic, __VA_ARGS__)   /* (w sin(pi (x - y) / period))^2 */
#define RPC_CONSTANT(NAME, name, unused) RPC_##NAME,
enum rpc_metric { RPC_METRICS(RPC_CONSTANT, 0) };

/* The metric of this name, or -1. */
static inline int rpc_find_metric(const char *wanted)
{
#define RPC_MATCH(NAME, name, unused) if (strcmp(wanted, #name) == 0) return RPC_##NAME;
    RPC_METRICS(RPC_MATCH, 0)
    return -1;
}

typedef struct {
    int metric;
    int steep;                /* small distances are needed to full relative accuracy */
    int normed;               /* a profile needs each point's inner product with itself */
    ptrdiff_t count;          /* coordinates; for sparse points, all of them */
    const ptrdiff_t *columns; /* where they lie in a point; NULL for the first `count` */
    const void *weights;      /* one per coordinate, as are the periods */
    const double *periods;
    ptrdiff_t offset;         /* of its part of a packed point */
    const double *origin;     /* what an inner product subtracts from each coordinate, or NULL */
} rpc_reduction;

/* profile(stretch * s). Factors that follow one another can share a reduction. */
typedef struct {
    int profile;
    int reduction; /* -1 for none */
    double stretch;
    double parameters[2];
    int length;    /* in the first factor of a term: how many it has, and its scale */
    double scale;
    int by_column; /* whether a gradient is wanted for each coordinate */
} rpc_factor;

/* A sum of terms, each a product of factors. */
typedef struct {
    int sparse;      /* points are rpc_sparse_point, not `dim` numbers */
    int bounded;     /* no entry can overflow */
    ptrdiff_t dim;
    ptrdiff_t depth; /* numbers in a packed point */
    int n_reductions, n_factors;
    const rpc_reduction *reductions;
    const rpc_factor *factors;
    const void *centre; /* any point among the data; results depend on it only by rounding */
} rpc_kernel;

typedef struct {
    ptrdiff_t count;
    const ptrdiff_t *columns; /* rising */
    const void *values;
} rpc_sparse_point;

/* A reduction's part of a packed point: its coordinates, then the point's own share of s and the
 * size of that. A periodic coordinate comes with its sine and cosine. */
static inline ptrdiff_t rpc_packed_size(const rpc_reduction *reduction, int sparse)
{
    return 2 + (sparse ? 0 : reduction->count * (reduction->metric == RPC_PERIODIC ? 3 : 1));
}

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

/* Points, each with a noise and a value for each output. These strides count bytes. */
typedef struct {
    const char *points, *noises, *values;
    ptrdiff_t point_stride, noise_stride, value_stride, output_stride;
} rpc_observed;

/* For each of `count` own points x, with neighbours J: C = k(J + x, J + x) + blocks + diag(noises).
 * Its `size` members are the neighbours and then x. A neighbour of -1 is absent. */
typedef struct {
    const rpc_kernel *kernel; /* NULL if `blocks` hold all of C but the noises */
    ptrdiff_t count, size, outputs;
    const ptrdiff_t *neighbors; /* count x (size - 1), among `others` */
    rpc_observed others, own;
    const double *blocks;       /* NULL, or count x size x size, read above the diagonal */
    double *weights;            /* out, count x size: w, the last row of C's inverse factor */
    double *surprises;          /* out, count x outputs: w . values */
    /* Unless NULL, the derivatives of the log density of each own value, given its neighbours': */
    const double *importance;   /* what each density counts for */
    double *by_noise;           /* out, count x size: by each member's noise */
    double *by_kernel;          /* as for `gradient`, summed over each RPC_BATCH neighbourhoods */
    ptrdiff_t batch_stride;
} rpc_neighborhoods;

/* Up to this many coordinates, a distance comes from differences, and needs no centre. */
#define RPC_FEW_DIMENSIONS 8

enum rpc_rule { RPC_BY_DRAWS, RPC_BY_CLOCKS, RPC_GREEDY };

/* The end of a step of the plain loop: column *= scale, residual -= |column|^2, and a look at what
 * is left. A row's rate is its residual, or 0 once it has retired. Its merit is, by the rule: the
 * rate; minus the time until its budget runs out; or the weighted rate. */
typedef struct {
    int rule, parts;                /* 2 parts if complex */
    void *column;                   /* NULL for the look alone */
    double scale;
    ptrdiff_t count, diagonal_step; /* 0 or 1 */
    const double *diagonal, *weights; /* the weights may be NULL */
    double floor_share, least_floor;  /* a row retires at the greater of the two floors */
    double *residual;                 /* becomes 0 where it is negative by less than its floor */
    double *budgets, wait;            /* by clocks: first, `wait` passes at the rates so far */
    double *merits;
    double trace, peak, best; /* out: the weighted sum, the largest residual, the highest merit */
    int doubtful;             /* out: whether a residual is still negative, or NaN */
} rpc_survey;

/* Of some doubles: their weighted sum, their maximum or 0, the least that is positive, and their
 * minimum, which is NaN unless all are finite. */
typedef struct {
    double trace, peak, least, lowest;
} rpc_summary;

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
    /* Kernel entries of a tile of points with landmarks [first, last), into tile columns 0..
     * Like `gradient`, it returns 0 if it runs out of memory. */
    int (*entries)(const rpc_kernel *kernel, rpc_side rows, rpc_side landmarks, ptrdiff_t first,
                   ptrdiff_t last, void *tile);
    /* Add the derivatives of the sum of tile * entries, over landmarks [0, last), to `out`. For
     * each factor in turn, they are by the logarithms of: its term's scale, if it is the first;
     * its stretch; its first parameter; and with `by_column`, each coordinate's share of s and
     * then each period. */
    int (*gradient)(const rpc_kernel *kernel, rpc_side rows, rpc_side landmarks, ptrdiff_t last,
                    const void *tile, double *out);
    /* Kernel entries of `count` points, `stride` bytes apart, with one point; with NULL for that
     * point, of each with itself. */
    void (*column)(const rpc_kernel *kernel, const void *points, ptrdiff_t stride,
                   ptrdiff_t count, const void *point, void *out);
    /* One neighbourhood a lane; only in double precision. Returns 0 if memory runs out. */
    int (*krige)(const rpc_neighborhoods *job);
    /* The number of the profile with this name, or -1; and a factor's profile of each s. */
    int (*find_profile)(const char *name);
    void (*profile)(const rpc_factor *factor, void *values, ptrdiff_t count);
    void (*exp)(void *values, ptrdiff_t count);
    int (*all_finite)(const void *values, ptrdiff_t count);

    /* Turn entries into rows of F in columns [first, last), given the columns before them, of
     * which those before `from` are already subtracted. `subtract` does that for columns
     * [from, to), a whole number of panels. See rpc_lower_offset for the layout of `lower`. */
    void (*solve)(void *tile, const void *lower, ptrdiff_t from, ptrdiff_t first, ptrdiff_t last);
    void (*subtract)(void *tile, const void *lower, ptrdiff_t from, ptrdiff_t to, ptrdiff_t first,
                     ptrdiff_t last);
    /* Per column j: budget -= delta[j] * residual, then residual -= f^2. */
    void (*drain)(const void *tile, const double *delta, ptrdiff_t first, ptrdiff_t last,
                  double *budget, double *residual);
    /* Per column j: residual -= f^2, then its weighted sum and its maximum over the first `count`
     * lanes go into tallies[j], which is two vectors of `tally_lanes` doubles. */
    void (*tally)(const void *tile, int count, ptrdiff_t last, const double *weights,
                  double *residual, double *tallies);
    int tally_lanes;
    /* `weights` may be NULL. */
    rpc_summary (*summarise)(const double *values, ptrdiff_t step, const double *weights,
                             ptrdiff_t weight_step, ptrdiff_t count);
    /* For the plain loop. Entries of `count` dense points, packed tile after tile, with a landmark;
     * `rows.points` and `out` are padded to whole tiles, and `out` is aligned. */
    void (*packed_column)(const rpc_kernel *kernel, rpc_side rows, ptrdiff_t count,
                          rpc_side landmarks, ptrdiff_t landmark, void *out);
    /* column = entries - (known + F[:, :rank] x), for a real F whose columns lie `leading` numbers
     * apart. `known` may be NULL, and `column` must not overlap the rest. */
    void (*correct)(void *column, const void *entries, const void *known, ptrdiff_t count,
                    const void *factor, ptrdiff_t leading, ptrdiff_t rank, const void *x);
    /* F[:, :rank] x for RPC_AHEAD interleaved x, into a column of `out` each. `count` is at least
     * RPC_MAX_WIDTH. */
    void (*sum_ahead)(void *out, ptrdiff_t count, const void *factor, ptrdiff_t leading,
                      ptrdiff_t rank, const void *x);
    void (*survey)(rpc_survey *job);
    /* The first index from `from` on whose value reaches the bound; or `count`. */
    ptrdiff_t (*first_at_least)(const double *values, ptrdiff_t from, ptrdiff_t count, double bound);

    /* out (a tile of `count` <= panel columns) += tile * a panel of coefficients. */
    void (*product)(const void *tile, ptrdiff_t depth, const void *panel, int count, void *out);
    /* sums[j], a vector of `lanes` numbers, += tile column j * one column of weights. */
    void (*gather)(const void *tile, ptrdiff_t depth, const void *weights, void *sums);
    int lanes;
    /* gram += P'P, below the diagonal, for P packed as [columns / width][depth][width].
     * `gram` is column-major with `columns` rows, a multiple of `width`. Only rows
     * [first, last) are touched, and P need go no further. */
    void (*gram)(const void *packed, ptrdiff_t depth, ptrdiff_t columns, ptrdiff_t first,
                 ptrdiff_t last, void *gram);
} rpc_table;

/* L is packed by panels of rows. The panel that starts at row `base` holds L[base + j][i] at
 * [i * panel + j], for i < base + panel, with reciprocals in place of the diagonal. */
static inline ptrdiff_t rpc_lower_offset(ptrdiff_t base, ptrdiff_t panel)
{
    return base * (base + panel) / 2;
}

/* Ask for some memory, into the second-level cache. Without the empty statement, GCC drops a loop
 * that does nothing else. */
static inline void rpc_prefetch(const char *start, ptrdiff_t bytes)
{
    for (ptrdiff_t offset = 0; offset < bytes; offset += 64) {
        __builtin_prefetch(start + offset, 0, 2);
        __asm__ volatile("");
    }
}

/* The tables that this processor can run, best first; NULL past the last. */
const rpc_table *rpc_available(int index, int single);

#endif

# rpcfast from compiled code:  from rpcfast cimport cython_api
#
# As in scipy.linalg.cython_blas: there is nothing to link, the first letter of a name gives its
# precision (s: float, d: double), every argument is a pointer, and the caller owns all arrays.
# Sizes and strides are Py_ssize_t, and count numbers, not bytes. Indices start at 0.
#
# Point i is the d numbers at x + i * ldx. Entry (i, j) of an output is at
# out[i * row_stride + j * column_stride], so either memory order works.
#
# Every function runs on the calling thread, may be called from many at once, and returns one of
# the codes below. Only draw_budgets ever takes the GIL.

cdef enum:
    SUCCESS = 0
    OUT_OF_MEMORY = 1
    NONFINITE = 2       # a point, weight, budget or entry is NaN or infinite
    INDEFINITE = 3      # the matrix is not positive semidefinite
    CALLBACK_ERROR = 4  # the callback returned something other than 0
    BAD_ARGUMENT = 5    # a NULL pointer, or a size, stride or parameter out of range

cdef enum:
    GAUSSIAN = 0
    LAPLACE = 1
    MATERN12 = 2
    MATERN32 = 3
    MATERN52 = 4
    POLYNOMIAL = 5
    LINEAR = 6

ctypedef struct kernel_t:
    int family
    const double *bandwidth  # of feature i: bandwidth[i * inc]; LINEAR ignores it
    Py_ssize_t inc           # 0 for a single bandwidth
    int degree               # POLYNOMIAL only
    double offset            # POLYNOMIAL only

# Write A[rows[i], column] to out[i] for i < count, and return 0.
ctypedef int (*sentries_t)(const Py_ssize_t *rows, Py_ssize_t count, Py_ssize_t column,
                           float *out, void *data) noexcept nogil
ctypedef int (*dentries_t)(const Py_ssize_t *rows, Py_ssize_t count, Py_ssize_t column,
                           double *out, void *data) noexcept nogil

# out[i] = k(x_i, y) for the n points of x.
cdef int skernel_column(const kernel_t *kernel, const Py_ssize_t *n, const Py_ssize_t *d,
                        const float *x, const Py_ssize_t *ldx, const float *y,
                        float *out) noexcept nogil
cdef int dkernel_column(const kernel_t *kernel, const Py_ssize_t *n, const Py_ssize_t *d,
                        const double *x, const Py_ssize_t *ldx, const double *y,
                        double *out) noexcept nogil

# out[i, j] = k(x_i, y_j) for the m points of x and the n points of y.
cdef int skernel_block(const kernel_t *kernel, const Py_ssize_t *m, const Py_ssize_t *n,
                       const Py_ssize_t *d, const float *x, const Py_ssize_t *ldx, const float *y,
                       const Py_ssize_t *ldy, float *out, const Py_ssize_t *row_stride,
                       const Py_ssize_t *column_stride) noexcept nogil
cdef int dkernel_block(const kernel_t *kernel, const Py_ssize_t *m, const Py_ssize_t *n,
                       const Py_ssize_t *d, const double *x, const Py_ssize_t *ldx, const double *y,
                       const Py_ssize_t *ldy, double *out, const Py_ssize_t *row_stride,
                       const Py_ssize_t *column_stride) noexcept nogil

# Draw index i with probability weights[i] / sum(weights), from uniforms in [0, 1): in O(n) from
# one uniform, or in O(1) from two and a table of n thresholds and n aliases.
cdef int sample_cumulative(const Py_ssize_t *n, const double *weights, const double *uniform,
                           Py_ssize_t *index) noexcept nogil
cdef int alias_table(const Py_ssize_t *n, const double *weights, double *thresholds,
                     Py_ssize_t *aliases) noexcept nogil
cdef int sample_alias(const Py_ssize_t *n, const double *thresholds, const Py_ssize_t *aliases,
                      const double *uniforms, Py_ssize_t *index) noexcept nogil

# The n budgets that rng=seed gives in Python. Any independent exponential variates of mean 1
# serve as well.
cdef int draw_budgets(const Py_ssize_t *n, const unsigned long long *seed,
                      double *budgets) noexcept nogil

# Randomly pivoted Cholesky. On entry, rank is the number of columns of f and of entries of
# pivots; on return it is the number filled, and trace_error is the relative trace error.
cdef int srpcholesky(const kernel_t *kernel, const Py_ssize_t *n, const Py_ssize_t *d,
                     const float *x, const Py_ssize_t *ldx, const double *budgets,
                     Py_ssize_t *rank, Py_ssize_t *pivots, float *f, const Py_ssize_t *row_stride,
                     const Py_ssize_t *column_stride, double *trace_error) noexcept nogil
cdef int drpcholesky(const kernel_t *kernel, const Py_ssize_t *n, const Py_ssize_t *d,
                     const double *x, const Py_ssize_t *ldx, const double *budgets,
                     Py_ssize_t *rank, Py_ssize_t *pivots, double *f, const Py_ssize_t *row_stride,
                     const Py_ssize_t *column_stride, double *trace_error) noexcept nogil

# The same for a real symmetric matrix given by its diagonal, always in double, and a callback,
# which is asked for no entry twice.
cdef int srpcholesky_callback(sentries_t entries, void *data, const Py_ssize_t *n,
                              const double *diagonal, const double *budgets, Py_ssize_t *rank,
                              Py_ssize_t *pivots, float *f, const Py_ssize_t *row_stride,
                              const Py_ssize_t *column_stride, double *trace_error) noexcept nogil
cdef int drpcholesky_callback(dentries_t entries, void *data, const Py_ssize_t *n,
                              const double *diagonal, const double *budgets, Py_ssize_t *rank,
                              Py_ssize_t *pivots, double *f, const Py_ssize_t *row_stride,
                              const Py_ssize_t *column_stride, double *trace_error) noexcept nogil

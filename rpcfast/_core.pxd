# The native core's data, and the functions that the public Cython API builds on.

cdef extern from "kernels.h" nogil:
    enum:
        RPC_ALIGNMENT
        RPC_MAX_WIDTH
        RPC_POINT_EXTRA
        RPC_GRAM_ROWS
        RPC_GAUSSIAN
        RPC_LAPLACE
        RPC_MATERN12
        RPC_MATERN32
        RPC_MATERN52
        RPC_POLYNOMIAL

    ctypedef struct rpc_kernel:
        int family
        int degree
        double offset
        Py_ssize_t dim
        const void *weights
        const void *centre

    ctypedef struct rpc_layout:
        Py_ssize_t stride
        int parts

    ctypedef struct rpc_side:
        const void *packed
        const void **points

    ctypedef struct rpc_table:
        const char *name
        int size
        int width
        int panel
        int tally_lanes
        void (*load)(void *, const void **, rpc_layout, Py_ssize_t) noexcept nogil
        void (*store)(const void *, void **, int, rpc_layout, Py_ssize_t,
                      Py_ssize_t) noexcept nogil
        void (*pack_points)(const rpc_kernel *, const void **, void *) noexcept nogil
        void (*pack_landmark)(const rpc_kernel *, const void *, Py_ssize_t, void *) noexcept nogil
        void (*entries)(const rpc_kernel *, rpc_side, rpc_side, Py_ssize_t, Py_ssize_t,
                        void *) noexcept nogil
        void (*column)(const rpc_kernel *, const void *, Py_ssize_t, Py_ssize_t, const void *,
                       void *) noexcept nogil
        void (*exp)(void *, Py_ssize_t) noexcept nogil
        int (*all_finite)(const void *, Py_ssize_t) noexcept nogil
        void (*solve)(void *, const void *, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*drain)(const void *, const double *, Py_ssize_t, Py_ssize_t, double *,
                      double *) noexcept nogil
        void (*tally)(const void *, int, Py_ssize_t, double *, double *) noexcept nogil
        void (*eliminate)(void *, Py_ssize_t, int, double, double *) noexcept nogil
        void (*product)(const void *, Py_ssize_t, const void *, int, void *) noexcept nogil
        void (*gram)(const void *, Py_ssize_t, Py_ssize_t, void *) noexcept nogil

    Py_ssize_t rpc_column_offset(rpc_layout, Py_ssize_t)
    Py_ssize_t rpc_lower_offset(Py_ssize_t, Py_ssize_t)
    const rpc_table *rpc_available(int, int)
    unsigned long rpc_flush_denormals()
    void rpc_restore_mode(unsigned long)


cdef enum Status:
    OK = 0
    NO_MEMORY
    NOT_FINITE
    NOT_PSD
    NOT_HERMITIAN
    CALLBACK_FAILED


cdef enum Kind:
    BUILTIN  # a micro-kernel, on points
    PAIR     # a C function of two points
    ARRAY    # a dense array; each "point" is a row number
    COLUMN   # a C function of several row numbers and one more
    PYTHON   # a Python callback


ctypedef int (*column_function)(const Py_ssize_t *rows, Py_ssize_t count, Py_ssize_t column,
                                void *out, void *data) noexcept nogil


# Where the entries of A come from.
ctypedef struct source_t:
    Kind kind
    const rpc_table *ops
    int parts                 # 2 if complex
    rpc_kernel kernel         # BUILTIN; PAIR uses its dim
    const char *array         # ARRAY, with strides in bytes
    Py_ssize_t row_stride
    Py_ssize_t column_stride
    void *function            # PAIR and COLUMN
    void *data


# The pivots so far, packed for the micro-kernels.
ctypedef struct basis_t:
    source_t source
    Py_ssize_t rank
    Py_ssize_t capacity
    bint factored             # false for bare landmarks, which have no L
    bint greedy               # clocks stand still, and a row is due at 1 / residual
    bint flush                # denormals are negligible at this matrix's scale
    const void **points       # borrowed
    char *centre
    char *packed
    char *lower
    double *roots             # the diagonal of L
    double *norms             # sqrt(A[s, s])
    double *delta             # per real column of F: the time that passed before it
    double *times             # times[i]: when the first i pivots had fired


# The rows that one call works on. Position i stands for row index[i] of the per-row arrays,
# of which any may be NULL.
ctypedef struct rows_t:
    Py_ssize_t count
    const Py_ssize_t *index   # NULL: position i is row i
    const char *points
    Py_ssize_t point_stride   # bytes
    bint points_by_position
    const double *diagonal
    Py_ssize_t diagonal_step  # 0 for a constant diagonal
    const double *budgets     # as they started
    double *due
    double *residual
    char *factor
    Py_ssize_t factor_stride  # bytes
    rpc_layout layout
    int *progress             # how many columns of the factor each row holds
    bint factor_by_position   # for progress too
    void *owner               # the Python wrapper, if there is one
    Py_ssize_t evaluated
    Py_ssize_t fault_row
    double fault_value


cdef const rpc_table *current_table(bint single) noexcept nogil
cdef double get(const rpc_table *ops, const void *values, Py_ssize_t i) noexcept nogil
cdef void put(const rpc_table *ops, void *values, Py_ssize_t i, double value) noexcept nogil
cpdef bint within_range(double peak, int size) noexcept nogil

cdef Status basis_init(basis_t *basis, const source_t *source, bint factored) noexcept nogil
cdef void basis_free(basis_t *basis) noexcept nogil
cdef Status adopt_landmarks(basis_t *basis, const rows_t *landmarks) noexcept nogil
cdef void write_pivot_row(const basis_t *basis, Py_ssize_t pivot, rows_t *rows,
                          Py_ssize_t position, double *traces, double *peaks) noexcept nogil

cdef Status race_rows(basis_t *basis, rows_t *pool, double horizon, double tie, Py_ssize_t goal,
                      Py_ssize_t *winners) noexcept nogil
cdef Status sweep_rows(const basis_t *basis, rows_t *rows, double *traces,
                       double *peaks) noexcept nogil

cdef Py_ssize_t draw_cumulative(const double *weights, Py_ssize_t count,
                                double uniform) noexcept nogil
cdef Status build_alias(const double *weights, Py_ssize_t count, double *threshold,
                        Py_ssize_t *alias) noexcept nogil
cdef Py_ssize_t draw_alias(const double *threshold, const Py_ssize_t *alias, Py_ssize_t count,
                           double first, double second) noexcept nogil

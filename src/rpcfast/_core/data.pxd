# The core's records: where entries come from, the pivots so far, and the rows of one call.

from rpcfast._core.numbers cimport epsilon
from rpcfast._core.simd cimport rpc_kernel, rpc_layout, rpc_table

cdef enum:
    FINISHED = -1  # the progress of a pivot's row
    FLOOR = 512    # a row retires at this many epsilons of its own diagonal entry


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
    TRIANGLE  # for the plain loop only: the lower triangle of an array of doubles
    FETCHED  # whole columns, each asked of a Python function when it is first read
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
    void *function            # PAIR, FETCHED and COLUMN
    void *data                # for FETCHED, each column's address, or NULL
    double relative_noise     # that the entries have shown, as a share of A[j, j]
    double absolute_noise     # the same, in the units of A
    double rounding           # of the largest entry; a residual may fall this far below 0
    double asymmetry          # that noise explains, in the units of A


# The pivots so far, packed for the micro-kernels.
ctypedef struct basis_t:
    source_t source
    Py_ssize_t rank
    Py_ssize_t capacity
    bint factored             # false for bare landmarks, which have no L
    bint greedy               # clocks stand still; a row is due at 1 / (weight * residual)
    bint flush                # denormals are negligible at this matrix's scale
    const void **points       # borrowed
    bint centred
    char *centre
    char *packed
    char *lower
    double least_pivot        # the least residual that a pivot had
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
    const double *weights     # of the residuals, in a tally and for greedy
    Py_ssize_t weight_step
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
    double fault_relative     # the least relative change of the entries that would explain it
    double fault_absolute     # the least absolute one
    double fault_diagonal


cdef inline Py_ssize_t row_of(const rows_t *rows, Py_ssize_t position) noexcept nogil:
    return position if rows.index == NULL else rows.index[position]


cdef inline const char *point_of(const rows_t *rows, Py_ssize_t position) noexcept nogil:
    if not rows.points_by_position:
        position = row_of(rows, position)
    return rows.points + position * rows.point_stride


cdef inline Py_ssize_t slot_of(const rows_t *rows, Py_ssize_t position) noexcept nogil:
    """Where a position's progress and row of F are kept."""
    return position if rows.factor_by_position else row_of(rows, position)


cdef inline char *factor_of(const rows_t *rows, Py_ssize_t position) noexcept nogil:
    return rows.factor + slot_of(rows, position) * rows.factor_stride


cdef inline double diagonal_of(const rows_t *rows, Py_ssize_t position) noexcept nogil:
    return rows.diagonal[row_of(rows, position) * rows.diagonal_step]


cdef inline double weight_of(const rows_t *rows, Py_ssize_t position) noexcept nogil:
    return 1 if rows.weights == NULL else rows.weights[row_of(rows, position) * rows.weight_step]


cdef inline double floor_share(const source_t *source) noexcept nogil:
    return max(FLOOR * epsilon(source.ops), source.relative_noise)


cdef inline double floor_of(const source_t *source, double diagonal) noexcept nogil:
    """The residual at which a row retires."""
    return max(floor_share(source) * diagonal, source.absolute_noise)


cdef inline Py_ssize_t progress_of(const rows_t *rows, Py_ssize_t position) noexcept nogil:
    return 0 if rows.progress == NULL else rows.progress[slot_of(rows, position)]


cdef inline Status fault(rows_t *rows, Status status, Py_ssize_t position,
                         double value) noexcept nogil:
    rows.fault_row = row_of(rows, position)
    rows.fault_value = value
    return status

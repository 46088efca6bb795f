"""rpcfast from compiled code. The functions are declared and described in cython_api.pxd."""

from libc.math cimport INFINITY, isfinite, sqrt
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from rpcfast._core.basis cimport (
    adopt_landmarks, basis_free, basis_init, within_range, write_pivot_row,
)
from rpcfast._core.data cimport (
    BUILTIN, CALLBACK_FAILED, COLUMN, NOT_FINITE, NO_MEMORY, OK, Status, basis_t, rows_t, source_t,
)
from rpcfast._core.dispatch cimport current_table
from rpcfast._core.numbers cimport epsilon, get, put
from rpcfast._core.race cimport race_rows
from rpcfast._core.sampling cimport build_alias, draw_alias, draw_cumulative
from rpcfast._core.simd cimport (
    RPC_INNER, RPC_MANHATTAN, RPC_SQUARED, rpc_factor, rpc_kernel, rpc_layout, rpc_packed_size,
    rpc_reduction, rpc_table,
)
from rpcfast._core.sweep cimport sweep_rows

import numpy as np

from rpcfast.cholesky.lazy._budgets import draw_key, fill_budgets

# Arguments, before they are known not to be NULL.
ctypedef const Py_ssize_t *size_p

ctypedef struct points_t:
    size_p count
    size_p dim
    const void *values
    size_p stride

ctypedef struct output_t:
    void *values
    size_p row_stride
    size_p column_stride

# A kernel of one factor, in one allocation with its weights.
ctypedef struct single_t:
    rpc_reduction reduction
    rpc_factor factor

ctypedef struct request_t:
    const double *budgets
    Py_ssize_t *rank
    Py_ssize_t *pivots
    output_t factor
    double *trace_error


cdef int code_of(Status status) noexcept nogil:
    if status == OK:
        return SUCCESS
    if status == NO_MEMORY:
        return OUT_OF_MEMORY
    if status == NOT_FINITE:
        return NONFINITE
    return CALLBACK_ERROR if status == CALLBACK_FAILED else INDEFINITE


cdef int check_values(const double *values, size_p count, int if_negative) noexcept nogil:
    cdef Py_ssize_t i
    if values == NULL or count == NULL or count[0] < 1:
        return BAD_ARGUMENT
    for i in range(count[0]):
        if not isfinite(values[i]):
            return NONFINITE
        if values[i] < 0:
            return if_negative
    return SUCCESS


cdef int open_points(rows_t *rows, const rpc_table *ops, points_t x) noexcept nogil:
    cdef Py_ssize_t i
    memset(rows, 0, sizeof(rows_t))
    if x.count == NULL or x.dim == NULL or x.values == NULL or x.stride == NULL:
        return BAD_ARGUMENT
    if x.count[0] < 1 or x.dim[0] < 1 or x.stride[0] < x.dim[0]:
        return BAD_ARGUMENT
    rows.count, rows.points = x.count[0], <const char *>x.values
    rows.point_stride = x.stride[0] * ops.size
    for i in range(rows.count):
        if not ops.all_finite(rows.points + i * rows.point_stride, x.dim[0]):
            return NONFINITE
    return SUCCESS


cdef int open_output(rows_t *rows, const rpc_table *ops, output_t out,
                     Py_ssize_t columns) noexcept nogil:
    if out.values == NULL or out.row_stride == NULL or out.column_stride == NULL:
        return BAD_ARGUMENT
    cdef Py_ssize_t down = out.row_stride[0], across = out.column_stride[0]
    if down < 1 or across < 1:
        return BAD_ARGUMENT
    if down <= across * (columns - 1) and across <= down * (rows.count - 1):
        return BAD_ARGUMENT  # entries may overlap
    rows.factor, rows.factor_stride = <char *>out.values, down * ops.size
    rows.layout = rpc_layout(across, 1)
    return SUCCESS


cdef void close_kernel(source_t *source) noexcept nogil:
    free(<void *>source.kernel.reductions)


cdef int open_kernel(source_t *source, rows_t *rows, bint single,
                     const kernel_t *kernel, points_t x) noexcept nogil:
    """Whatever this returns, the caller calls `close_kernel`."""
    cdef double sigma, squared = 1, limit = 1e30 if single else 1e290
    cdef Py_ssize_t i
    memset(source, 0, sizeof(source_t))
    source.kind, source.ops, source.parts = BUILTIN, current_table(single), 1
    cdef int code = open_points(rows, source.ops, x)
    if code != SUCCESS:
        return code
    if kernel == NULL or not GAUSSIAN <= kernel.family <= LINEAR:
        return BAD_ARGUMENT
    if kernel.family != LINEAR and (kernel.bandwidth == NULL or kernel.inc < 0):
        return BAD_ARGUMENT
    cdef single_t *parts = <single_t *>calloc(1, sizeof(single_t) + x.dim[0] * source.ops.size)
    if parts == NULL:
        return OUT_OF_MEMORY
    cdef void *weights = parts + 1
    cdef const char *profile = "exponential"
    cdef int metric = RPC_MANHATTAN if kernel.family == LAPLACE else RPC_SQUARED
    if kernel.family == GAUSSIAN:
        squared = 0.5
    elif MATERN12 <= kernel.family <= MATERN52:
        squared = 2 * (kernel.family - MATERN12) + 1
        profile = "matern52"
        if squared == 1:
            profile = "matern12"
        elif squared == 3:
            profile = "matern32"
    elif kernel.family != LAPLACE:
        profile, metric, parts.factor.parameters[0] = "polynomial", RPC_INNER, 1
    parts.reduction = rpc_reduction(
        metric, kernel.family == MATERN12, False, x.dim[0], NULL, weights, NULL, 0, NULL)
    parts.factor.profile, parts.factor.length = source.ops.find_profile(profile), 1
    parts.factor.stretch = parts.factor.scale = 1
    source.kernel = rpc_kernel(
        False, metric != RPC_INNER, x.dim[0], rpc_packed_size(&parts.reduction, False), 1, 1,
        &parts.reduction, &parts.factor, NULL)
    if kernel.family == POLYNOMIAL:
        if kernel.degree < 0 or not 0 <= kernel.offset < INFINITY:
            return BAD_ARGUMENT
        parts.factor.parameters[0], parts.factor.parameters[1] = kernel.degree, kernel.offset
    for i in range(x.dim[0]):
        sigma = 1 if kernel.family == LINEAR else kernel.bandwidth[i * kernel.inc]
        if not 1 / limit <= sigma <= limit:
            return BAD_ARGUMENT
        put(source.ops, weights, i, sqrt(squared) / sigma)
    return SUCCESS


cdef int column(bint single, const kernel_t *kernel, points_t x, const void *y,
                void *out) noexcept nogil:
    cdef source_t source
    cdef rows_t rows
    cdef int code = open_kernel(&source, &rows, single, kernel, x)
    if code == SUCCESS and (y == NULL or out == NULL):
        code = BAD_ARGUMENT
    if code == SUCCESS:
        source.ops.column(&source.kernel, x.values, rows.point_stride, rows.count, y, out)
        if not (source.ops.all_finite(y, x.dim[0]) and source.ops.all_finite(out, rows.count)):
            code = NONFINITE
    close_kernel(&source)
    return code


cdef int block(bint single, const kernel_t *kernel, points_t x, points_t y,
               output_t out) noexcept nogil:
    cdef source_t source
    cdef rows_t rows, landmarks
    cdef basis_t basis
    cdef int code = open_kernel(&source, &rows, single, kernel, x)
    code = code or open_points(&landmarks, source.ops, y)
    code = code or open_output(&rows, source.ops, out, landmarks.count)
    if code == SUCCESS:
        code = code_of(basis_init(&basis, &source, False))
        code = code or code_of(adopt_landmarks(&basis, &landmarks))
        code = code or code_of(sweep_rows(&basis, &rows, NULL, NULL))
        basis_free(&basis)
    close_kernel(&source)
    return code


cdef int factor(const source_t *source, rows_t *rows, const double *diagonal,
                request_t request) noexcept nogil:
    """One race with every row in its pool, which is lazy by itself, and then the sweep."""
    cdef Py_ssize_t i, n = rows.count
    cdef double trace = 0, peak = 0, left = 0
    cdef basis_t basis
    if request.rank == NULL or request.pivots == NULL or request.trace_error == NULL:
        return BAD_ARGUMENT
    cdef Py_ssize_t goal = min(request.rank[0], n)
    cdef int code = BAD_ARGUMENT if goal < 0 else check_values(request.budgets, &n, BAD_ARGUMENT)
    code = code or check_values(diagonal, &n, INDEFINITE)
    code = code or open_output(rows, source.ops, request.factor, goal)
    if code != SUCCESS:
        return code
    for i in range(n):
        trace, peak = trace + diagonal[i], max(peak, diagonal[i])
    if not within_range(peak, source.ops.size):
        return BAD_ARGUMENT

    cdef double *work = <double *>malloc(2 * n * sizeof(double))
    rows.progress = <int *>calloc(n, sizeof(int))
    code = code_of(basis_init(&basis, source, True))
    if work == NULL or rows.progress == NULL:
        code = OUT_OF_MEMORY
    if code == SUCCESS:
        basis.flush = source.kernel.bounded
        basis.source.rounding = epsilon(source.ops) * peak
        rows.diagonal, rows.diagonal_step, rows.budgets = diagonal, 1, request.budgets
        rows.due, rows.residual = work, work + n
        for i in range(n):
            rows.due[i] = rows.budgets[i] / diagonal[i] if diagonal[i] > 0 else INFINITY
        code = code_of(race_rows(&basis, rows, INFINITY, INFINITY, goal, request.pivots))
    if code == SUCCESS:
        for i in range(basis.rank):
            write_pivot_row(&basis, i, rows, request.pivots[i], NULL, NULL)
        code = code_of(sweep_rows(&basis, rows, NULL, NULL))
    if code == SUCCESS:
        for i in range(n):
            left += rows.residual[i]
        request.rank[0], request.trace_error[0] = basis.rank, left / trace if trace > 0 else 0
    basis_free(&basis)
    free(rows.progress)
    free(work)
    return code


cdef int factor_points(bint single, const kernel_t *kernel, points_t x,
                       request_t request) noexcept nogil:
    cdef source_t source
    cdef rows_t rows
    cdef const char *point
    cdef double entry[1]
    cdef double *diagonal = NULL
    cdef Py_ssize_t i
    cdef int code = open_kernel(&source, &rows, single, kernel, x)
    if code == SUCCESS:
        diagonal = <double *>malloc(rows.count * sizeof(double))
        code = OUT_OF_MEMORY if diagonal == NULL else SUCCESS
    for i in range(rows.count if code == SUCCESS else 0):
        diagonal[i], point = 1, rows.points + i * rows.point_stride
        if not source.kernel.bounded:
            source.ops.column(&source.kernel, point, 0, 1, NULL, entry)
            diagonal[i] = get(source.ops, entry, 0)
    code = code or factor(&source, &rows, diagonal, request)
    free(diagonal)
    close_kernel(&source)
    return code


cdef int factor_callback(bint single, void *entries, void *data, size_p n, const double *diagonal,
                         request_t request) noexcept nogil:
    cdef source_t source
    cdef rows_t rows
    cdef Py_ssize_t i
    if entries == NULL or n == NULL or n[0] < 1:
        return BAD_ARGUMENT
    cdef Py_ssize_t *numbers = <Py_ssize_t *>calloc(n[0], sizeof(Py_ssize_t))
    if numbers == NULL:
        return OUT_OF_MEMORY
    for i in range(n[0]):
        numbers[i] = i
    memset(&source, 0, sizeof(source))
    memset(&rows, 0, sizeof(rows))
    source.kind, source.ops, source.parts = COLUMN, current_table(single), 1
    source.function, source.data = entries, data
    rows.count, rows.points, rows.point_stride = n[0], <char *>numbers, sizeof(Py_ssize_t)
    cdef int code = factor(&source, &rows, diagonal, request)
    free(numbers)
    return code


cdef int check_weights(size_p n, const double *weights) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    cdef int code = check_values(weights, n, BAD_ARGUMENT)
    for i in range(n[0] if code == SUCCESS else 0):
        total += weights[i]
    return code or (SUCCESS if 0 < total < INFINITY else BAD_ARGUMENT)


# The exported functions of the Cython API: each packs its arguments and names its precision.

cdef int skernel_column(const kernel_t *kernel, size_p n, size_p d, const float *x, size_p ldx,
                        const float *y, float *out) noexcept nogil:
    return column(True, kernel, points_t(n, d, x, ldx), y, out)


cdef int dkernel_column(const kernel_t *kernel, size_p n, size_p d, const double *x, size_p ldx,
                        const double *y, double *out) noexcept nogil:
    return column(False, kernel, points_t(n, d, x, ldx), y, out)


cdef int skernel_block(const kernel_t *kernel, size_p m, size_p n, size_p d, const float *x,
                       size_p ldx, const float *y, size_p ldy, float *out, size_p row_stride,
                       size_p column_stride) noexcept nogil:
    return block(True, kernel, points_t(m, d, x, ldx), points_t(n, d, y, ldy),
                 output_t(out, row_stride, column_stride))


cdef int dkernel_block(const kernel_t *kernel, size_p m, size_p n, size_p d, const double *x,
                       size_p ldx, const double *y, size_p ldy, double *out, size_p row_stride,
                       size_p column_stride) noexcept nogil:
    return block(False, kernel, points_t(m, d, x, ldx), points_t(n, d, y, ldy),
                 output_t(out, row_stride, column_stride))


cdef int srpcholesky(const kernel_t *kernel, size_p n, size_p d, const float *x, size_p ldx,
                     const double *budgets, Py_ssize_t *rank, Py_ssize_t *pivots, float *f,
                     size_p row_stride, size_p column_stride, double *trace_error) noexcept nogil:
    return factor_points(True, kernel, points_t(n, d, x, ldx), request_t(
        budgets, rank, pivots, output_t(f, row_stride, column_stride), trace_error))


cdef int drpcholesky(const kernel_t *kernel, size_p n, size_p d, const double *x, size_p ldx,
                     const double *budgets, Py_ssize_t *rank, Py_ssize_t *pivots, double *f,
                     size_p row_stride, size_p column_stride, double *trace_error) noexcept nogil:
    return factor_points(False, kernel, points_t(n, d, x, ldx), request_t(
        budgets, rank, pivots, output_t(f, row_stride, column_stride), trace_error))


cdef int srpcholesky_callback(sentries_t entries, void *data, size_p n, const double *diagonal,
                              const double *budgets, Py_ssize_t *rank, Py_ssize_t *pivots,
                              float *f, size_p row_stride, size_p column_stride,
                              double *trace_error) noexcept nogil:
    return factor_callback(True, <void *>entries, data, n, diagonal, request_t(
        budgets, rank, pivots, output_t(f, row_stride, column_stride), trace_error))


cdef int drpcholesky_callback(dentries_t entries, void *data, size_p n, const double *diagonal,
                              const double *budgets, Py_ssize_t *rank, Py_ssize_t *pivots,
                              double *f, size_p row_stride, size_p column_stride,
                              double *trace_error) noexcept nogil:
    return factor_callback(False, <void *>entries, data, n, diagonal, request_t(
        budgets, rank, pivots, output_t(f, row_stride, column_stride), trace_error))


cdef int sample_cumulative(size_p n, const double *weights, const double *uniform,
                           Py_ssize_t *index) noexcept nogil:
    if uniform == NULL or index == NULL or not 0 <= uniform[0] < 1:
        return BAD_ARGUMENT
    cdef int code = check_weights(n, weights)
    if code == SUCCESS:
        index[0] = draw_cumulative(weights, n[0], uniform[0])
    return code


cdef int alias_table(size_p n, const double *weights, double *thresholds,
                     Py_ssize_t *aliases) noexcept nogil:
    if thresholds == NULL or aliases == NULL:
        return BAD_ARGUMENT
    return check_weights(n, weights) or code_of(
        build_alias(weights, n[0], thresholds, aliases))


cdef int sample_alias(size_p n, const double *thresholds, const Py_ssize_t *aliases,
                      const double *uniforms, Py_ssize_t *index) noexcept nogil:
    if n == NULL or thresholds == NULL or aliases == NULL or uniforms == NULL or index == NULL:
        return BAD_ARGUMENT
    if n[0] < 1 or not (0 <= uniforms[0] < 1 and 0 <= uniforms[1] < 1):
        return BAD_ARGUMENT
    index[0] = draw_alias(thresholds, aliases, n[0], uniforms[0], uniforms[1])
    return SUCCESS


cdef int draw_budgets(size_p n, const unsigned long long *seed, double *budgets) noexcept nogil:
    if n == NULL or seed == NULL or budgets == NULL or n[0] < 1:
        return BAD_ARGUMENT
    with gil:
        try:
            fill_budgets(draw_key(seed[0]), 0, np.asarray(<double[:n[0]]>budgets))
        except MemoryError:
            return OUT_OF_MEMORY
    return SUCCESS

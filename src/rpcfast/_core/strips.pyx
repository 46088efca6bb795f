# One step of the plain loop on a strip of rows: kernel column, correction, diagonal update.
#
# A strip stays in cache from the first of those to the last. Strips share nothing that a step
# changes, so each may have a thread of its own.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport cgemv, dgemv, sgemv, zgemv

from rpcfast._core.basis cimport asymmetry_limit, mirror_slack
from rpcfast._core.columns cimport columns_open, fill_column
from rpcfast._core.data cimport (
    BUILTIN, NOT_HERMITIAN, OK, Status, basis_t, diagonal_of, factor_of, fault, rows_t, source_t,
)
from rpcfast._core.lookahead cimport correct_ahead
from rpcfast._core.numbers cimport get, put
from rpcfast._core.simd cimport RPC_BY_DRAWS, RPC_GREEDY, rpc_survey, rpc_table
from rpcfast._core.tiles cimport check_residual, enter_flush, leave_flush

cdef enum:
    SERIAL_GEMV = 400_000  # entries


cdef void gemv_correction(const source_t *source, int rows, int rank, char *factor, int leading,
                          bint by_rows, char *x, char *column) noexcept nogil:
    """column -= F[:, :rank] x"""
    cdef char *trans = b"T" if by_rows else b"N"
    cdef int m = rank if by_rows else rows, n = rows if by_rows else rank, step = 1
    cdef float[4] single = [-1, 0, 1, 0]
    cdef double[4] twice = [-1, 0, 1, 0]
    if source.parts == 1 and source.ops.size == 4:
        sgemv(trans, &m, &n, single, <float *>factor, &leading, <float *>x, &step, single + 2,
              <float *>column, &step)
    elif source.parts == 1:
        dgemv(trans, &m, &n, twice, <double *>factor, &leading, <double *>x, &step, twice + 2,
              <double *>column, &step)
    elif source.ops.size == 4:
        cgemv(trans, &m, &n, <float complex *>single, <float complex *>factor, &leading,
              <float complex *>x, &step, <float complex *>(single + 2),
              <float complex *>column, &step)
    else:
        zgemv(trans, &m, &n, <double complex *>twice, <double complex *>factor, &leading,
              <double complex *>x, &step, <double complex *>(twice + 2),
              <double complex *>column, &step)


cdef Py_ssize_t gemv_height(const basis_t *basis, const rows_t *rows) noexcept nogil:
    """The rows that one gemv takes.

    After a large call, the threads of BLAS spin, and hold up those that compute the next column.
    So while that column is most of the work, F goes in pieces that BLAS keeps on one thread.
    """
    cdef bint threaded_column = basis.source.kind == BUILTIN and rows.points == NULL
    if threaded_column and 2 * basis.rank < basis.source.kernel.depth:
        return SERIAL_GEMV // (basis.rank + 1) + 1
    return rows.count


cdef void correct_by_blas(const basis_t *basis, const rows_t *rows, const char *entries, char *x,
                          char *column) noexcept nogil:
    """column = entries - F[:, :rank] x"""
    cdef const source_t *source = &basis.source
    cdef Py_ssize_t item = source.parts * source.ops.size
    cdef Py_ssize_t start = 0, height = gemv_height(basis, rows)
    cdef bint by_rows = rows.factor_stride != item
    memcpy(column, entries, rows.count * item)
    while basis.rank > 0 and start < rows.count:
        gemv_correction(
            source, <int>min(height, rows.count - start), <int>basis.rank, factor_of(rows, start),
            <int>(rows.factor_stride // item if by_rows else rows.layout.stride // source.parts),
            by_rows, x, column + start * item)
        start += height


cdef Status clear_pivot_rows(strip_t *strip, const step_t *step, char *column) noexcept nogil:
    """These rows are L, and known exactly. In the earlier pivots' rows, the corrected column holds
    A[r, s] - conj(A[s, r])."""
    cdef const basis_t *basis = step.basis
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t i, row, part, parts = basis.source.parts
    cdef Py_ssize_t pivot = step.pivots[basis.rank] - strip.first
    cdef double value, tolerance = asymmetry_limit(ops.size) * sqrt(diagonal_of(&strip.rows, pivot))
    cdef double slack = mirror_slack(ops.size) * basis.source.rounding + basis.source.asymmetry
    cdef bint checked = step.checked and basis.source.kind != BUILTIN
    for i in range(basis.rank + 1):
        row = step.pivots[i] - strip.first
        for part in range(parts if 0 <= row < strip.rows.count else 0):
            value = get(ops, column, row * parts + part)
            if checked and i < basis.rank and fabs(value) > tolerance * basis.norms[i] + slack:
                return fault(&strip.rows, NOT_HERMITIAN, pivot, value)
            put(ops, column, row * parts + part, 0)
    return OK


cdef Py_ssize_t largest(const rpc_table *ops, const rpc_survey *survey) noexcept nogil:
    """The greedy pivot, as the race finds it: the earliest due time, and then the least budget."""
    cdef double due = 1 / survey.best, near = survey.best * (1 - 4 * DBL_EPSILON)
    cdef const double *merits = survey.merits
    cdef double least = INFINITY
    cdef Py_ssize_t best = -1, count = survey.count
    cdef Py_ssize_t i = ops.first_at_least(merits, 0, count, near)
    if fabs(due) == INFINITY:  # a weight may be -0.0
        return -1
    while i < count:
        while i < count and merits[i] >= near:
            if survey.budgets[i] < least and 1 / merits[i] == due:
                best = i
                least = survey.budgets[i]
            i += 1
        i = ops.first_at_least(merits, i, count, near)
    return best


cdef void survey_strip(strip_t *strip, const rpc_table *ops) noexcept nogil:
    ops.survey(&strip.survey)
    if strip.survey.rule == RPC_GREEDY:
        strip.leader = largest(ops, &strip.survey)


cdef void strip_cut(strip_t *strip, const rows_t *rows, const rpc_survey *survey, Py_ssize_t first,
                    Py_ssize_t count) noexcept nogil:
    """`rows` and `survey` are those of the whole."""
    strip.first = first
    strip.rows = rows[0]
    strip.rows.count = count
    strip.rows.diagonal += first * rows.diagonal_step
    strip.rows.residual += first
    strip.rows.factor += first * rows.factor_stride
    if rows.points != NULL:
        strip.rows.points += first * rows.point_stride
    if rows.weights != NULL:
        strip.rows.weights += first
    strip.survey = survey[0]
    strip.survey.count = count
    strip.survey.diagonal = strip.rows.diagonal
    strip.survey.diagonal_step = rows.diagonal_step
    strip.survey.weights = strip.rows.weights
    strip.survey.residual = strip.rows.residual
    strip.survey.budgets += first
    strip.survey.merits += first


cdef void strip_open(strip_t *strip, const step_t *step) noexcept nogil:
    """Before the first step."""
    survey_strip(strip, step.basis.source.ops)
    columns_open(&strip.columns, step.basis, &strip.rows, strip.survey.rule != RPC_BY_DRAWS)


cdef Status strip_eliminate(strip_t *strip, const step_t *step) noexcept nogil:
    """Write the strip's part of the next column of F, and survey what is left."""
    cdef const basis_t *basis = step.basis
    cdef const rpc_table *ops = basis.source.ops
    cdef rows_t *rows = &strip.rows
    cdef Py_ssize_t i, part, parts = basis.source.parts, pivot = step.pivots[basis.rank]
    cdef char *target = rows.factor + basis.rank * rows.layout.stride * ops.size
    cdef char *column = target if step.column == NULL else step.column
    cdef bint has_pivot = 0 <= pivot - strip.first < rows.count
    cdef Status status = fill_column(&strip.columns, basis, rows, pivot, step.landmark)
    if status != OK:
        return status

    cdef unsigned long mode = enter_flush(basis)
    if step.by_blas:
        correct_by_blas(basis, rows, strip.columns.entries, step.x, column)
    else:
        correct_ahead(&step.ahead, basis, rows, strip.first, strip.columns.entries, step.x, column)
    status = clear_pivot_rows(strip, step, column)
    if has_pivot:
        rows.residual[pivot - strip.first] = 0
    strip.survey.column = column
    strip.survey.scale = 1 / step.root
    strip.survey.wait = step.wait
    survey_strip(strip, ops)
    leave_flush(basis, mode)

    if has_pivot:
        put(ops, column, (pivot - strip.first) * parts, step.root)
    for part in range(parts if column != target else 0):
        for i in range(rows.count):
            put(ops, target + i * rows.factor_stride, part, get(ops, column, i * parts + part))
    return status


cdef Status strip_check(strip_t *strip, const step_t *step) noexcept nogil:
    """Residuals that a survey left negative become 0, if rounding can explain them."""
    cdef rows_t *rows = &strip.rows
    cdef Py_ssize_t i
    cdef Status status = OK
    for i in range(rows.count if strip.survey.doubtful else 0):
        if not rows.residual[i] >= 0:
            if step.checked:
                status = check_residual(step.basis, rows, i, rows.residual[i], step.basis.rank,
                                        factor_of(rows, i), rows.layout)
            if status != OK:
                return status
            rows.residual[i] = 0
    return OK

# The plain loop, the paper's first algorithm: sample, kernel column, gemv, diagonal update.

from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport cgemv, dgemv, sgemv, zgemv

from rpcfast._core.basis cimport append_lower, asymmetry_limit, mirror_slack, reserve
from rpcfast._core.data cimport (
    BUILTIN, CALLBACK_FAILED, NOT_FINITE, NOT_HERMITIAN, NO_MEMORY, OK, PYTHON, Status,
    basis_t, diagonal_of, factor_of, fault, floor_of, point_of, rows_t, source_t,
)
from rpcfast._core.dispatch cimport current_table
from rpcfast._core.entries cimport foreign_entries
from rpcfast._core.numbers cimport get, put
from rpcfast._core.objects cimport Basis
from rpcfast._core.rows cimport Rows, Source, WORK_BETWEEN_SIGNALS, check_signals
from rpcfast._core.sampling cimport draw_cumulative
from rpcfast._core.simd cimport RPC_MAX_WIDTH, rpc_column_offset, rpc_table
from rpcfast._core.tiles cimport check_residual, enter_flush, leave_flush
from rpcfast._core.views cimport aligned, doubles, indices, view_of, view_t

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


cdef Status python_column(rows_t *rows, Py_ssize_t pivot, char *out) noexcept with gil:
    cdef view_t view
    try:
        column = aligned((<Rows>rows.owner).callback(pivot))
        view = view_of(column)
    except BaseException as error:
        (<Rows>rows.owner).error = error
        return CALLBACK_FAILED
    memcpy(out, view.data, view.rows * view.item)
    return OK


cdef Status native_column(const basis_t *basis, rows_t *rows, const void *landmark,
                          char *out) noexcept nogil:
    cdef const source_t *source = &basis.source
    cdef Py_ssize_t positions[RPC_MAX_WIDTH]
    cdef const void *points[RPC_MAX_WIDTH]
    cdef Py_ssize_t i, count, start = 0
    cdef Status status = OK
    cdef unsigned long mode
    if source.kind == BUILTIN:
        mode = enter_flush(basis)
        source.ops.column(&source.kernel, rows.points, rows.point_stride, rows.count, landmark, out)
        leave_flush(basis, mode)
        if landmark == NULL or source.kernel.bounded or source.ops.all_finite(out, rows.count):
            return OK
        while isfinite(get(source.ops, out, start)):
            start += 1
        return fault(rows, NOT_FINITE, start, get(source.ops, out, start))
    while status == OK and start < rows.count:
        count = min(rows.count - start, <Py_ssize_t>RPC_MAX_WIDTH)
        for i in range(count):
            positions[i], points[i] = start + i, point_of(rows, start + i)
        status = foreign_entries(source, rows, positions, points, count, landmark,
                                 out + start * source.parts * source.ops.size, source.parts, 1)
        start += count
    return status


cdef Status plain_step(basis_t *basis, rows_t *rows, const Py_ssize_t *pivots, char *column,
                       char *x, bint checked) noexcept nogil:
    """Eliminate `pivots[basis.rank]`. `column` and `x` are work space."""
    cdef const rpc_table *ops = basis.source.ops
    cdef int parts = basis.source.parts
    cdef Py_ssize_t i, part, rank = basis.rank, pivot = pivots[rank], item = parts * ops.size
    cdef const char *f = factor_of(rows, pivot)
    cdef double value, root = sqrt(rows.residual[pivot])
    cdef bint by_rows = rows.factor_stride != item
    cdef char *target = rows.factor + rank * rows.layout.stride * ops.size
    cdef Status status
    if not by_rows:
        column = target
    if basis.source.kind == PYTHON or rows.points == NULL:
        status = python_column(rows, pivot, column)
    else:
        status = native_column(basis, rows, point_of(rows, pivot), column)
    if status != OK:
        return status
    rows.evaluated += rows.count

    for i in range(rank * parts):  # x = conj(F[s, :])
        value = get(ops, f, rpc_column_offset(rows.layout, i))
        put(ops, x, i, -value if i % parts else value)
    cdef unsigned long mode = enter_flush(basis)
    cdef Py_ssize_t start = 0, height = gemv_height(basis, rows)
    while rank > 0 and start < rows.count:
        gemv_correction(
            &basis.source, <int>min(height, rows.count - start), <int>rank, factor_of(rows, start),
            <int>(rows.factor_stride // item if by_rows else rows.layout.stride // parts),
            by_rows, x, column + start * item)
        start += height
    # In the earlier pivots' rows, the column is now A[r, s] - conj(A[s, r]).
    cdef double tolerance = asymmetry_limit(ops.size) * sqrt(diagonal_of(rows, pivot))
    cdef double slack = mirror_slack(ops.size) * basis.source.rounding
    for i in range(rank * parts if checked and basis.source.kind != BUILTIN else 0):
        value = get(ops, column, pivots[i // parts] * parts + i % parts)
        if fabs(value) > tolerance * basis.norms[i // parts] + slack:
            status = fault(rows, NOT_HERMITIAN, pivot, value)
    for i in range(rank + 1):  # the pivots' rows are known exactly: they are L
        memset(column + pivots[i] * item, 0, item)
    ops.eliminate(column, rows.count, parts, 1 / root, rows.residual)
    leave_flush(basis, mode)
    put(ops, column, pivot * parts, root)
    rows.residual[pivot] = 0
    for part in range(parts if by_rows else 0):
        for i in range(rows.count):
            put(ops, target + i * rows.factor_stride, part, get(ops, column, i * parts + part))

    append_lower(basis, f, rows.layout, root)
    basis.rank += 1
    return status


cdef Py_ssize_t first_to_run_out(double *budgets, const double *rates,
                                 Py_ssize_t count) noexcept nogil:
    """One step of the race of clocks; -1 if no row is due at any finite time."""
    cdef Py_ssize_t i, first = -1
    cdef double wait = INFINITY
    for i in range(count):
        if rates[i] > 0 and budgets[i] / rates[i] < wait:
            first, wait = i, budgets[i] / rates[i]
    for i in range(count):
        budgets[i] -= wait * rates[i]
    return first


cdef Status survey(const basis_t *basis, rows_t *rows, bint checked, double *weights,
                   double *trace, double *peak, double *heaviest) noexcept nogil:
    """The residual diagonal's sum and maximum, and its unretired entries as weights."""
    cdef double residual, weight, total = 0, largest = 0, top = 0
    cdef Py_ssize_t i
    cdef Status status
    for i in range(rows.count):
        residual = weight = rows.residual[i]
        if not residual > floor_of(&basis.source, rows.diagonal[i * rows.diagonal_step]):
            weight = 0
            if not residual > 0:
                if checked:
                    status = check_residual(basis, rows, i, residual, basis.rank,
                                            factor_of(rows, i), rows.layout)
                    if status != OK:
                        return status
                residual = rows.residual[i] = 0
        weights[i] = weight
        total += residual
        largest, top = max(largest, residual), max(top, weight)
    trace[0], peak[0], heaviest[0] = total, largest, top
    return OK


def plain_loop(Basis basis, Rows rows, draws, winners, curves, Py_ssize_t goal, double beta,
               bint clocks, double trace_goal, double peak_goal):
    """Add pivots, drawn in proportion to residual ** beta, until a goal is met or none is left.

    `draws` is a uniform for each pivot or, with `clocks`, a budget for each row. F has one
    contiguous axis, and `rows.residual` is current. `curves[:, i]` receives the residual's sum
    and maximum after i pivots. Where `rows` has no points, its callback takes a pivot and returns
    that column of A. The basis receives L, but no landmarks.
    """
    cdef basis_t *b = &basis.native
    cdef rows_t *r = &rows.native
    cdef double *variates = doubles(draws)
    cdef double *traces = doubles(curves[0])
    cdef double *peaks = doubles(curves[1])
    cdef Py_ssize_t *pivots = indices(winners)
    cdef Py_ssize_t i, work = 0, item = b.source.parts * b.source.ops.size
    cdef double heaviest
    # With beta < 1, tiny pivots spoil the residuals; the caller factors the set afresh.
    cdef bint checked = beta >= 1
    cdef Status status = reserve(b, goal)
    cdef double *weights = <double *>malloc(r.count * sizeof(double))
    cdef char *column = <char *>malloc((r.count + goal) * item)
    if weights == NULL or column == NULL:
        status = NO_MEMORY
    with nogil:
        while status == OK:
            status = survey(b, r, checked, weights, traces + b.rank, peaks + b.rank, &heaviest)
            if (status != OK or b.rank == goal or heaviest == 0
                    or traces[b.rank] <= trace_goal or peaks[b.rank] <= peak_goal):
                break
            for i in range(r.count if beta != 1 else 0):
                weights[i] = pow(weights[i] / heaviest, beta)  # at most 1: no overflow
            if clocks:
                pivots[b.rank] = first_to_run_out(variates, weights, r.count)
            else:
                pivots[b.rank] = draw_cumulative(weights, r.count, variates[b.rank])
            if pivots[b.rank] < 0:
                break
            status = plain_step(b, r, pivots, column, column + r.count * item, checked)
            work += r.count * (b.rank + b.source.kernel.depth + 8)
            if status == OK and work > WORK_BETWEEN_SIGNALS:
                status, work = check_signals(r), 0
    free(weights)
    free(column)
    rows.finish(status)


def kernel_column(Source source, Rows rows, Rows landmark, out):
    """Entries of `rows` with one point, from a source that needs no callback. For a
    micro-kernel and no point, the entry of each row with itself."""
    cdef basis_t basis
    cdef const char *point = NULL
    if landmark is not None:
        point = landmark.native.points
    cdef char *column = view_of(out).data
    cdef Status status
    basis.source = source.native
    basis.flush = False
    with nogil:
        status = native_column(&basis, &rows.native, point, column)
    rows.finish(status)


def eliminate(column, double scale, residual):
    """The plain loop's diagonal update alone, on a real column."""
    cdef view_t view = view_of(column)
    current_table(view.item == 4).eliminate(view.data, view.rows, 1, scale, doubles(residual))

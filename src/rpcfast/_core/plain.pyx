# The plain loop, the paper's first algorithm: sample, kernel column, gemv, diagonal update.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, pow, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport cgemv, dgemv, sgemv, zgemv

from rpcfast._core.basis cimport append_lower, asymmetry_limit, mirror_slack, reserve
from rpcfast._core.columns cimport columns_close, columns_open, columns_t, fill_column
from rpcfast._core.data cimport (
    BUILTIN, NOT_HERMITIAN, NO_MEMORY, OK, Status, TIED, basis_t, diagonal_of, factor_of, fault,
    floor_share, rows_t, source_t,
)
from rpcfast._core.dispatch cimport current_table
from rpcfast._core.lookahead cimport correct_ahead, lookahead_close, lookahead_open, lookahead_t
from rpcfast._core.numbers cimport allocate_aligned, free_aligned, get, put
from rpcfast._core.objects cimport Basis
from rpcfast._core.rows cimport Rows, WORK_BETWEEN_SIGNALS, check_signals
from rpcfast._core.sampling cimport draw_cumulative
from rpcfast._core.simd cimport (
    RPC_BY_CLOCKS, RPC_BY_DRAWS, RPC_GREEDY, rpc_column_offset, rpc_survey, rpc_table,
)
from rpcfast._core.tiles cimport check_residual, enter_flush, leave_flush
from rpcfast._core.views cimport doubles, indices, view_of, view_t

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


cdef Status clear_pivot_rows(const basis_t *basis, rows_t *rows, const Py_ssize_t *pivots,
                             char *column, bint checked) noexcept nogil:
    """These rows are L, and known exactly. In the earlier pivots' rows, the corrected column holds
    A[r, s] - conj(A[s, r])."""
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t i, part, parts = basis.source.parts, pivot = pivots[basis.rank]
    cdef double value, tolerance = asymmetry_limit(ops.size) * sqrt(diagonal_of(rows, pivot))
    cdef double slack = mirror_slack(ops.size) * basis.source.rounding + basis.source.asymmetry
    for i in range(basis.rank if checked and basis.source.kind != BUILTIN else 0):
        for part in range(parts):
            value = get(ops, column, pivots[i] * parts + part)
            if fabs(value) > tolerance * basis.norms[i] + slack:
                return fault(rows, NOT_HERMITIAN, pivot, value)
    for part in range(parts):
        for i in range(basis.rank + 1):
            put(ops, column, pivots[i] * parts + part, 0)
    return OK


cdef Status plain_step(basis_t *basis, rows_t *rows, columns_t *columns, lookahead_t *ahead,
                       rpc_survey *survey, const Py_ssize_t *pivots, char *column,
                       bint checked) noexcept nogil:
    """Eliminate `pivots[basis.rank]`, and survey what is left. `column` is work space, for a column
    and a row of F."""
    cdef const rpc_table *ops = basis.source.ops
    cdef int parts = basis.source.parts
    cdef Py_ssize_t i, part, rank = basis.rank, pivot = pivots[rank], item = parts * ops.size
    cdef const char *f = factor_of(rows, pivot)
    cdef double value, root = sqrt(rows.residual[pivot])
    cdef bint by_rows = rows.factor_stride != item
    cdef char *target = rows.factor + rank * rows.layout.stride * ops.size
    cdef char *x = column + rows.count * item
    if not by_rows:
        column = target
    cdef Status status = fill_column(columns, basis, rows, pivot)
    if status != OK:
        return status
    rows.evaluated += rows.count

    for i in range(rank * parts):  # x = conj(F[s, :])
        value = get(ops, f, rpc_column_offset(rows.layout, i))
        put(ops, x, i, -value if i & (parts - 1) else value)
    cdef unsigned long mode = enter_flush(basis)
    if survey.rule == RPC_BY_DRAWS or parts == 2 or by_rows:
        correct_by_blas(basis, rows, columns.entries, x, column)
    else:  # a race must round as its tiles would, which BLAS does not
        correct_ahead(ahead, basis, rows, survey, pivot, columns.entries, x, column)
    status = clear_pivot_rows(basis, rows, pivots, column, checked)
    rows.residual[pivot] = 0
    survey.column = column
    survey.scale = 1 / root
    ops.survey(survey)
    leave_flush(basis, mode)
    put(ops, column, pivot * parts, root)
    for part in range(parts if by_rows else 0):
        for i in range(rows.count):
            put(ops, target + i * rows.factor_stride, part, get(ops, column, i * parts + part))

    append_lower(basis, f, rows.layout, root)
    basis.rank += 1
    return status


cdef Status check_negative(const basis_t *basis, rows_t *rows, bint checked) noexcept nogil:
    """Residuals that a survey left negative become 0, if rounding can explain them."""
    cdef Py_ssize_t i
    cdef Status status = OK
    for i in range(rows.count):
        if not rows.residual[i] >= 0:
            if checked:
                status = check_residual(basis, rows, i, rows.residual[i], basis.rank,
                                        factor_of(rows, i), rows.layout)
            if status != OK:
                return status
            rows.residual[i] = 0
    return OK


cdef Py_ssize_t largest(const rpc_table *ops, const rpc_survey *survey,
                        const double *budgets) noexcept nogil:
    """The greedy pivot, as the race finds it: the earliest due time, and then the least budget."""
    cdef double due = 1 / survey.best, near = survey.best * (1 - 4 * DBL_EPSILON)
    cdef const double *merits = survey.merits
    cdef double least = INFINITY
    cdef Py_ssize_t best = -1, count = survey.count
    cdef Py_ssize_t i = ops.first_at_least(merits, 0, count, near)
    if due == INFINITY:
        return -1
    while i < count:
        while i < count and merits[i] >= near:
            if budgets[i] < least and 1 / merits[i] == due:
                best = i
                least = budgets[i]
            i += 1
        i = ops.first_at_least(merits, i, count, near)
    return best


cdef bint is_close_call(const rpc_table *ops, const rpc_survey *survey,
                        double scale) noexcept nogil:
    """Whether rounding on that scale could have made another row the greedy pivot. Far below the
    scale it always could, and no pivots are promised there."""
    cdef double near = survey.best - 128 * DBL_EPSILON * scale
    if survey.best < 1e-8 * scale:
        return False
    cdef Py_ssize_t first = ops.first_at_least(survey.merits, 0, survey.count, near)
    return ops.first_at_least(survey.merits, first + 1, survey.count, near) < survey.count


cdef Py_ssize_t choose(const rpc_table *ops, rpc_survey *survey, const double *variates,
                       Py_ssize_t rank, double beta) noexcept nogil:
    """The next pivot; -1 if there is none."""
    cdef Py_ssize_t i
    if survey.rule == RPC_BY_CLOCKS:
        survey.wait = -survey.best
        if survey.wait == INFINITY:
            return -1
        return ops.first_at_least(survey.merits, 0, survey.count, survey.best)
    if survey.best == 0:
        return -1
    if survey.rule == RPC_GREEDY:
        return largest(ops, survey, variates)
    if beta != 1:
        for i in range(survey.count):
            survey.merits[i] = pow(survey.merits[i] / survey.best, beta)  # at most 1: no overflow
    return draw_cumulative(survey.merits, survey.count, variates[rank])


def plain_loop(Basis basis, Rows rows, draws, winners, curves, Py_ssize_t goal, double beta,
               bint clocks, double trace_goal, double peak_goal, double tie_scale=0):
    """Add pivots, drawn in proportion to residual ** beta, until a goal is met or none is left.

    `draws` is a uniform for each pivot or, with `clocks`, a budget for each row; for a greedy basis
    those only break ties. F has one contiguous axis, and `rows.residual` is current. `curves[:, i]`
    receives the residual's weighted sum and its maximum after i pivots. Where `rows` has no points,
    its callback takes a pivot and returns that column of A. The basis receives L, but no landmarks.
    With a `tie_scale`, the largest weighted diagonal entry, greedy refuses a tie with a `Fault`.
    Returns the rank.
    """
    cdef basis_t *b = &basis.native
    cdef rows_t *r = &rows.native
    cdef const rpc_table *ops = b.source.ops
    cdef double *variates = doubles(draws)
    cdef view_t both = view_of(curves)
    cdef double *traces = <double *>both.data
    cdef double *peaks = <double *>(both.data + both.row_stride)
    cdef Py_ssize_t *pivots = indices(winners)
    cdef Py_ssize_t work = 0, item = b.source.parts * ops.size
    # With beta < 1, tiny pivots spoil the residuals; the caller factors the set afresh.
    cdef bint checked = beta >= 1
    cdef columns_t columns
    cdef lookahead_t ahead
    cdef rpc_survey survey
    memset(&survey, 0, sizeof(survey))
    survey.rule = RPC_BY_DRAWS
    if clocks:
        survey.rule = RPC_GREEDY if b.greedy else RPC_BY_CLOCKS
    survey.parts = b.source.parts
    survey.count = r.count
    survey.diagonal = r.diagonal
    survey.diagonal_step = r.diagonal_step
    survey.weights = r.weights
    survey.floor_share = floor_share(&b.source)
    survey.least_floor = b.source.absolute_noise
    survey.residual = r.residual
    survey.budgets = variates
    survey.merits = <double *>allocate_aligned(r.count * sizeof(double))
    cdef char *column = <char *>malloc((r.count + goal) * item)
    cdef Status status
    with nogil:
        status = columns_open(&columns, b, r, clocks)
        if lookahead_open(&ahead, b, r, goal if clocks else 0) != OK:
            status = NO_MEMORY
        if survey.merits == NULL or column == NULL:
            status = NO_MEMORY
        if status == OK:
            status = reserve(b, goal)
            ops.survey(&survey)
        while status == OK:
            traces[b.rank] = survey.trace
            peaks[b.rank] = survey.peak
            if survey.doubtful:
                status = check_negative(b, r, checked)
            if (status != OK or b.rank == goal
                    or survey.trace <= trace_goal or survey.peak <= peak_goal):
                break
            pivots[b.rank] = choose(ops, &survey, variates, b.rank, beta)
            if pivots[b.rank] < 0:
                break
            if tie_scale > 0 and is_close_call(ops, &survey, tie_scale):
                status = fault(r, TIED, pivots[b.rank], survey.best)
                break
            status = plain_step(b, r, &columns, &ahead, &survey, pivots, column, checked)
            work += r.count * (b.rank + b.source.kernel.depth + 8)
            if status == OK and work > WORK_BETWEEN_SIGNALS:
                status = check_signals(r)
                work = 0
        columns_close(&columns)
        lookahead_close(&ahead)
    free_aligned(<char *>survey.merits)
    free(column)
    rows.finish(status)
    return b.rank


def eliminate(column, double scale, residual, diagonal, merits):
    """The plain loop's diagonal update and survey alone, on a real column. Returns the trace."""
    cdef view_t view = view_of(column)
    cdef rpc_survey survey
    memset(&survey, 0, sizeof(survey))
    survey.rule = RPC_BY_DRAWS
    survey.parts = 1
    survey.column = view.data
    survey.scale = scale
    survey.count = view.rows
    survey.diagonal = doubles(diagonal)
    survey.diagonal_step = 1
    survey.residual = doubles(residual)
    survey.merits = doubles(merits)
    current_table(view.item == 4).survey(&survey)
    return survey.trace

# The plain loop on many small matrices of one shape, with no Python between them.

from libc.math cimport INFINITY

from rpcfast._core.basis cimport within_range
from rpcfast._core.data cimport ARRAY, CALLBACK_FAILED, OK, Status, basis_t, rows_t
from rpcfast._core.numbers cimport epsilon
from rpcfast._core.plain cimport PlainLoop
from rpcfast._core.simd cimport rpc_summary
from rpcfast._core.views cimport doubles, indices, view_of, view_t


cdef inline char *row_at(view_t view, Py_ssize_t row) noexcept nogil:
    return view.data + row * view.row_stride


def factor_stack(PlainLoop loop, data, diagonals, weights, budgets, double rtol, double flush_from,
                 curves, factors, residuals, pivots, ranks, errors):
    """`loop` was made for the first member, with clocks. Each array has a row for each member,
    which for `data` and `factors` is where that member begins. `weights` may be None.

    A member is passed over if its rank comes as -1, and gets that rank if anything is amiss with
    it. `rtol` is negative for none. Denormals are flushed if a diagonal is above `flush_from`.
    """
    cdef basis_t *basis = loop.basis
    cdef rows_t *rows = &loop.rows.native
    cdef view_t given = view_of(data)
    cdef view_t diagonal = view_of(diagonals)
    cdef view_t weight = view_of(diagonals if weights is None else weights)
    cdef view_t budget = view_of(budgets)
    cdef view_t factor = view_of(factors)
    cdef view_t residual = view_of(residuals)
    cdef view_t pivot = view_of(pivots)
    cdef double *traces = doubles(curves[0])
    cdef double *peaks = doubles(curves[1])
    cdef Py_ssize_t *rank = indices(ranks)
    cdef double *error = doubles(errors)
    cdef Py_ssize_t member, i
    cdef rpc_summary summary
    cdef double goal
    cdef Status status = OK
    with nogil:
        for member in range(given.rows):
            if rank[member] < 0:
                continue
            rank[member] = -1
            rows.diagonal = <double *>row_at(diagonal, member)
            if rows.weights != NULL:
                rows.weights = <double *>row_at(weight, member)
            summary = basis.source.ops.summarise(rows.diagonal, 1, rows.weights, 1, rows.count)
            if not (summary.lowest >= 0 and within_range(summary.peak, basis.source.ops.size)):
                continue
            if basis.source.kind == ARRAY:
                basis.source.array = row_at(given, member)
                basis.source.rounding = epsilon(basis.source.ops) * summary.peak
            else:
                rows.points = row_at(given, member)
            rows.factor = row_at(factor, member)
            rows.residual = <double *>row_at(residual, member)
            for i in range(rows.count):
                rows.residual[i] = rows.diagonal[i]
            loop.pivots = <Py_ssize_t *>row_at(pivot, member)
            loop.step.pivots = loop.pivots
            basis.rank = 0
            basis.least_pivot = INFINITY
            basis.centred = False
            basis.flush = summary.least > flush_from
            loop.begin(<double *>row_at(budget, member))
            goal = -INFINITY if rtol < 0 else rtol * summary.trace * (1 - 1e-15)
            status = loop.advance(traces, peaks, INFINITY if rtol >= 1 else goal, -INFINITY)
            if status == CALLBACK_FAILED:
                break
            if status == OK:
                rank[member] = basis.rank
                error[member] = traces[basis.rank] / summary.trace if summary.trace else 0
    if status == CALLBACK_FAILED:
        loop.rows.finish(status)

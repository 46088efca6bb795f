# The Python face of sources and rows.

from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer

from rpcfast._core.data cimport (
    ARRAY, BUILTIN, CALLBACK_FAILED, NOT_HERMITIAN, NOT_PSD, NO_MEMORY, OK, PAIR, PYTHON, Status,
    rows_t,
)
from rpcfast._core.dispatch cimport current_table
from rpcfast._core.simd cimport (
    RPC_GAUSSIAN, RPC_LAPLACE, RPC_MATERN12, RPC_MATERN32, RPC_MATERN52, RPC_POLYNOMIAL, rpc_kernel,
    rpc_layout,
)
from rpcfast._core.views cimport address_of, aligned, doubles, indices, view_of, view_t

FAMILIES = {
    "gaussian": RPC_GAUSSIAN, "laplace": RPC_LAPLACE, "matern0.5": RPC_MATERN12,
    "matern1.5": RPC_MATERN32, "matern2.5": RPC_MATERN52, "polynomial": RPC_POLYNOMIAL,
}


class Fault(Exception):
    """A bad value met in a loop. The arguments are its kind, its row and the value; then, for a
    negative residual, the relative noise that would explain it, and the row's diagonal entry."""


cdef class Source:
    """Where entries come from. As constructed, that is the callback of each `Rows`."""

    def __init__(self, int real_size, int parts, double noise=0, double typical=0):
        self.native.kind = PYTHON
        self.native.ops = current_table(real_size == 4)
        self.native.parts = parts
        self.native.noise, self.native.typical = noise, typical

    def builtin(self, int family, weights, int degree, double offset):
        weights = aligned(weights)
        self.native.kind = BUILTIN
        self.native.kernel = rpc_kernel(family, degree, offset, len(weights),
                                        address_of(weights, self.native.ops.size), NULL)
        self.keep = weights
        return self

    def pair(self, capsule, Py_ssize_t dim):
        self.native.kind = PAIR
        self.native.kernel.dim = dim
        self.native.function = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.native.data = PyCapsule_GetContext(capsule)
        self.keep = capsule
        return self

    def array(self, array):
        array = aligned(array)
        cdef view_t view = view_of(array)
        self.native.kind = ARRAY
        self.native.array = view.data
        self.native.row_stride, self.native.column_stride = view.row_stride, view.column_stride
        self.keep = array
        return self


cdef class Rows:
    """The rows of one call; `rows_t` describes the arguments.

    `callback(positions, first, last)` returns, as a C-ordered array, the entries of the rows at
    `positions` (the bytes of an intp array) with pivots `first` to `last`.
    """

    def __init__(self, Py_ssize_t count, points=None, *, index=None, bint gathered=False,
                 diagonal=None, weights=None, budgets=None, due=None, residual=None,
                 factor=None, int parts=1, progress=None, callback=None):
        cdef rows_t *rows = &self.native
        cdef view_t view
        points, index = aligned(points), aligned(index)
        diagonal, weights, budgets = aligned(diagonal), aligned(weights), aligned(budgets)
        self.keep = (index, diagonal, weights, budgets, due, residual, factor, progress)
        self.points, self.callback = points, callback
        rows.owner = <void *>self
        rows.count = count
        rows.index = indices(index)
        rows.budgets = doubles(budgets)
        rows.due = doubles(due)
        rows.residual = doubles(residual)
        rows.progress = <int *>address_of(progress, sizeof(int))
        if points is not None:
            view = view_of(points)
            rows.points, rows.point_stride = view.data, view.row_stride
            rows.points_by_position = gathered
        if diagonal is not None:
            view = view_of(diagonal)
            rows.diagonal, rows.diagonal_step = <double *>view.data, view.row_stride // 8
        if weights is not None:
            view = view_of(weights)
            rows.weights, rows.weight_step = <double *>view.data, view.row_stride // 8
        if factor is not None:
            view = view_of(factor)
            rows.factor, rows.factor_stride = view.data, view.row_stride
            rows.layout = rpc_layout(view.column_stride * parts // view.item, parts)

    @property
    def evaluated(self):
        return self.native.evaluated

    cdef int finish(self, Status status) except -1:
        if status == NO_MEMORY:
            raise MemoryError("out of memory for the work space of a factorization")
        if status == CALLBACK_FAILED:
            try:
                raise self.error
            finally:
                self.error = None
        if status != OK:
            kind = {NOT_PSD: "indefinite", NOT_HERMITIAN: "asymmetric"}.get(status, "nonfinite")
            raise Fault(kind, self.native.fault_row, self.native.fault_value,
                        self.native.fault_noise, self.native.fault_diagonal)
        return 0


cdef Status check_signals(rows_t *rows) noexcept with gil:
    try:
        PyErr_CheckSignals()
    except BaseException as error:
        (<Rows>rows.owner).error = error
        return CALLBACK_FAILED
    return OK

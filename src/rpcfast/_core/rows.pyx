# The Python face of sources and rows.

from cpython.buffer cimport PyObject_CheckBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdlib cimport calloc, free

from rpcfast._core.data cimport (
    ARRAY, BUILTIN, CALLBACK_FAILED, FETCHED, NOT_HERMITIAN, NOT_PSD, NO_MEMORY, OK, PAIR, PYTHON,
    Status, TRIANGLE, rows_t,
)
from rpcfast._core.dispatch cimport current_table
from rpcfast._core.simd cimport (
    rpc_factor, rpc_find_metric, rpc_kernel, rpc_layout, rpc_packed_size, rpc_reduction,
    rpc_sparse_point, rpc_table,
)
from rpcfast._core.views cimport address_of, aligned, doubles, indices, view_of, view_t


class Fault(Exception):
    """A bad value met in a loop. The arguments are its kind, its row and the value; then, for a
    negative residual, the relative and the absolute noise that would explain it, and the row's
    diagonal entry."""


cdef class Source:
    """Where entries come from. As constructed, that is the callback of each `Rows`."""

    def __init__(self, int real_size, int parts, double relative_noise=0,
                 double absolute_noise=0, double rounding=0, double asymmetry=0):
        self.native.kind = PYTHON
        self.native.ops = current_table(real_size == 4)
        self.native.parts = parts
        self.native.relative_noise = relative_noise
        self.native.absolute_noise = absolute_noise
        self.native.rounding = rounding
        self.native.asymmetry = asymmetry

    def __dealloc__(self):
        free(<void *>self.native.kernel.reductions)
        free(<void *>self.native.kernel.factors)

    def builtin(self, reductions, factors, Py_ssize_t dim, bint sparse, bint bounded):
        """Reductions and factors have the fields that kernels.h describes."""
        cdef const rpc_table *ops = self.native.ops
        cdef rpc_kernel *kernel = &self.native.kernel
        cdef rpc_reduction *r = <rpc_reduction *>calloc(len(reductions) + 1, sizeof(rpc_reduction))
        cdef rpc_factor *f = <rpc_factor *>calloc(len(factors), sizeof(rpc_factor))
        kernel[0] = rpc_kernel(sparse, bounded, dim, 0, len(reductions), len(factors), r, f, NULL)
        if r == NULL or f == NULL:
            raise MemoryError
        for given in reductions:
            r[0] = rpc_reduction(
                rpc_find_metric(given.distance.name.encode()), given.steep, given.normed,
                len(given.weights), indices(given.columns), address_of(given.weights, ops.size),
                doubles(given.periods), kernel.depth, doubles(given.origin))
            if r.metric < 0:
                raise ValueError("kernels.h has no metric %r" % given.distance.name)
            kernel.depth += rpc_packed_size(r, sparse)
            r += 1
        for given in factors:
            f.profile, f.reduction = ops.find_profile(given.profile.encode()), given.reduction
            if f.profile < 0:
                raise ValueError("profile.h has no profile %r" % given.profile)
            f.stretch, f.parameters[0], f.parameters[1] = given.stretch, given.first, given.second
            f.length, f.scale, f.by_column = given.length, given.scale, given.by_column
            f += 1
        self.native.kind, self.keep = BUILTIN, reductions
        return self

    def profile(self, values):
        """The first factor's profile of each s in a vector, in place."""
        cdef view_t view = view_of(values)
        self.native.ops.profile(self.native.kernel.factors, view.data, view.rows)

    def pair(self, capsule, Py_ssize_t dim):
        self.native.kind = PAIR
        self.native.kernel.dim = dim
        self.native.function = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.native.data = PyCapsule_GetContext(capsule)
        self.keep = capsule
        return self

    def fetched(self, addresses, fetch):
        """`fetch([j])` must put the address of column j, contiguous, in `addresses[j]`."""
        self.native.kind, self.keep = FETCHED, (addresses, fetch)
        self.native.function, self.native.data = <void *>fetch, indices(addresses)
        return self

    def array(self, array):
        array = aligned(array)
        cdef view_t view = view_of(array)
        self.native.kind = ARRAY
        self.native.array = view.data
        self.native.row_stride, self.native.column_stride = view.row_stride, view.column_stride
        self.keep = array
        return self

    def triangle(self, array):
        self.array(array)
        self.native.kind = TRIANGLE
        return self


cdef tuple describe_sparse(matrix):
    """An array with an `rpc_sparse_point` for each row of a canonical CSR array, and all that must
    be kept alive with it."""
    starts, columns = matrix.indptr.astype("p"), matrix.indices.astype("p")
    values = aligned(matrix.data)
    described = starts[:len(starts) - 1, None].repeat(sizeof(rpc_sparse_point) // sizeof(void *), 1)
    cdef rpc_sparse_point *points = <rpc_sparse_point *>view_of(described).data
    cdef const Py_ssize_t *start = indices(starts)
    cdef const Py_ssize_t *column = indices(columns)
    cdef view_t view = view_of(values)
    cdef Py_ssize_t i
    for i in range(len(described)):
        points[i] = rpc_sparse_point(
            start[i + 1] - start[i], column + start[i], view.data + start[i] * view.item)
    return described, (described, columns, values)


cdef class Rows:
    """The rows of one call; `rows_t` describes the arguments. `gathered` points, and a `compact`
    factor and progress, go by position and not by `index`.

    `callback(positions, first, last)` returns, as a C-ordered array, the entries of the rows at
    `positions` (the bytes of an intp array) with pivots `first` to `last`.
    """

    def __init__(self, Py_ssize_t count, points=None, *, index=None, bint gathered=False,
                 bint compact=False, diagonal=None, weights=None, budgets=None, due=None,
                 residual=None, factor=None, int parts=1, progress=None, callback=None):
        cdef rows_t *rows = &self.native
        cdef view_t view
        index = aligned(index)
        if points is not None and not PyObject_CheckBuffer(points):
            points, self.points = describe_sparse(points)
        else:
            points = self.points = aligned(points)
        diagonal, weights, budgets = aligned(diagonal), aligned(weights), aligned(budgets)
        self.keep = (index, diagonal, weights, budgets, due, residual, factor, progress)
        self.callback = callback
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
            rows.factor_by_position = compact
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
            kinds = {NOT_PSD: "indefinite", NOT_HERMITIAN: "asymmetric"}
            kind = kinds.get(status, "nonfinite")
            raise Fault(kind, self.native.fault_row, self.native.fault_value,
                        self.native.fault_relative, self.native.fault_absolute,
                        self.native.fault_diagonal)
        return 0


cdef Status check_signals(rows_t *rows) noexcept with gil:
    try:
        PyErr_CheckSignals()
    except BaseException as error:
        (<Rows>rows.owner).error = error
        return CALLBACK_FAILED
    return OK

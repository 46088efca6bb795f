# The Python face of sources, rows and bases. Arrays arrive checked and in native order.

from cpython.buffer cimport PyBUF_STRIDES, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.string cimport memcpy

FAMILIES = {
    "gaussian": RPC_GAUSSIAN, "laplace": RPC_LAPLACE, "matern0.5": RPC_MATERN12,
    "matern1.5": RPC_MATERN32, "matern2.5": RPC_MATERN52, "polynomial": RPC_POLYNOMIAL,
}


class Fault(Exception):
    """A bad value met in a loop. The arguments are its kind, its row and the value."""


ctypedef struct view_t:
    char *data
    Py_ssize_t rows
    Py_ssize_t columns
    Py_ssize_t row_stride
    Py_ssize_t column_stride
    Py_ssize_t item


cdef object aligned(array):
    """For every array that is only read: unpickling can leave one at any address."""
    return array if array is None or array.flags.aligned else array.copy()


cdef view_t view_of(array, bint writable=False) except *:
    """The memory of an array of one or two dimensions, valid for as long as the array lives."""
    cdef Py_buffer buffer
    cdef view_t view
    PyObject_GetBuffer(array, &buffer, PyBUF_STRIDES | (PyBUF_WRITABLE if writable else 0))
    view = view_t(<char *>buffer.buf, buffer.shape[0], 1, buffer.strides[0], buffer.itemsize,
                  buffer.itemsize)
    if buffer.ndim == 2 and buffer.shape[1] != 1:
        view.columns, view.column_stride = buffer.shape[1], buffer.strides[1]
    PyBuffer_Release(&buffer)
    if view.rows > 0 and view.columns > 0 and <size_t>view.data % min(view.item, 4):
        raise TypeError("expected an aligned array")
    return view


cdef void *address_of(array, Py_ssize_t item, bint writable) except? NULL:
    if array is None:
        return NULL
    cdef view_t view = view_of(array, writable)
    if view.item != item or (view.rows > 1 and view.row_stride != item):
        raise TypeError("expected a contiguous vector of %d-byte numbers" % item)
    return view.data


cdef class Source:
    """Where entries come from. As constructed, that is the callback of each `Rows`."""

    cdef source_t native
    cdef object keep

    def __init__(self, int real_size, int parts):
        self.native.kind = PYTHON
        self.native.ops = current_table(real_size == 4)
        self.native.parts = parts

    def builtin(self, int family, weights, int degree, double offset):
        weights = aligned(weights)
        self.native.kind = BUILTIN
        self.native.kernel = rpc_kernel(family, degree, offset, len(weights),
                                        address_of(weights, self.native.ops.size, False), NULL)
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

    cdef rows_t native
    cdef object keep, points, callback, error

    def __init__(self, Py_ssize_t count, points=None, *, index=None, bint gathered=False,
                 diagonal=None, budgets=None, due=None, residual=None, factor=None,
                 int parts=1, progress=None, callback=None):
        cdef rows_t *rows = &self.native
        cdef view_t view
        points, index = aligned(points), aligned(index)
        diagonal, budgets = aligned(diagonal), aligned(budgets)
        self.keep = (index, diagonal, budgets, due, residual, factor, progress)
        self.points, self.callback = points, callback
        rows.owner = <void *>self
        rows.count = count
        rows.index = <Py_ssize_t *>address_of(index, sizeof(Py_ssize_t), False)
        rows.budgets = <double *>address_of(budgets, sizeof(double), False)
        rows.due = <double *>address_of(due, sizeof(double), True)
        rows.residual = <double *>address_of(residual, sizeof(double), True)
        rows.progress = <int *>address_of(progress, sizeof(int), True)
        if points is not None:
            view = view_of(points)
            rows.points, rows.point_stride = view.data, view.row_stride
            rows.points_by_position = gathered
        if diagonal is not None:
            view = view_of(diagonal)
            rows.diagonal, rows.diagonal_step = <double *>view.data, view.row_stride // 8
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
            raise Fault(kind, self.native.fault_row, self.native.fault_value)
        return 0


cdef Status check_signals(rows_t *rows) noexcept with gil:
    try:
        PyErr_CheckSignals()
    except BaseException as error:
        (<Rows>rows.owner).error = error
        return CALLBACK_FAILED
    return OK


cdef Status python_entries(tile_t *tiles, int count, const basis_t *basis,
                           rows_t *rows) noexcept with gil:
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t positions[BATCH_TILES * RPC_MAX_WIDTH]
    cdef const void *lines[RPC_MAX_WIDTH]
    cdef Py_ssize_t total = 0
    cdef int t, lane, parts = basis.source.parts
    cdef view_t view
    for t in range(count):
        memcpy(positions + total, tiles[t].positions, tiles[t].count * sizeof(Py_ssize_t))
        total += tiles[t].count
    try:
        block = aligned((<Rows>rows.owner).callback(
            (<char *>positions)[:total * sizeof(Py_ssize_t)], tiles.done, basis.rank))
        view = view_of(block)
    except BaseException as error:
        (<Rows>rows.owner).error = error
        return CALLBACK_FAILED
    with nogil:
        for t in range(count):
            for lane in range(ops.width):
                lines[lane] = view.data + min(lane, tiles[t].count - 1) * view.row_stride
            ops.load(tiles[t].values + tiles[t].done * parts * column_bytes(ops), lines,
                     rpc_layout(parts, parts), (basis.rank - tiles[t].done) * parts)
            view.data += tiles[t].count * view.row_stride
    return OK


cdef class Basis:
    """The pivots so far. Any number of threads may sieve and sweep, while none races."""

    cdef basis_t native
    cdef list keep

    def __init__(self, Source source, *, bint factored=True, bint greedy=False, bint flush=False):
        self.keep = [source]
        if basis_init(&self.native, &source.native, factored) != OK:
            raise MemoryError
        self.native.greedy, self.native.flush = greedy, flush

    def __dealloc__(self):
        basis_free(&self.native)

    @property
    def rank(self):
        return self.native.rank

    def time(self, Py_ssize_t rank):
        """When the first `rank` pivots had fired."""
        return self.native.times[rank]

    def gaps(self):
        """The time that passed before each pivot."""
        return [self.native.delta[i * self.native.source.parts] for i in range(self.native.rank)]

    def adopt(self, Rows landmarks, gaps=()):
        """Fill an empty basis with landmarks whose factor is L."""
        cdef Status status
        cdef Py_ssize_t i
        self.keep.append(landmarks.points)
        with nogil:
            status = adopt_landmarks(&self.native, &landmarks.native)
        landmarks.finish(status)
        for i, gap in enumerate(gaps):
            self.native.delta[i * self.native.source.parts] = gap
            self.native.times[i + 1] = self.native.times[i] + gap

    def write_pivot_rows(self, Rows rows, const Py_ssize_t[::1] pivots, traces=None, peaks=None):
        """Give the row at position i the row of L that belongs to pivot number `pivots[i]`."""
        cdef double *sums = <double *>address_of(traces, sizeof(double), True)
        cdef double *maxima = <double *>address_of(peaks, sizeof(double), True)
        cdef Py_ssize_t i
        with nogil:
            for i in range(pivots.shape[0]):
                write_pivot_row(&self.native, pivots[i], &rows.native, i, sums, maxima)

    def sieve(self, Rows rows, double horizon):
        cdef Status status
        with nogil:
            status = sieve_rows(&self.native, &rows.native, horizon)
        rows.finish(status)

    def race(self, Rows pool, double horizon, double tie, Py_ssize_t goal, winners):
        cdef Py_ssize_t *positions = <Py_ssize_t *>address_of(winners, sizeof(Py_ssize_t), True)
        cdef Status status
        self.keep.append(pool.points)
        with nogil:
            status = race_rows(&self.native, &pool.native, horizon, tie, goal, positions)
        pool.finish(status)

    def sweep(self, Rows rows, traces=None, peaks=None):
        cdef double *sums = <double *>address_of(traces, sizeof(double), True)
        cdef double *maxima = <double *>address_of(peaks, sizeof(double), True)
        cdef Status status
        with nogil:
            status = sweep_rows(&self.native, &rows.native, sums, maxima)
        rows.finish(status)


def pair_diagonal(Source source, Rows rows, double[::1] out):
    """k(x, x) for each point, from a C function of two points."""
    cdef const char *point
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.native.count):
            point = point_of(&rows.native, i)
            out[i] = pair_entry(&source.native, point, point)

# The basis: landmarks and L, packed for the micro-kernels and growing by one pivot at a time.

from libc.float cimport FLT_EPSILON
from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from rpcfast._core.data cimport (
    BUILTIN, FINISHED, FLOOR, NO_MEMORY, OK, PYTHON, Status, basis_t, factor_of, point_of, row_of,
    rows_t, slot_of, source_t, weight_of,
)
from rpcfast._core.numbers cimport get, grow, put, round_up
from rpcfast._core.simd cimport (
    FEW_DIMENSIONS, RPC_INNER, rpc_column_offset, rpc_kernel, rpc_layout, rpc_lower_offset,
    rpc_table,
)

cdef enum:
    CENTRE_SAMPLE = 15


ROUNDING_FLOOR = <int>FLOOR


cpdef bint within_range(double peak, int size) noexcept nogil:
    """Whether, with this largest diagonal entry, residuals at the rounding floor and their due
    times are normal numbers."""
    return peak == 0 or (1e-33 <= peak <= 1e38 if size == 4 else 1e-270 <= peak <= 1e290)


cpdef double asymmetry_limit(int size) noexcept nogil:
    """The relative gap between an entry and its mirror image that still counts as noise."""
    return sqrt(FLT_EPSILON) if size == 4 else 1e-5


cpdef double mirror_slack(int size) noexcept nogil:
    """The same gap in any row, however small, in rounding errors of the largest entry. Centring a
    matrix in double precision leaves many of those, since NumPy sums columns less well than
    rows."""
    return <double>FLOOR if size == 4 else 5e6


cdef Status basis_init(basis_t *basis, const source_t *source, bint factored) noexcept nogil:
    memset(basis, 0, sizeof(basis_t))
    basis.source = source[0]
    basis.factored = factored
    basis.least_pivot = INFINITY
    basis.centre = <char *>calloc(1 if source.kernel.sparse else source.kernel.dim + 1,
                                  source.ops.size)
    basis.source.kernel.centre = basis.centre
    basis.times = <double *>calloc(1, sizeof(double))
    return NO_MEMORY if basis.centre == NULL or basis.times == NULL else OK


cdef void basis_free(basis_t *basis) noexcept nogil:
    free(basis.points)
    free(basis.centre)
    free(basis.packed)
    free(basis.lower)
    free(basis.roots)
    free(basis.norms)
    free(basis.delta)
    free(basis.times)
    memset(basis, 0, sizeof(basis_t))


cdef Status reserve(basis_t *basis, Py_ssize_t rank) noexcept nogil:
    """Make room for `rank` pivots. Both packed layouts grow at the end only."""
    if rank <= basis.capacity:
        return OK
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t old = basis.capacity, new = round_up(rank, ops.panel)
    cdef Py_ssize_t parts = basis.source.parts, real = sizeof(double)
    cdef Py_ssize_t point = basis.source.kernel.depth * ops.size
    if not (
        grow(&basis.points, old * sizeof(void *), new * sizeof(void *))
        and grow(&basis.packed, old * point, new * point)
    ):
        return NO_MEMORY
    if basis.factored and not (
        grow(&basis.lower, rpc_lower_offset(old * parts, ops.panel) * ops.size,
             rpc_lower_offset(new * parts, ops.panel) * ops.size)
        and grow(&basis.roots, old * real, new * real)
        and grow(&basis.norms, old * real, new * real)
        and grow(&basis.delta, old * parts * real, new * parts * real)
        and grow(&basis.times, (old + 1) * real, (new + 1) * real)
    ):
        return NO_MEMORY
    basis.capacity = new
    return OK


cdef bint needs_centre(const rpc_kernel *kernel) noexcept nogil:
    """Only distances in many dimensions are expanded about it."""
    cdef int i
    for i in range(kernel.n_reductions):
        if kernel.reductions[i].metric != RPC_INNER and kernel.reductions[i].count > FEW_DIMENSIONS:
            return True
    return False


cdef void choose_centre(basis_t *basis, const rows_t *rows) noexcept nogil:
    """The median of a few points: central, and not moved by an outlier."""
    cdef double sample[CENTRE_SAMPLE]
    cdef double value
    cdef Py_ssize_t i, n, at, count = min(rows.count, <Py_ssize_t>CENTRE_SAMPLE)
    if basis.source.kind != BUILTIN or basis.source.kernel.sparse or basis.centred or count == 0:
        return
    basis.centred = True
    if not needs_centre(&basis.source.kernel):
        return
    memset(sample, 0, sizeof(sample))
    for i in range(basis.source.kernel.dim):
        for n in range(count):
            value = get(basis.source.ops, point_of(rows, n * (rows.count // count)), i)
            at = n
            while at > 0 and sample[at - 1] > value:
                sample[at] = sample[at - 1]
                at -= 1
            sample[at] = value
        put(basis.source.ops, basis.centre, i, sample[count // 2])


cdef void append_landmark(basis_t *basis, const rows_t *rows, Py_ssize_t position) noexcept nogil:
    if basis.source.kind != PYTHON:
        basis.points[basis.rank] = point_of(rows, position)
    if basis.source.kind == BUILTIN:
        basis.source.ops.pack_landmark(
            &basis.source.kernel, basis.points[basis.rank], basis.rank, basis.packed)
    basis.rank += 1


cdef inline char *lower_row(const basis_t *basis, Py_ssize_t row) noexcept nogil:
    """A row of the real form of L; its entries lie a panel's width apart."""
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t slot = row % ops.panel
    return basis.lower + (rpc_lower_offset(row - slot, ops.panel) + slot) * ops.size


cdef void append_lower(basis_t *basis, const char *f, rpc_layout layout,
                       double root) noexcept nogil:
    """Write the next row of L: `f` and then `root`. `append_landmark` completes the pivot."""
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t j, part, parts = basis.source.parts, columns = basis.rank * parts
    cdef char *row = lower_row(basis, columns)
    cdef char *twin = lower_row(basis, columns + parts - 1)
    cdef double value, squares = root * root
    for j in range(columns):
        value = get(ops, f, rpc_column_offset(layout, j))
        squares += value * value
        put(ops, row, j * ops.panel, value)
        if parts == 2:
            # Multiplying by conj(a + ib) is the real block [[a, b], [-b, a]].
            put(ops, twin, (j ^ 1) * ops.panel, -value if j & 1 else value)
    for part in range(parts):
        put(ops, lower_row(basis, columns + part), (columns + part) * ops.panel, 1 / root)
    basis.roots[basis.rank] = root
    basis.least_pivot = min(basis.least_pivot, root * root)
    basis.norms[basis.rank] = sqrt(squares)


cdef Status adopt_landmarks(basis_t *basis, const rows_t *landmarks) noexcept nogil:
    """Fill an empty basis. If it is factored, `landmarks.factor` is L."""
    cdef Py_ssize_t i
    cdef const char *f
    if reserve(basis, landmarks.count) != OK:
        return NO_MEMORY
    choose_centre(basis, landmarks)
    for i in range(landmarks.count):
        if basis.factored:
            f = factor_of(landmarks, i)
            append_lower(basis, f, landmarks.layout,
                         get(basis.source.ops, f, i * landmarks.layout.stride))
        append_landmark(basis, landmarks, i)
    return OK


cdef void copy_lower_row(const basis_t *basis, Py_ssize_t pivot, char *out) noexcept nogil:
    """Up to the diagonal, into contiguous memory."""
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t j, columns = pivot * basis.source.parts
    cdef const char *row = lower_row(basis, columns)
    for j in range(columns):
        put(ops, out, j, get(ops, row, j * ops.panel))
    put(ops, out, columns, basis.roots[pivot])


cdef void write_pivot_row(const basis_t *basis, Py_ssize_t pivot, rows_t *rows,
                          Py_ssize_t position, double *traces, double *peaks) noexcept nogil:
    """A pivot's row of F is its row of L: it costs no entries, and sweeps then pass it by."""
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t j, part, parts = basis.source.parts
    cdef const char *row = lower_row(basis, pivot * parts)
    cdef char *f = factor_of(rows, position)
    for j in range(basis.rank * parts):
        put(ops, f, rpc_column_offset(rows.layout, j),
            get(ops, row, j * ops.panel) if j < pivot * parts else 0)
    put(ops, f, pivot * rows.layout.stride, basis.roots[pivot])
    if rows.progress != NULL:
        rows.progress[slot_of(rows, position)] = FINISHED
    if rows.residual != NULL:
        rows.residual[row_of(rows, position)] = 0
    if traces == NULL:
        return
    # Summed from the end, its residuals have no cancellation.
    cdef double value, residual = basis.roots[pivot] * basis.roots[pivot]
    cdef double weight = weight_of(rows, position)
    for j in range(pivot - 1, -1, -1):
        traces[j] += weight * residual
        peaks[j] = max(peaks[j], residual)
        for part in range(parts - 1, -1, -1):
            value = get(ops, f, j * rows.layout.stride + part)
            residual += value * value


cdef Status sensitivity(const basis_t *basis, Py_ssize_t rank, const char *f, rpc_layout layout,
                        double diagonal, double *relative, double *absolute) noexcept nogil:
    """How far a row's residual can move, per unit of relative or absolute error in the entries.

    The residual is v* A v for v = (1, -w), where w = f L^-1. So these are the squares of the sums
    of |v_i| sqrt(A_ii) and of |v_i|, which small pivots make large.
    """
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t i, j, parts = basis.source.parts, columns = rank * parts
    cdef const char *row
    cdef double size, reach = sqrt(diagonal), length = 1
    cdef double *w = <double *>malloc((columns + 1) * sizeof(double))
    if w == NULL:
        return NO_MEMORY
    for j in range(columns):
        w[j] = get(ops, f, rpc_column_offset(layout, j))
    for j in range(columns - 1, -1, -1):
        row = lower_row(basis, j)
        w[j] /= basis.roots[j // parts]
        for i in range(j):
            w[i] -= w[j] * get(ops, row, i * ops.panel)
    for i in range(rank):
        size = fabs(w[i]) if parts == 1 else hypot(w[2 * i], w[2 * i + 1])
        reach += basis.norms[i] * size
        length += size
    free(w)
    relative[0] = reach * reach
    absolute[0] = length * length
    return OK

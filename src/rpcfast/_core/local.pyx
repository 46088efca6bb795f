# Work on neighbourhoods: finding them, kriging in them, and their blocks of FF'.

from cython cimport floating

from rpcfast._core.dispatch cimport current_table
from rpcfast._core.numbers cimport allocate_aligned, free_aligned
from rpcfast._core.rows cimport Rows, Source
from rpcfast._core.simd cimport (
    RPC_BATCH, RPC_GRAM_ROWS, RPC_MAX_WIDTH, rpc_flush_denormals, rpc_layout, rpc_neighborhoods,
    rpc_observed, rpc_restore_mode, rpc_table,
)
from rpcfast._core.views cimport doubles, indices, view_of, view_t

BATCH = RPC_BATCH


cdef object flat(array):
    """Of an array that is contiguous."""
    return None if array is None else array.reshape(-1)


cdef rpc_observed observed(Rows rows, noises, values) except *:
    cdef view_t noise = view_of(noises), value = view_of(values)
    return rpc_observed(rows.native.points, noise.data, value.data, rows.native.point_stride,
                        noise.row_stride, value.row_stride, value.column_stride)


def krige(Source source, neighbors, others, own, blocks, importance, weights, surprises, by_noise,
          by_kernel):
    """kernels.h describes the arguments. `others` and `own` are (Rows, noises, values)."""
    cdef const rpc_table *ops = current_table(False)
    cdef rpc_neighborhoods job
    job.kernel, job.neighbors = NULL, indices(flat(neighbors))
    job.count, job.size, job.outputs = weights.shape[0], weights.shape[1], surprises.shape[1]
    job.others = observed(others[0], others[1], others[2])
    job.own = observed(own[0], own[1], own[2])
    job.blocks, job.importance = doubles(flat(blocks)), doubles(importance)
    job.weights, job.surprises = doubles(flat(weights)), doubles(flat(surprises))
    job.by_noise, job.by_kernel = doubles(flat(by_noise)), doubles(flat(by_kernel))
    job.batch_stride = 0 if by_kernel is None else by_kernel.shape[1]
    cdef unsigned long mode
    cdef bint done
    if source is not None:
        job.kernel = &source.native.kernel
    with nogil:
        mode = rpc_flush_denormals()
        done = ops.krige(&job)
        rpc_restore_mode(mode)
    if not done:
        raise MemoryError("out of memory for the covariance of a neighbourhood")


cdef void replace_top(double *heap, Py_ssize_t *names, Py_ssize_t size, double value,
                      Py_ssize_t name) noexcept nogil:
    """In a heap whose largest value is first."""
    cdef Py_ssize_t at = 0, child = 1
    while child < size:
        child += child + 1 < size and heap[child + 1] > heap[child]
        if heap[child] <= value:
            break
        heap[at], names[at] = heap[child], names[child]
        at, child = child, 2 * child + 1
    heap[at], names[at] = value, name


cdef void offer_row(const floating *row, Py_ssize_t count, Py_ssize_t name,
                    const Py_ssize_t *limits, double *tops, double *heaps, Py_ssize_t *names,
                    Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(count):
        if row[j] < tops[j] and name < limits[j]:
            replace_top(heaps + j * size, names + j * size, size, row[j], name)
            tops[j] = heaps[j * size]


def keep_least(block, Py_ssize_t first, limits, heaps, names):
    """Row i of `block` is candidate first + i. Column j keeps, in row j of `heaps` and `names`, the
    least entries among the candidates below limits[j]."""
    cdef view_t view = view_of(block)
    cdef Py_ssize_t i, size = heaps.shape[1]
    largest = heaps[:, 0].copy()
    cdef double *tops = doubles(largest)
    cdef double *values = doubles(flat(heaps))
    cdef Py_ssize_t *numbers = indices(flat(names))
    cdef Py_ssize_t *ends = indices(limits)
    with nogil:
        for i in range(view.rows):
            if view.item == 4:
                offer_row(<float *>view.data, view.columns, first + i, ends, tops, values, numbers,
                          size)
            else:
                offer_row(<double *>view.data, view.columns, first + i, ends, tops, values, numbers,
                          size)
            view.data += view.row_stride


def local_grams(factor, neighbourhoods, out):
    """out[i] += F[J] F[J]' on and above the diagonal, for each row J of `neighbourhoods`, which
    has `gram_size` columns. F is double, with contiguous rows."""
    cdef const rpc_table *ops = current_table(False)
    cdef view_t f = view_of(factor), near = view_of(neighbourhoods), target = view_of(out)
    cdef Py_ssize_t i, j, start, depth, size = near.columns
    cdef const void *lines[RPC_MAX_WIDTH]
    cdef const Py_ssize_t *rows
    cdef int lane
    cdef unsigned long mode
    cdef char *packed = allocate_aligned(RPC_GRAM_ROWS * size * sizeof(double))
    if packed == NULL:
        raise MemoryError
    with nogil:
        mode = rpc_flush_denormals()
        for i in range(near.rows):
            rows = <const Py_ssize_t *>(near.data + i * near.row_stride)
            start = 0
            while start < f.columns:
                depth, j = min(<Py_ssize_t>RPC_GRAM_ROWS, f.columns - start), 0
                while j < size:
                    for lane in range(ops.width):
                        lines[lane] = f.data + rows[j + lane] * f.row_stride + start * ops.size
                    ops.load(packed + j * depth * ops.size, lines, rpc_layout(1, 1), depth)
                    j += ops.width
                ops.gram(packed, depth, size, 0, size, target.data + i * target.row_stride)
                start += depth
        rpc_restore_mode(mode)
    free_aligned(packed)

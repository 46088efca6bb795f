# Small blocks of A and of FF', one for each neighbourhood: a row of row numbers.

from libc.string cimport memcpy

from rpcfast._core.data cimport point_of, source_t
from rpcfast._core.dispatch cimport current_table
from rpcfast._core.numbers cimport allocate_aligned, free_aligned
from rpcfast._core.rows cimport Rows, Source
from rpcfast._core.simd cimport (
    RPC_GRAM_ROWS, RPC_MAX_WIDTH, rpc_flush_denormals, rpc_layout, rpc_restore_mode,
    rpc_sparse_point, rpc_table,
)
from rpcfast._core.views cimport view_of, view_t


def local_entries(Source source, Rows rows, neighbourhoods, out):
    """out[i] = A[J, J] on and above the diagonal, from a micro-kernel, for each neighbourhood J."""
    cdef const source_t *s = &source.native
    cdef view_t near = view_of(neighbourhoods), target = view_of(out)
    cdef Py_ssize_t i, j, size = near.columns
    cdef Py_ssize_t span = s.kernel.dim * s.ops.size
    if s.kernel.sparse:
        span = sizeof(rpc_sparse_point)
    cdef const Py_ssize_t *members
    cdef unsigned long mode
    cdef char *points = allocate_aligned(size * span)
    if points == NULL:
        raise MemoryError
    with nogil:
        mode = rpc_flush_denormals()
        for i in range(near.rows):
            members = <const Py_ssize_t *>(near.data + i * near.row_stride)
            for j in range(size):
                memcpy(points + j * span, point_of(&rows.native, members[j]), span)
            for j in range(size):
                s.ops.column(&s.kernel, points + j * span, span, size - j, points + j * span,
                             target.data + i * target.row_stride + j * (size + 1) * s.ops.size)
        rpc_restore_mode(mode)
    free_aligned(points)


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

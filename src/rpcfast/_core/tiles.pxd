from rpcfast._core.data cimport Status, basis_t, rows_t, source_t
from rpcfast._core.simd cimport (
    RPC_MAX_WIDTH, rpc_flush_denormals, rpc_layout, rpc_restore_mode, rpc_table,
)

cdef enum:
    BATCH_TILES = 16  # to share the cost of a Python callback, or of reading a large L


ctypedef struct tile_t:
    char *values         # columns of F, then entries of A, one lane a row
    char *packed         # the points, for a micro-kernel
    int count            # lanes in use; the others hold some valid row
    Py_ssize_t done      # pivots that `values` has been through
    Py_ssize_t positions[RPC_MAX_WIDTH]
    const void *points[RPC_MAX_WIDTH]
    double budget[RPC_MAX_WIDTH]
    double residual[RPC_MAX_WIDTH]
    double due[RPC_MAX_WIDTH]


cdef inline Py_ssize_t column_bytes(const rpc_table *ops) noexcept nogil:
    return ops.width * ops.size


cdef inline unsigned long enter_flush(const basis_t *basis) noexcept nogil:
    return rpc_flush_denormals() if basis.flush else 0


cdef inline void leave_flush(const basis_t *basis, unsigned long mode) noexcept nogil:
    if basis.flush:
        rpc_restore_mode(mode)


cdef inline rpc_layout lane_layout(const source_t *source) noexcept nogil:
    """A lane of a tile, read as a row: its real columns are evenly spaced, complex or not."""
    return rpc_layout(source.ops.width, 1)


cdef Status tile_allocate(tile_t *tile, const source_t *source, Py_ssize_t rank) noexcept nogil
cdef void tile_open(tile_t *tile, const basis_t *basis, const rows_t *rows,
                    Py_ssize_t stop) noexcept nogil
cdef int batch_size(const basis_t *basis) noexcept nogil
cdef Status advance(tile_t *tiles, int count, const basis_t *basis, rows_t *rows) noexcept nogil
cdef void drain(tile_t *tile, const basis_t *basis, Py_ssize_t first) noexcept nogil
cdef Status check_residual(const basis_t *basis, rows_t *rows, Py_ssize_t position,
                           double residual, Py_ssize_t rank, const char *f,
                           rpc_layout layout) noexcept nogil
cdef Status tile_report(tile_t *tile, const basis_t *basis, rows_t *rows) noexcept nogil

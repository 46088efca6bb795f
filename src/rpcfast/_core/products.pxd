from rpcfast._core.simd cimport rpc_table
from rpcfast._core.tiles cimport tile_t
from rpcfast._core.views cimport view_t


cdef char *pack_coefficients(const rpc_table *ops, view_t matrix) noexcept nogil
cdef void project(const char *values, const rpc_table *ops, const char *packed, Py_ssize_t depth,
                  Py_ssize_t first, Py_ssize_t count, Py_ssize_t outputs,
                  char *result) noexcept nogil
cdef void locate(const tile_t *tile, const rpc_table *ops, view_t array,
                 void **lines) noexcept nogil

from rpcfast._core.data cimport basis_t, rows_t
from rpcfast._core.simd cimport rpc_survey


cdef bint can_rehearse(const basis_t *basis, const rows_t *rows) noexcept nogil
cdef void rehearse(const basis_t *basis, const rows_t *rows, const rpc_survey *survey,
                   double *due, Py_ssize_t *pivots, Py_ssize_t count) noexcept nogil

from rpcfast._core.data cimport Status, basis_t, rows_t


cdef Status sieve_rows(const basis_t *basis, rows_t *rows, double horizon) noexcept nogil

from rpcfast._core.data cimport Status, basis_t, rows_t


cdef Status race_rows(basis_t *basis, rows_t *pool, double horizon, double tie, Py_ssize_t goal,
                      Py_ssize_t *winners) noexcept nogil
cdef Status replay_race(basis_t *basis, const rows_t *pivots, Py_ssize_t untimed) noexcept nogil

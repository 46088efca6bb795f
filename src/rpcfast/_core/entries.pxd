from rpcfast._core.data cimport Status, rows_t, source_t


cdef double pair_entry(const source_t *source, const void *x, const void *y) noexcept nogil
cdef Status fetch(const source_t *source, rows_t *rows, Py_ssize_t column) noexcept nogil
cdef Status foreign_entries(const source_t *source, rows_t *rows, const Py_ssize_t *positions,
                            const void **points, Py_ssize_t count, const void *landmark,
                            char *out, Py_ssize_t step, Py_ssize_t gap) noexcept nogil

from rpcfast._core.data cimport Status, basis_t, rows_t


ctypedef struct columns_t:
    const char *entries   # the last column: in `space`, or in the array
    char *space
    bint contiguous       # each is a line of an array, as it lies
    char *packed          # or NULL: all the points, tile after tile
    const void **points


cdef Status columns_open(columns_t *columns, basis_t *basis, const rows_t *rows,
                         bint pack) noexcept nogil
cdef void columns_close(columns_t *columns) noexcept nogil
cdef Status fill_column(columns_t *columns, basis_t *basis, rows_t *rows,
                        Py_ssize_t pivot) noexcept nogil

from rpcfast._core.data cimport Status, basis_t, rows_t


ctypedef struct columns_t:
    const char *entries   # the last column: in `space`, or in the array
    char *space
    bint contiguous       # each is a line of an array, as it lies
    char *packed          # or NULL: all the points, tile after tile
    const void **points


cdef Py_ssize_t columns_bytes(const basis_t *basis, const rows_t *rows, bint pack) noexcept nogil
cdef void columns_open(columns_t *columns, const basis_t *basis, const rows_t *rows,
                       bint pack) noexcept nogil
cdef void pack_pivot(const columns_t *columns, basis_t *basis, const void *landmark) noexcept nogil
cdef Status fill_column(columns_t *columns, const basis_t *basis, rows_t *rows, Py_ssize_t pivot,
                        const void *landmark) noexcept nogil

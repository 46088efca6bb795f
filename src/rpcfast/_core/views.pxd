ctypedef struct view_t:
    char *data
    Py_ssize_t rows
    Py_ssize_t columns
    Py_ssize_t row_stride
    Py_ssize_t column_stride
    Py_ssize_t item


cdef object aligned(array)
cdef view_t view_of(array) except *
cdef void *address_of(array, Py_ssize_t item) except? NULL
cdef double *doubles(array) except? NULL
cdef Py_ssize_t *indices(array) except? NULL

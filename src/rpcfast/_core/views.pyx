# The memory of NumPy arrays, which arrive checked and in native order.

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer


cdef object aligned(array):
    """For every array that is only read: unpickling can leave one at any address."""
    return array if array is None or array.flags.aligned else array.copy()


cdef view_t view_of(array) except *:
    """The memory of an array of one or two dimensions, valid for as long as the array lives."""
    cdef Py_buffer buffer
    cdef view_t view
    PyObject_GetBuffer(array, &buffer, PyBUF_STRIDES)
    view = view_t(<char *>buffer.buf, buffer.shape[0], 1, buffer.strides[0], buffer.itemsize,
                  buffer.itemsize)
    if buffer.ndim == 2 and buffer.shape[1] != 1:
        view.columns, view.column_stride = buffer.shape[1], buffer.strides[1]
    PyBuffer_Release(&buffer)
    if view.rows > 0 and view.columns > 0 and <size_t>view.data % min(view.item, 4):
        raise TypeError("expected an aligned array")
    return view


cdef void *address_of(array, Py_ssize_t item) except? NULL:
    if array is None:
        return NULL
    cdef view_t view = view_of(array)
    if view.item != item or (view.rows > 1 and view.row_stride != item):
        raise TypeError("expected a contiguous vector of %d-byte numbers" % item)
    return view.data


cdef double *doubles(array) except? NULL:
    return <double *>address_of(array, sizeof(double))


cdef Py_ssize_t *indices(array) except? NULL:
    return <Py_ssize_t *>address_of(array, sizeof(Py_ssize_t))

from rpcfast._core.data cimport Status


cdef Py_ssize_t draw_cumulative(const double *weights, Py_ssize_t count,
                                double uniform) noexcept nogil
cdef Status build_alias(const double *weights, Py_ssize_t count, double *threshold,
                        Py_ssize_t *alias) noexcept nogil
cdef Py_ssize_t draw_alias(const double *threshold, const Py_ssize_t *alias, Py_ssize_t count,
                           double first, double second) noexcept nogil

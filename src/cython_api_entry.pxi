# The exported functions of the Cython API: each packs its arguments and names its precision.

cdef int skernel_column(const kernel_t *kernel, size_p n, size_p d, const float *x, size_p ldx,
                        const float *y, float *out) noexcept nogil:
    return column(True, kernel, points_t(n, d, x, ldx), y, out)


cdef int dkernel_column(const kernel_t *kernel, size_p n, size_p d, const double *x, size_p ldx,
                        const double *y, double *out) noexcept nogil:
    return column(False, kernel, points_t(n, d, x, ldx), y, out)


cdef int skernel_block(const kernel_t *kernel, size_p m, size_p n, size_p d, const float *x,
                       size_p ldx, const float *y, size_p ldy, float *out, size_p row_stride,
                       size_p column_stride) noexcept nogil:
    return block(True, kernel, points_t(m, d, x, ldx), points_t(n, d, y, ldy),
                 output_t(out, row_stride, column_stride))


cdef int dkernel_block(const kernel_t *kernel, size_p m, size_p n, size_p d, const double *x,
                       size_p ldx, const double *y, size_p ldy, double *out, size_p row_stride,
                       size_p column_stride) noexcept nogil:
    return block(False, kernel, points_t(m, d, x, ldx), points_t(n, d, y, ldy),
                 output_t(out, row_stride, column_stride))


cdef int srpcholesky(const kernel_t *kernel, size_p n, size_p d, const float *x, size_p ldx,
                     const double *budgets, Py_ssize_t *rank, Py_ssize_t *pivots, float *f,
                     size_p row_stride, size_p column_stride, double *trace_error) noexcept nogil:
    return factor_points(True, kernel, points_t(n, d, x, ldx), request_t(
        budgets, rank, pivots, output_t(f, row_stride, column_stride), trace_error))


cdef int drpcholesky(const kernel_t *kernel, size_p n, size_p d, const double *x, size_p ldx,
                     const double *budgets, Py_ssize_t *rank, Py_ssize_t *pivots, double *f,
                     size_p row_stride, size_p column_stride, double *trace_error) noexcept nogil:
    return factor_points(False, kernel, points_t(n, d, x, ldx), request_t(
        budgets, rank, pivots, output_t(f, row_stride, column_stride), trace_error))


cdef int srpcholesky_callback(sentries_t entries, void *data, size_p n, const double *diagonal,
                              const double *budgets, Py_ssize_t *rank, Py_ssize_t *pivots,
                              float *f, size_p row_stride, size_p column_stride,
                              double *trace_error) noexcept nogil:
    return factor_callback(True, <void *>entries, data, n, diagonal, request_t(
        budgets, rank, pivots, output_t(f, row_stride, column_stride), trace_error))


cdef int drpcholesky_callback(dentries_t entries, void *data, size_p n, const double *diagonal,
                              const double *budgets, Py_ssize_t *rank, Py_ssize_t *pivots,
                              double *f, size_p row_stride, size_p column_stride,
                              double *trace_error) noexcept nogil:
    return factor_callback(False, <void *>entries, data, n, diagonal, request_t(
        budgets, rank, pivots, output_t(f, row_stride, column_stride), trace_error))


cdef int sample_cumulative(size_p n, const double *weights, const double *uniform,
                           Py_ssize_t *index) noexcept nogil:
    if uniform == NULL or index == NULL or not 0 <= uniform[0] < 1:
        return BAD_ARGUMENT
    cdef int code = check_weights(n, weights)
    if code == SUCCESS:
        index[0] = core.draw_cumulative(weights, n[0], uniform[0])
    return code


cdef int alias_table(size_p n, const double *weights, double *thresholds,
                     Py_ssize_t *aliases) noexcept nogil:
    if thresholds == NULL or aliases == NULL:
        return BAD_ARGUMENT
    return check_weights(n, weights) or code_of(
        core.build_alias(weights, n[0], thresholds, aliases))


cdef int sample_alias(size_p n, const double *thresholds, const Py_ssize_t *aliases,
                      const double *uniforms, Py_ssize_t *index) noexcept nogil:
    if n == NULL or thresholds == NULL or aliases == NULL or uniforms == NULL or index == NULL:
        return BAD_ARGUMENT
    if n[0] < 1 or not (0 <= uniforms[0] < 1 and 0 <= uniforms[1] < 1):
        return BAD_ARGUMENT
    index[0] = core.draw_alias(thresholds, aliases, n[0], uniforms[0], uniforms[1])
    return SUCCESS


cdef int draw_budgets(size_p n, const unsigned long long *seed, double *budgets) noexcept nogil:
    if n == NULL or seed == NULL or budgets == NULL or n[0] < 1:
        return BAD_ARGUMENT
    with gil:
        try:
            fill_budgets(draw_key(seed[0]), 0, np.asarray(<double[:n[0]]>budgets))
        except MemoryError:
            return OUT_OF_MEMORY
    return SUCCESS

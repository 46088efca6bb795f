from rpcfast._core.data cimport Status, basis_t, rows_t, source_t
from rpcfast._core.simd cimport rpc_layout


cpdef bint within_range(double peak, int size) noexcept nogil
cpdef double asymmetry_limit(int size) noexcept nogil
cpdef double mirror_slack(int size) noexcept nogil
cdef Status basis_init(basis_t *basis, const source_t *source, bint factored) noexcept nogil
cdef void basis_free(basis_t *basis) noexcept nogil
cdef Status reserve(basis_t *basis, Py_ssize_t rank) noexcept nogil
cdef void choose_centre(basis_t *basis, const rows_t *rows) noexcept nogil
cdef void append_landmark(basis_t *basis, const rows_t *rows, Py_ssize_t position) noexcept nogil
cdef void append_lower(basis_t *basis, const char *f, rpc_layout layout,
                       double root) noexcept nogil
cdef Status adopt_landmarks(basis_t *basis, const rows_t *landmarks) noexcept nogil
cdef void copy_lower_row(const basis_t *basis, Py_ssize_t pivot, char *out) noexcept nogil
cdef void write_pivot_row(const basis_t *basis, Py_ssize_t pivot, rows_t *rows,
                          Py_ssize_t position, double *traces, double *peaks) noexcept nogil
cdef Status sensitivity(const basis_t *basis, Py_ssize_t rank, const char *f, rpc_layout layout,
                        double diagonal, double *relative, double *absolute) noexcept nogil

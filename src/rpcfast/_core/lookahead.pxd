from rpcfast._core.data cimport basis_t, rows_t
from rpcfast._core.simd cimport RPC_AHEAD


ctypedef struct lookahead_t:
    Py_ssize_t rows[RPC_AHEAD]  # the likely pivots
    Py_ssize_t rank             # the columns of F that their sums cover; 0 if there are none
    Py_ssize_t place            # of the present pivot among them
    bint paid                   # whether a later pivot has used them
    Py_ssize_t pause            # steps to go without, after a look in vain
    Py_ssize_t resume           # the rank at which that pause ends
    # For each strip, a column for each likely pivot; and then their rows of F. NULL if never used.
    char *sums
    char *coefficients


cdef Py_ssize_t lookahead_bytes(const basis_t *basis, const rows_t *rows,
                                Py_ssize_t goal) noexcept nogil
cdef void look_ahead(lookahead_t *ahead, const basis_t *basis, const rows_t *rows,
                     const double *merits, Py_ssize_t pivot) noexcept nogil
cdef void correct_ahead(const lookahead_t *ahead, const basis_t *basis, const rows_t *strip,
                        Py_ssize_t first, const char *entries, const char *x,
                        char *column) noexcept nogil

from rpcfast._core.data cimport Status, basis_t, rows_t
from rpcfast._core.simd cimport RPC_AHEAD, rpc_survey


ctypedef struct lookahead_t:
    Py_ssize_t rows[RPC_AHEAD]  # the likely pivots
    Py_ssize_t rank             # the columns of F that their sums cover; 0 if there are none
    bint paid                   # whether a later pivot has used them
    Py_ssize_t pause            # steps to go without, after a look in vain
    Py_ssize_t resume           # the rank at which that pause ends
    char *sums                  # a column for each
    char *coefficients
    double *due                 # room for a rehearsal: a time for each row. NULL if there are none


cdef Status lookahead_open(lookahead_t *ahead, const basis_t *basis, const rows_t *rows,
                           Py_ssize_t goal) noexcept nogil
cdef void lookahead_close(lookahead_t *ahead) noexcept nogil
cdef void correct_ahead(lookahead_t *ahead, const basis_t *basis, const rows_t *rows,
                        const rpc_survey *survey, Py_ssize_t pivot, const char *entries,
                        const char *x, char *column) noexcept nogil

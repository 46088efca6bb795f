from rpcfast._core.columns cimport columns_t
from rpcfast._core.data cimport Status, basis_t, rows_t
from rpcfast._core.lookahead cimport lookahead_t
from rpcfast._core.simd cimport rpc_survey


# Consecutive rows, with all that a step of the plain loop needs of them.
ctypedef struct strip_t:
    Py_ssize_t first
    rows_t rows
    columns_t columns
    rpc_survey survey
    Py_ssize_t leader     # its greedy pivot, counted from `first`; -1 if it has none
    Status status


# What all the strips of a step share, and none changes.
ctypedef struct step_t:
    const basis_t *basis
    lookahead_t ahead
    const Py_ssize_t *pivots  # `pivots[basis.rank]` is being eliminated
    const void *landmark      # its point
    char *x                   # the conjugate of its row of F
    double root               # of its residual
    double wait               # the time that passed before it
    char *column              # work space, if F has contiguous rows; else NULL
    bint by_blas
    bint checked              # whether a negative residual or an asymmetry is a fault


cdef void strip_cut(strip_t *strip, const rows_t *rows, const rpc_survey *survey, Py_ssize_t first,
                    Py_ssize_t count) noexcept nogil
cdef void strip_open(strip_t *strip, const step_t *step) noexcept nogil
cdef Status strip_eliminate(strip_t *strip, const step_t *step) noexcept nogil
cdef Status strip_check(strip_t *strip, const step_t *step) noexcept nogil

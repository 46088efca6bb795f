from rpcfast._core.data cimport Status, basis_t
from rpcfast._core.rows cimport Rows
from rpcfast._core.strips cimport step_t, strip_t


cdef class PlainLoop:
    cdef list keep
    cdef Rows rows
    cdef basis_t *basis
    cdef step_t step
    cdef strip_t *strips
    cdef Py_ssize_t count
    cdef Py_ssize_t goal
    cdef Py_ssize_t *pivots
    cdef double *merits
    cdef const double *variates
    cdef double beta
    cdef bint clocks
    cdef bint opened
    cdef double horizon
    cdef double tie
    cdef object deal

    cdef char *room(self, Py_ssize_t size) except NULL
    cdef void begin(self, double *variates) noexcept nogil
    cdef Status advance(self, double *traces, double *peaks, double trace_goal,
                        double peak_goal) noexcept nogil
    cdef Status share_step(self) noexcept with gil
    cdef void visit(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef bint is_in_time(self, Py_ssize_t pivot) noexcept nogil
    cdef bint begin_step(self) noexcept nogil
    cdef Status end_step(self, double *traces, double *peaks) noexcept nogil
    cdef Py_ssize_t choose(self) noexcept nogil

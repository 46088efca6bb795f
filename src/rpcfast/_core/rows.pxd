from rpcfast._core.data cimport Status, rows_t, source_t

cdef enum:
    WORK_BETWEEN_SIGNALS = 10_000_000


cdef class Source:
    cdef source_t native
    cdef object keep


cdef class Rows:
    cdef rows_t native
    cdef object keep, points, callback, error

    cdef int finish(self, Status status) except -1


cdef Status check_signals(rows_t *rows) noexcept with gil

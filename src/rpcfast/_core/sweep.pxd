from rpcfast._core.data cimport Status, basis_t, rows_t
from rpcfast._core.tiles cimport BATCH_TILES, tile_t


ctypedef struct ranked_t:
    double key
    double tie
    Py_ssize_t position


cdef inline bint precedes(double key, double tie, double other_key,
                          double other_tie) noexcept nogil:
    return key < other_key or (key == other_key and tie < other_tie)


ctypedef struct batch_t:
    tile_t tiles[BATCH_TILES]
    int size


cdef Status batch_allocate(batch_t *batch, const basis_t *basis, Py_ssize_t rows) noexcept nogil
cdef void batch_free(batch_t *batch) noexcept nogil
cdef int batch_open(batch_t *batch, const basis_t *basis, const rows_t *rows,
                    const ranked_t *order, Py_ssize_t *next, Py_ssize_t count) noexcept nogil
cdef Status bring_up_to_date(batch_t *batch, const basis_t *basis, rows_t *rows,
                             const ranked_t *order, Py_ssize_t count,
                             double *tallies) noexcept nogil
cdef ranked_t *order_by_progress(const rows_t *rows) noexcept nogil
cdef Status sweep_rows(const basis_t *basis, rows_t *rows, double *traces,
                       double *peaks) noexcept nogil

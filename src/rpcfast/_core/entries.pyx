# Entries of A from a source that is not a micro-kernel, one landmark at a time.

from libc.math cimport isfinite

from rpcfast._core.data cimport (
    ARRAY, CALLBACK_FAILED, FETCHED, NOT_FINITE, OK, PAIR, Status, column_function, fault, rows_t,
    source_t,
)
from rpcfast._core.numbers cimport get, put
from rpcfast._core.rows cimport Rows
from rpcfast._core.simd cimport RPC_MAX_WIDTH, rpc_table

ctypedef double (*pair_double)(const void *, const void *, Py_ssize_t, void *) noexcept nogil
ctypedef float (*pair_float)(const void *, const void *, Py_ssize_t, void *) noexcept nogil


cdef inline Py_ssize_t number_of(const void *point) noexcept nogil:
    return (<const Py_ssize_t *>point)[0]


cdef double pair_entry(const source_t *source, const void *x, const void *y) noexcept nogil:
    if source.ops.size == 4:
        return (<pair_float>source.function)(x, y, source.kernel.dim, source.data)
    return (<pair_double>source.function)(x, y, source.kernel.dim, source.data)


cdef Status fetch(const source_t *source, rows_t *rows, Py_ssize_t column) noexcept nogil:
    """Unless it is there already."""
    if (<const char **>source.data)[column] != NULL:
        return OK
    with gil:
        try:
            (<object>source.function)([column])
        except BaseException as error:
            (<Rows>rows.owner).error = error
            return CALLBACK_FAILED
    return OK


cdef void array_entries(const source_t *source, const void **points, Py_ssize_t count,
                        const void *landmark, char *out, Py_ssize_t step,
                        Py_ssize_t gap) noexcept nogil:
    cdef const rpc_table *ops = source.ops
    cdef Py_ssize_t i, along = source.row_stride, across = source.column_stride
    cdef double sign = 1
    cdef const char *entry
    cdef const char *line
    if source.kind == FETCHED:
        line, along = (<const char **>source.data)[number_of(landmark)], source.parts * ops.size
    else:
        # A is Hermitian, so read the landmark's row where that is the contiguous way.
        if across * <double>across < along * <double>along:
            along, across, sign = across, along, -1
        line = source.array + number_of(landmark) * across
    if source.parts == 1 and step == 1 and ops.size == 8:
        for i in range(count):
            (<double *>out)[i] = (<const double *>(line + number_of(points[i]) * along))[0]
        return
    for i in range(count):
        entry = line + number_of(points[i]) * along
        put(ops, out, i * step, get(ops, entry, 0))
        if source.parts == 2:
            put(ops, out, i * step + gap, sign * get(ops, entry, 1))


cdef Status foreign_entries(const source_t *source, rows_t *rows, const Py_ssize_t *positions,
                            const void **points, Py_ssize_t count, const void *landmark,
                            char *out, Py_ssize_t step, Py_ssize_t gap) noexcept nogil:
    """Entries of at most a tile of points: entry i goes to out[i * step], and its imaginary
    part `gap` further on."""
    cdef Py_ssize_t numbers[RPC_MAX_WIDTH]
    cdef Py_ssize_t i, part
    cdef double value
    if source.kind == FETCHED and fetch(source, rows, number_of(landmark)) != OK:
        return CALLBACK_FAILED
    if source.kind == ARRAY or source.kind == FETCHED:
        array_entries(source, points, count, landmark, out, step, gap)
    elif source.kind == PAIR:
        for i in range(count):
            put(source.ops, out, i * step, pair_entry(source, points[i], landmark))
    else:
        for i in range(count):
            numbers[i] = number_of(points[i])
        if (<column_function>source.function)(
                numbers, count, number_of(landmark), out, source.data) != 0:
            return CALLBACK_FAILED
    if source.parts == 1 and step == 1 and source.ops.all_finite(out, count):
        return OK
    for part in range(source.parts):
        for i in range(count):
            value = get(source.ops, out, i * step + part * gap)
            if not isfinite(value):
                return fault(rows, NOT_FINITE, positions[i], value)
    return OK

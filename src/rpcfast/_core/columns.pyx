# Whole columns of A, for the plain loop.

from libc.math cimport isfinite
from libc.string cimport memcpy

from rpcfast._core.data cimport (
    ARRAY, BUILTIN, CALLBACK_FAILED, FETCHED, NOT_FINITE, OK, PYTHON, Status, TRIANGLE,
    basis_t, fault, point_of, rows_t, source_t,
)
from rpcfast._core.entries cimport fetch, foreign_entries
from rpcfast._core.numbers cimport get, round_up
from rpcfast._core.rows cimport Rows, Source
from rpcfast._core.simd cimport RPC_ALIGNMENT, RPC_MAX_WIDTH, rpc_side, rpc_table
from rpcfast._core.tiles cimport enter_flush, leave_flush
from rpcfast._core.views cimport aligned, view_of, view_t


cdef bint are_consecutive(const rows_t *rows) noexcept nogil:
    """Whether the points of an explicit matrix are rows that follow one another."""
    cdef const Py_ssize_t *numbers = <const Py_ssize_t *>rows.points
    cdef Py_ssize_t i, strays = 0
    if rows.index != NULL or rows.point_stride != sizeof(Py_ssize_t):
        return False
    for i in range(rows.count):
        strays |= numbers[i] ^ (numbers[0] + i)
    return strays == 0


cdef bint can_pack(const source_t *source, const rows_t *rows) noexcept nogil:
    return source.kind == BUILTIN and rows.points != NULL and not source.kernel.sparse


cdef Py_ssize_t columns_bytes(const basis_t *basis, const rows_t *rows, bint pack) noexcept nogil:
    """The aligned memory that `columns.space` must point to: a column, tiles and addresses."""
    cdef const source_t *source = &basis.source
    cdef Py_ssize_t each = source.parts * source.ops.size
    if pack and can_pack(source, rows):
        each += source.kernel.depth * source.ops.size + sizeof(void *)
    return round_up(round_up(rows.count, source.ops.width) * each, RPC_ALIGNMENT)


cdef void columns_open(columns_t *columns, const basis_t *basis, const rows_t *rows,
                       bint pack) noexcept nogil:
    """With `pack`, dense points are copied into tiles."""
    cdef const source_t *source = &basis.source
    cdef const rpc_table *ops = source.ops
    cdef Py_ssize_t i, padded = round_up(rows.count, ops.width)
    cdef Py_ssize_t point = source.kernel.depth * ops.size
    columns.entries = columns.space
    if source.kind == FETCHED and rows.points != NULL:
        columns.contiguous = are_consecutive(rows)
    elif source.kind == ARRAY and source.parts == 1 and rows.points != NULL:
        columns.contiguous = (
            min(source.row_stride, source.column_stride) == ops.size and are_consecutive(rows))
    if not (pack and can_pack(source, rows)):
        return
    columns.packed = columns.space + padded * source.parts * ops.size
    columns.points = <const void **>(columns.packed + padded * point)
    for i in range(padded):
        columns.points[i] = point_of(rows, min(i, rows.count - 1))
    for i in range(padded // ops.width):
        ops.pack_points(&source.kernel, columns.points + i * ops.width,
                        columns.packed + i * ops.width * point)


cdef void pack_pivot(const columns_t *columns, basis_t *basis, const void *landmark) noexcept nogil:
    """Before `fill_column`, for the next pivot, for which the basis has room."""
    if columns.packed != NULL:
        basis.points[basis.rank] = landmark
        basis.source.ops.pack_landmark(&basis.source.kernel, landmark, basis.rank, basis.packed)


cdef inline Py_ssize_t number_of(const void *point) noexcept nogil:
    return (<const Py_ssize_t *>point)[0]


cdef Status fill_column(columns_t *columns, const basis_t *basis, rows_t *rows, Py_ssize_t pivot,
                        const void *landmark) noexcept nogil:
    """Point `columns.entries` at those of the rows with the next pivot."""
    cdef const source_t *source = &basis.source
    cdef char *out = columns.space
    cdef unsigned long mode
    cdef Py_ssize_t i, skipped = 0
    cdef Status status
    if source.kind == PYTHON or rows.points == NULL:
        return python_column(rows, pivot, out)
    if columns.contiguous:
        skipped = number_of(rows.points) * source.parts * source.ops.size
    if source.kind == FETCHED and columns.contiguous:  # its store has checked it
        status = fetch(source, rows, number_of(landmark))
        if status == OK:
            columns.entries = (<const char **>source.data)[number_of(landmark)] + skipped
        return status
    if source.kind == TRIANGLE:
        memcpy(out, source.array + pivot * source.row_stride, pivot * sizeof(double))
        for i in range(pivot, rows.count):
            (<double *>out)[i] = (<const double *>(source.array + i * source.row_stride))[pivot]
    elif columns.contiguous:  # A is Hermitian, so its row will do
        columns.entries = (source.array + skipped
                           + number_of(landmark) * max(source.row_stride, source.column_stride))
    elif columns.packed != NULL:
        mode = enter_flush(basis)
        source.ops.packed_column(&source.kernel, rpc_side(columns.packed, columns.points),
                                 rows.count, rpc_side(basis.packed, basis.points), basis.rank, out)
        leave_flush(basis, mode)
    else:
        return native_column(basis, rows, landmark, out)
    return check_column(source, rows, columns.entries)


cdef Status check_column(const source_t *source, rows_t *rows, const char *column) noexcept nogil:
    cdef Py_ssize_t row = 0
    if source.kernel.bounded or source.ops.all_finite(column, rows.count):
        return OK
    while isfinite(get(source.ops, column, row)):
        row += 1
    return fault(rows, NOT_FINITE, row, get(source.ops, column, row))


cdef Status python_column(rows_t *rows, Py_ssize_t pivot, char *out) noexcept with gil:
    cdef view_t view
    try:
        column = aligned((<Rows>rows.owner).callback(pivot))
        view = view_of(column)
    except BaseException as error:
        (<Rows>rows.owner).error = error
        return CALLBACK_FAILED
    memcpy(out, view.data, view.rows * view.item)
    return OK


cdef Status native_column(const basis_t *basis, rows_t *rows, const void *landmark,
                          char *out) noexcept nogil:
    cdef const source_t *source = &basis.source
    cdef Py_ssize_t positions[RPC_MAX_WIDTH]
    cdef const void *points[RPC_MAX_WIDTH]
    cdef Py_ssize_t i, count, start = 0
    cdef Status status = OK
    cdef unsigned long mode
    if source.kind == BUILTIN:
        mode = enter_flush(basis)
        source.ops.column(&source.kernel, rows.points, rows.point_stride, rows.count, landmark, out)
        leave_flush(basis, mode)
        return OK if landmark == NULL else check_column(source, rows, out)
    while status == OK and start < rows.count:
        count = min(rows.count - start, <Py_ssize_t>RPC_MAX_WIDTH)
        for i in range(count):
            positions[i], points[i] = start + i, point_of(rows, start + i)
        status = foreign_entries(source, rows, positions, points, count, landmark,
                                 out + start * source.parts * source.ops.size, source.parts, 1)
        start += count
    return status


def address_of_column(column):
    """As `Source.fetched` wants it. NumPy's own ways to it take microseconds."""
    return <size_t>view_of(column).data


def kernel_column(Source source, Rows rows, Rows landmark, out):
    """Entries of `rows` with one point, from a source that needs no callback. For a
    micro-kernel and no point, the entry of each row with itself."""
    cdef basis_t basis
    cdef const char *point = NULL
    if landmark is not None:
        point = landmark.native.points
    cdef char *column = view_of(out).data
    cdef Status status
    basis.source = source.native
    basis.flush = False
    with nogil:
        status = native_column(&basis, &rows.native, point, column)
    rows.finish(status)

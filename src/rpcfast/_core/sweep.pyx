# The sweep: every given row through every pivot, F = A[:, S] L^-H.

from libc.stdlib cimport calloc, free, malloc

from rpcfast._core.data cimport (
    BUILTIN, FINISHED, NO_MEMORY, OK, Status, basis_t, progress_of, rows_t, weight_of,
)
from rpcfast._core.numbers cimport free_aligned, round_up
from rpcfast._core.simd cimport RPC_MAX_WIDTH
from rpcfast._core.tiles cimport (
    advance, batch_size, drain, enter_flush, leave_flush, tile_allocate, tile_open, tile_report,
    tile_t,
)


cdef Status batch_allocate(batch_t *batch, const basis_t *basis, Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t width = basis.source.ops.width
    cdef Py_ssize_t wanted = batch_size(basis)
    batch.size = 0
    while batch.size < min(wanted, round_up(rows, width) // width):
        if tile_allocate(batch.tiles + batch.size, &basis.source, basis.rank) != OK:
            return NO_MEMORY
        batch.size += 1
    return OK


cdef void batch_free(batch_t *batch) noexcept nogil:
    cdef int t
    for t in range(batch.size):
        free_aligned(batch.tiles[t].values)


cdef int batch_open(batch_t *batch, const basis_t *basis, const rows_t *rows,
                    const ranked_t *order, Py_ssize_t *next, Py_ssize_t count) noexcept nogil:
    """Open tiles on the rows from `order[next]` on, and return how many. NULL is plain order.

    A micro-kernel may take rows of unequal progress together, since a lane that repeats work
    costs no more than an empty one. Any other source is never asked for an entry twice.
    """
    cdef tile_t *tile
    cdef Py_ssize_t end = next[0]
    cdef Py_ssize_t limit = min(count, end + batch.size * basis.source.ops.width)
    cdef int opened = 0
    if order == NULL or basis.source.kind == BUILTIN:
        end = limit
    while end < limit and order[end].key == order[next[0]].key:
        end += 1
    while next[0] < end:
        tile = batch.tiles + opened
        tile.count = 0
        while next[0] < end and tile.count < basis.source.ops.width:
            tile.positions[tile.count] = next[0] if order == NULL else order[next[0]].position
            tile.count += 1
            next[0] += 1
        tile_open(tile, basis, rows, basis.rank)
        opened += 1
    return opened


cdef Status bring_up_to_date(batch_t *batch, const basis_t *basis, rows_t *rows,
                             const ranked_t *order, Py_ssize_t count,
                             double *tallies) noexcept nogil:
    """Advance the rows in `order`, which is sorted by progress, and report on each."""
    cdef Py_ssize_t next = 0
    cdef tile_t *tile
    cdef Status status
    cdef unsigned long mode
    cdef double weights[RPC_MAX_WIDTH]
    cdef int t, lane, opened
    while next < count:
        opened = batch_open(batch, basis, rows, order, &next, count)
        status = advance(batch.tiles, opened, basis, rows)
        if status != OK:
            return status
        for t in range(opened if rows.diagonal != NULL else 0):
            tile = batch.tiles + t
            if tallies == NULL:
                drain(tile, basis, 0)
            else:
                for lane in range(basis.source.ops.width):
                    weights[lane] = weight_of(rows, tile.positions[min(lane, tile.count - 1)])
                mode = enter_flush(basis)
                basis.source.ops.tally(tile.values, tile.count, basis.rank * basis.source.parts,
                                       weights, tile.residual, tallies)
                leave_flush(basis, mode)
            status = tile_report(tile, basis, rows)
            if status != OK:
                return status
    return OK


cdef ranked_t *order_by_progress(const rows_t *rows) noexcept nogil:
    """A counting sort, which keeps rows of equal progress in their order."""
    cdef Py_ssize_t i, progress, most = 0
    for i in range(rows.count):
        most = max(most, progress_of(rows, i))
    cdef ranked_t *order = <ranked_t *>malloc((rows.count + 1) * sizeof(ranked_t))
    cdef Py_ssize_t *starts = <Py_ssize_t *>calloc(most - FINISHED + 2, sizeof(Py_ssize_t))
    if order == NULL or starts == NULL:
        free(order)
        free(starts)
        return NULL
    for i in range(rows.count):
        starts[progress_of(rows, i) - FINISHED + 1] += 1
    for i in range(most - FINISHED):
        starts[i + 1] += starts[i]
    for i in range(rows.count):
        progress = progress_of(rows, i)
        order[starts[progress - FINISHED]] = ranked_t(<double>progress, 0, i)
        starts[progress - FINISHED] += 1
    free(starts)
    return order


cdef Status sweep_rows(const basis_t *basis, rows_t *rows, double *traces,
                       double *peaks) noexcept nogil:
    """Bring all of `rows` up to date. Give either `rows.due`, or `traces` and `peaks`, which
    gather the weighted sum and the maximum of the residual diagonal after each pivot."""
    cdef Py_ssize_t pivot, lane, skipped = 0, lanes = basis.source.ops.tally_lanes
    cdef Py_ssize_t span = 2 * lanes * basis.source.parts
    cdef const double *last
    cdef batch_t batch
    cdef Status status = batch_allocate(&batch, basis, rows.count)
    cdef ranked_t *order = order_by_progress(rows)
    cdef double *tallies = NULL
    if traces != NULL:
        tallies = <double *>calloc(basis.rank * span + 1, sizeof(double))
    if order == NULL or (traces != NULL and tallies == NULL):
        status = NO_MEMORY
    while status == OK and skipped < rows.count and order[skipped].key == FINISHED:
        skipped += 1
    if status == OK:
        status = bring_up_to_date(&batch, basis, rows, order + skipped, rows.count - skipped,
                                  tallies)
    if status == OK and traces != NULL:
        for pivot in range(basis.rank):
            last = tallies + (pivot + 1) * span - 2 * lanes
            for lane in range(lanes):
                traces[pivot] += last[lane]
                peaks[pivot] = max(peaks[pivot], last[lanes + lane])
    free(tallies)
    free(order)
    batch_free(&batch)
    return status

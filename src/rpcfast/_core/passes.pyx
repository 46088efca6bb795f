# The pass: every entry between some rows and bare landmarks, with O(1) work on each.

from libc.stdlib cimport free
from libc.string cimport memset

from rpcfast._core.data cimport NO_MEMORY, OK, Status, basis_t, rows_t
from rpcfast._core.numbers cimport allocate_aligned, free_aligned, get, put
from rpcfast._core.objects cimport Basis
from rpcfast._core.products cimport locate, pack_coefficients, project
from rpcfast._core.rows cimport Rows
from rpcfast._core.simd cimport RPC_MAX_WIDTH, rpc_layout, rpc_side, rpc_table
from rpcfast._core.sweep cimport batch_allocate, batch_free, batch_open, batch_t
from rpcfast._core.tiles cimport advance, column_bytes, enter_flush, leave_flush, tile_t
from rpcfast._core.views cimport aligned, doubles, view_of, view_t

cdef enum:
    WINDOW = 256  # landmarks whose entries are held at a time, unless all are needed twice


ctypedef struct pass_t:
    Py_ssize_t outputs
    const char *coefficients  # packed; NULL for no forward product
    view_t out
    const double *gains       # these, with `left`, make the weights of the backward product
    view_t left
    char *sums                # per output and landmark, a vector; NULL for no backward product
    char *results             # per tile of a batch: the forward product, and then the weights


cdef void weigh(const tile_t *tile, const rpc_table *ops, const pass_t *job, const char *result,
                char *weights) noexcept nogil:
    cdef Py_ssize_t j, at, position
    cdef int lane
    cdef double value
    memset(weights, 0, job.outputs * column_bytes(ops))
    for lane in range(tile.count):
        position = tile.positions[lane]
        for j in range(job.outputs):
            at = j * ops.width + lane
            value = get(ops, job.left.data + position * job.left.row_stride, j)
            if job.gains != NULL:
                value = job.gains[position] * (get(ops, result, at) + value)
            put(ops, weights, at, value)


cdef Status run_pass(const basis_t *basis, rows_t *rows, const pass_t *job, batch_t *batch,
                     basis_t window) noexcept nogil:
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t j, first, next = 0, parts = basis.source.parts, step = window.rank
    cdef Py_ssize_t depth = basis.rank * parts, span = job.outputs * column_bytes(ops)
    cdef void *lines[RPC_MAX_WIDTH]
    cdef char *result
    cdef Status status
    cdef int t, opened
    cdef unsigned long mode
    while next < rows.count:
        opened, first = batch_open(batch, basis, rows, NULL, &next, rows.count), 0
        memset(job.results, 0, 2 * opened * span)
        while first < basis.rank:
            window.rank, window.points = min(step, basis.rank - first), basis.points + first
            window.packed = basis.packed + first * basis.source.kernel.depth * ops.size
            for t in range(opened):
                batch.tiles[t].done = 0
            status = advance(batch.tiles, opened, &window, rows)
            if status != OK:
                return status
            mode = enter_flush(basis)
            for t in range(opened):
                result = job.results + 2 * t * span
                if job.coefficients != NULL:
                    project(batch.tiles[t].values, ops, job.coefficients, depth, first * parts,
                            window.rank * parts, job.outputs, result)
                if job.sums != NULL and first == 0:
                    weigh(batch.tiles + t, ops, job, result, result + span)
                for j in range(job.outputs if job.sums != NULL else 0):
                    ops.gather(batch.tiles[t].values, window.rank * parts,
                               result + span + j * column_bytes(ops),
                               job.sums + (j * depth + first * parts) * ops.lanes * ops.size)
            leave_flush(basis, mode)
            first += step
        for t in range(opened if job.coefficients != NULL else 0):
            locate(batch.tiles + t, ops, job.out, lines)
            ops.store(job.results + 2 * t * span, lines, batch.tiles[t].count, rpc_layout(1, 1), 0,
                      job.outputs)
    return OK


def multiply(Basis basis, Rows rows, coefficients=None, out=None, left=None, gains=None, back=None):
    """With K the entries, in real form: out = K @ coefficients, and back = K' @ U, in double.

    U is `left` or, with `gains`, gains * (out + left). Each entry serves both products.
    """
    cdef const basis_t *b = &basis.native
    cdef const rpc_table *ops = b.source.ops
    cdef Py_ssize_t i, lane, depth = b.rank * b.source.parts
    cdef basis_t window = b[0]
    cdef pass_t job
    cdef batch_t batch
    coefficients, left, gains = aligned(coefficients), aligned(left), aligned(gains)
    memset(&job, 0, sizeof(job))
    job.outputs, job.gains = (left if out is None else out).shape[1], doubles(gains)
    cdef double *totals = NULL if back is None else <double *>view_of(back).data
    if back is not None:
        job.left = view_of(left)
    if out is not None:
        job.out = view_of(out)
        job.coefficients = pack_coefficients(ops, view_of(coefficients))
    if gains is None and not b.source.kernel.sparse:
        window.rank = min(b.rank, <Py_ssize_t>WINDOW)
    cdef Status status = batch_allocate(&batch, &window, rows.native.count)
    cdef Py_ssize_t size = (totals != NULL) * job.outputs * depth * ops.lanes * ops.size
    cdef char *sums = allocate_aligned(size)
    job.results = allocate_aligned(2 * batch.size * job.outputs * column_bytes(ops))
    if sums == NULL or job.results == NULL or (out is not None and job.coefficients == NULL):
        status = NO_MEMORY
    with nogil:
        if status == OK:
            memset(sums, 0, size)
            job.sums = NULL if totals == NULL else sums
            status = run_pass(b, &rows.native, &job, &batch, window)
        for i in range(job.outputs * depth if status == OK and totals != NULL else 0):
            totals[i % depth * job.outputs + i // depth] = 0
            for lane in range(ops.lanes):
                totals[i % depth * job.outputs + i // depth] += get(ops, sums, i * ops.lanes + lane)
    free(<void *>job.coefficients)
    free_aligned(sums)
    free_aligned(job.results)
    batch_free(&batch)
    rows.finish(status)


def contract(Basis basis, Rows rows, weights, out):
    """Add the derivatives of the sum of weights * entries to `out`, as kernels.h lays them out."""
    cdef const basis_t *b = &basis.native
    cdef const rpc_table *ops = b.source.ops
    weights = aligned(weights)
    cdef view_t view = view_of(weights)
    cdef double *sums = doubles(out)
    cdef Py_ssize_t j, next = 0
    cdef void *lines[RPC_MAX_WIDTH]
    cdef batch_t batch
    cdef tile_t *tile = batch.tiles
    cdef int lane
    cdef unsigned long mode
    cdef Status status = batch_allocate(&batch, b, 1)
    with nogil:
        mode = enter_flush(b)
        while status == OK and next < rows.native.count:
            batch_open(&batch, b, &rows.native, NULL, &next, rows.native.count)
            locate(tile, ops, view, lines)
            ops.load(tile.values, <const void **>lines, rpc_layout(1, 1), b.rank)
            for lane in range(tile.count, ops.width):
                for j in range(b.rank):
                    put(ops, tile.values, j * ops.width + lane, 0)
            if not ops.gradient(&b.source.kernel, rpc_side(tile.packed, &tile.points[0]),
                                rpc_side(b.packed, b.points), b.rank, tile.values, sums):
                status = NO_MEMORY
        leave_flush(b, mode)
    batch_free(&batch)
    rows.finish(status)

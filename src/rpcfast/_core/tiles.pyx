# Tiles: bringing a few rows of F up to date. The sieve, the race and the sweep all do it here.

from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memcpy, memset

from rpcfast._core.basis cimport sensitivity
from rpcfast._core.data cimport (
    BUILTIN, CALLBACK_FAILED, FLOOR, NOT_FINITE, NOT_PSD, NO_MEMORY, OK, PYTHON, Status, basis_t,
    diagonal_of, factor_of, fault, floor_of, point_of, progress_of, row_of, rows_t, slot_of,
    source_t, weight_of,
)
from rpcfast._core.entries cimport foreign_entries
from rpcfast._core.numbers cimport allocate_aligned, epsilon, get, round_up
from rpcfast._core.rows cimport Rows
from rpcfast._core.simd cimport RPC_MAX_WIDTH, rpc_layout, rpc_prefetch, rpc_side, rpc_table
from rpcfast._core.views cimport aligned, view_of, view_t

cdef enum:
    BLOCK = 32  # columns that each tile of a group takes in turn, so that L is read once a group
    # Past the first HEAD columns, neither a tile nor a block of L stays in cache from end to end,
    # so both are cut into pieces of PIECE. Cuts lie at fixed columns, and so does their rounding.
    PIECE = 192
    HEAD = 6 * PIECE


cdef Status tile_allocate(tile_t *tile, const source_t *source, Py_ssize_t rank) noexcept nogil:
    cdef Py_ssize_t line = column_bytes(source.ops), columns = rank * source.parts
    tile.values = allocate_aligned((columns + source.kernel.depth) * line)
    if tile.values == NULL:
        return NO_MEMORY
    tile.packed = tile.values + columns * line
    return OK


cdef void tile_open(tile_t *tile, const basis_t *basis, const rows_t *rows,
                    Py_ssize_t stop) noexcept nogil:
    """Load the rows at `tile.positions[:tile.count]`, as far as all of them have come."""
    cdef const rpc_table *ops = basis.source.ops
    cdef const void *stored[RPC_MAX_WIDTH]
    cdef Py_ssize_t position
    cdef int lane
    tile.done = stop
    for lane in range(ops.width):
        position = tile.positions[min(lane, tile.count - 1)]
        tile.done = min(tile.done, progress_of(rows, position))
        if rows.points != NULL:
            tile.points[lane] = point_of(rows, position)
        if rows.factor != NULL:
            stored[lane] = factor_of(rows, position)
        tile.residual[lane] = 0 if rows.diagonal == NULL else diagonal_of(rows, position)
        tile.budget[lane] = 0 if rows.budgets == NULL else rows.budgets[row_of(rows, position)]
    if tile.done > 0:
        ops.load(tile.values, stored, rows.layout, tile.done * basis.source.parts)
    if basis.source.kind == BUILTIN and tile.done < stop:
        ops.pack_points(&basis.source.kernel, tile.points, tile.packed)


cdef void tile_store(const tile_t *tile, const basis_t *basis, rows_t *rows,
                     Py_ssize_t first) noexcept nogil:
    cdef void *stored[RPC_MAX_WIDTH]
    cdef int lane, parts = basis.source.parts
    if rows.factor == NULL:
        return
    for lane in range(tile.count):
        stored[lane] = factor_of(rows, tile.positions[lane])
        if rows.progress != NULL:
            rows.progress[slot_of(rows, tile.positions[lane])] = <int>tile.done
    basis.source.ops.store(
        tile.values, stored, tile.count, rows.layout, first * parts, tile.done * parts)


cdef Status python_entries(tile_t *tiles, int count, const basis_t *basis,
                           rows_t *rows) noexcept with gil:
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t positions[BATCH_TILES * RPC_MAX_WIDTH]
    cdef const void *lines[RPC_MAX_WIDTH]
    cdef Py_ssize_t total = 0
    cdef int t, lane, parts = basis.source.parts
    cdef view_t view
    for t in range(count):
        memcpy(positions + total, tiles[t].positions, tiles[t].count * sizeof(Py_ssize_t))
        total += tiles[t].count
    try:
        block = aligned((<Rows>rows.owner).callback(
            (<char *>positions)[:total * sizeof(Py_ssize_t)], tiles.done, basis.rank))
        view = view_of(block)
    except BaseException as error:
        (<Rows>rows.owner).error = error
        return CALLBACK_FAILED
    with nogil:
        for t in range(count):
            for lane in range(ops.width):
                lines[lane] = view.data + min(lane, tiles[t].count - 1) * view.row_stride
            ops.load(tiles[t].values + tiles[t].done * parts * column_bytes(ops), lines,
                     rpc_layout(parts, parts), (basis.rank - tiles[t].done) * parts)
            view.data += tiles[t].count * view.row_stride
    return OK


cdef Status fetch_entries(tile_t *tiles, int count, const basis_t *basis,
                          rows_t *rows) noexcept nogil:
    """Fill tiles from a source that is not a micro-kernel. Their progress is equal."""
    cdef const source_t *source = &basis.source
    cdef Py_ssize_t pivot, line = column_bytes(source.ops) * source.parts
    cdef Status status
    cdef int t
    if tiles.done == basis.rank:
        return OK
    if source.kind == PYTHON:
        return python_entries(tiles, count, basis, rows)
    for pivot in range(tiles.done, basis.rank):
        for t in range(count):
            if tiles[t].count < source.ops.width:
                memset(tiles[t].values + pivot * line, 0, line)
            status = foreign_entries(
                source, rows, tiles[t].positions, tiles[t].points, tiles[t].count,
                basis.points[pivot], tiles[t].values + pivot * line, 1, source.ops.width)
            if status != OK:
                return status
    return OK


cdef Status compute_entries(tile_t *tiles, int count, const basis_t *basis) noexcept nogil:
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t first, last, start = tiles.done
    cdef int t
    while start < basis.rank:
        # A sparse tile is scattered anew for each call.
        last = basis.rank if basis.source.kernel.sparse else round_up(start + 1, BLOCK)
        last = min(last, basis.rank)
        for t in range(count):
            first = max(start, tiles[t].done)
            if first < last and not ops.entries(
                &basis.source.kernel, rpc_side(tiles[t].packed, &tiles[t].points[0]),
                rpc_side(basis.packed, basis.points), first, last,
                tiles[t].values + first * column_bytes(ops),
            ):
                return NO_MEMORY
        start = last
    return OK


cdef void claim(const tile_t *tile, const basis_t *basis, const rows_t *rows, Py_ssize_t first,
                Py_ssize_t last) noexcept nogil:
    """Ask for the memory where these columns will be stored, so that it comes while they are
    computed."""
    cdef Py_ssize_t size = basis.source.ops.size
    cdef int lane
    if rows.factor == NULL or rows.layout.stride != rows.layout.parts:
        return
    for lane in range(tile.count):
        rpc_prefetch(factor_of(rows, tile.positions[lane]) + first * size, (last - first) * size)


cdef void substitute(tile_t *tiles, int count, const basis_t *basis, const rows_t *rows,
                     Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Turn entries into F, in the real columns from `start` to `stop`."""
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t first, last, piece, origin
    cdef int t
    while start < stop:
        origin = 0 if start < HEAD else start - start % PIECE
        last = min(round_up(start + 1, <int>PIECE if origin else <int>BLOCK), stop)
        piece = 0
        while piece <= origin:
            for t in range(count):
                first = max(start, tiles[t].done * basis.source.parts)
                if first < last and piece < origin:
                    ops.subtract(tiles[t].values, basis.lower, piece, piece + PIECE, first, last)
                elif first < last:
                    claim(tiles + t, basis, rows, first, last)
                    ops.solve(tiles[t].values, basis.lower, origin, first, last)
            piece += PIECE
        start = last


cdef Status check_finite(const tile_t *tile, const basis_t *basis, rows_t *rows) noexcept nogil:
    cdef const rpc_table *ops = basis.source.ops
    cdef const char *fresh = tile.values + tile.done * column_bytes(ops)
    cdef Py_ssize_t i, size = (basis.rank - tile.done) * ops.width
    if not ops.all_finite(fresh, size):
        for i in range(size):
            if i % ops.width < tile.count and not isfinite(get(ops, fresh, i)):
                return fault(rows, NOT_FINITE, tile.positions[i % ops.width], get(ops, fresh, i))
    return OK


cdef int group_size(const basis_t *basis) noexcept nogil:
    """How many tiles go through the head together: as many as share a second-level cache."""
    cdef Py_ssize_t columns = min(basis.rank * basis.source.parts, <int>HEAD)
    cdef Py_ssize_t depth = max(columns, basis.source.kernel.depth, 1)
    return <int>max(1, min(8, 400_000 // (depth * column_bytes(basis.source.ops))))


cdef int batch_size(const basis_t *basis) noexcept nogil:
    """How many tiles advance together."""
    cdef bint beyond_head = basis.factored and basis.rank * basis.source.parts > HEAD
    return BATCH_TILES if beyond_head or basis.source.kind == PYTHON else group_size(basis)


cdef Status advance(tile_t *tiles, int count, const basis_t *basis, rows_t *rows) noexcept nogil:
    """Take tiles, sorted by progress, through every pivot of the basis, and store their rows."""
    cdef Status status = OK
    cdef bint builtin = basis.source.kind == BUILTIN
    cdef int lane, t = 0, group = group_size(basis)
    cdef Py_ssize_t first, parts = basis.source.parts, columns = basis.rank * parts
    if not builtin:
        status = fetch_entries(tiles, count, basis, rows)
    cdef unsigned long mode = enter_flush(basis)
    if builtin:
        status = compute_entries(tiles, count, basis)
        while not basis.source.kernel.bounded and status == OK and t < count:
            status = check_finite(tiles + t, basis, rows)
            t += 1
    t = 0
    while status == OK and basis.factored and t < count:
        substitute(tiles + t, min(group, count - t), basis, rows, tiles[t].done * parts,
                   min(columns, <int>HEAD))
        t += group
    if status == OK and basis.factored:
        substitute(tiles, count, basis, rows, max(tiles.done * parts, <int>HEAD), columns)
    leave_flush(basis, mode)
    if status == OK:
        for t in range(count):
            first, tiles[t].done = tiles[t].done, basis.rank
            for lane in range(tiles[t].count):
                rows.evaluated += basis.rank - max(
                    first, progress_of(rows, tiles[t].positions[lane]))
            tile_store(tiles + t, basis, rows, first)
    return status


cdef void drain(tile_t *tile, const basis_t *basis, Py_ssize_t first) noexcept nogil:
    cdef int parts = basis.source.parts
    cdef unsigned long mode = enter_flush(basis)
    basis.source.ops.drain(
        tile.values, basis.delta, first * parts, tile.done * parts, tile.budget, tile.residual)
    leave_flush(basis, mode)


cdef Status check_residual(const basis_t *basis, rows_t *rows, Py_ssize_t position,
                           double residual, Py_ssize_t rank, const char *f,
                           rpc_layout layout) noexcept nogil:
    """Called for a residual that is not positive. `f` is the row's first `rank` entries of F."""
    cdef const source_t *source = &basis.source
    cdef double harmless, relative = 0, absolute = 0, diagonal = diagonal_of(rows, position)
    cdef double rounding = 4 * FLOOR * epsilon(source.ops) * diagonal
    # Rounding on the scale of the whole matrix is harmless, until a pivot as small magnifies it.
    if basis.least_pivot > 16 * source.rounding:
        rounding = max(rounding, source.rounding)
    if residual >= -max(floor_of(source, diagonal), rounding):
        return OK
    if isfinite(residual):
        if source.kind == BUILTIN:
            return OK
        if sensitivity(basis, rank, f, layout, diagonal, &relative, &absolute) != OK:
            return NO_MEMORY
        # Small pivots magnify rounding. That is harmless only while it stays small beside the row,
        # or beside the matrix.
        harmless = max(sqrt(epsilon(source.ops)) * diagonal, FLOOR * source.rounding)
        if -residual < 8 * min(epsilon(source.ops) * relative, harmless):
            return OK
    rows.fault_relative = -residual / relative if relative > 0 else INFINITY
    rows.fault_absolute = -residual / absolute if absolute > 0 else INFINITY
    rows.fault_diagonal = diagonal
    return fault(rows, NOT_PSD, position, residual)


cdef Status tile_report(tile_t *tile, const basis_t *basis, rows_t *rows) noexcept nogil:
    """Check a drained tile's residuals, and publish them and the due times."""
    cdef const rpc_table *ops = basis.source.ops
    cdef double residual
    cdef Py_ssize_t position
    cdef Status status
    cdef int lane
    for lane in range(tile.count):
        position, residual = tile.positions[lane], tile.residual[lane]
        if not residual > 0:
            status = check_residual(basis, rows, position, residual, tile.done,
                                    tile.values + lane * ops.size, lane_layout(&basis.source))
            if status != OK:
                return status
        if rows.residual != NULL:
            rows.residual[row_of(rows, position)] = max(residual, 0.0)
        if rows.due == NULL:
            continue
        if residual <= floor_of(&basis.source, diagonal_of(rows, position)):
            tile.due[lane] = INFINITY
        elif basis.greedy:
            tile.due[lane] = 1 / (weight_of(rows, position) * residual)
        else:
            tile.due[lane] = basis.times[tile.done] + max(tile.budget[lane], 0.0) / residual
        rows.due[row_of(rows, position)] = tile.due[lane]
    return OK

# The race: pivots from a pool of rows, in the order in which their budgets run out.
#
# The pool is cut into tiles by due time, and is itself lazy: a tile catches up on the new pivots
# only when its stale due time is the earliest of all. Equal times go to the smaller budget.

from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free, malloc

from rpcfast._core.basis cimport append_landmark, append_lower, choose_centre, reserve
from rpcfast._core.data cimport (
    NO_MEMORY, OK, Status, basis_t, row_of, rows_t, source_t, weight_of,
)
from rpcfast._core.numbers cimport free_aligned, get, put
from rpcfast._core.rows cimport WORK_BETWEEN_SIGNALS, check_signals
from rpcfast._core.simd cimport rpc_table
from rpcfast._core.sweep cimport precedes, ranked_t
from rpcfast._core.tiles cimport (
    advance, drain, lane_layout, tile_allocate, tile_open, tile_report, tile_t,
)


# The rows that have not yet run, as a binary heap, earliest first. Most never do.
ctypedef struct waiting_t:
    ranked_t *rows
    Py_ssize_t count


ctypedef struct runner_t:
    tile_t tile
    int lane      # the tile's earliest row, with its due time and starting budget
    double due
    double tie


cdef void find_leader(runner_t *runner, const rows_t *pool) noexcept nogil:
    cdef int lane
    cdef double tie
    runner.due = runner.tie = INFINITY
    for lane in range(runner.tile.count):
        if runner.tile.due[lane] <= runner.due:
            tie = pool.budgets[row_of(pool, runner.tile.positions[lane])]
            if precedes(runner.tile.due[lane], tie, runner.due, runner.tie):
                runner.lane, runner.due, runner.tie = lane, runner.tile.due[lane], tie


cdef inline bint runs_ahead(const runner_t *a, const runner_t *b) noexcept nogil:
    return precedes(a.due, a.tie, b.due, b.tie)


cdef void settle(runner_t **heap, Py_ssize_t size, Py_ssize_t at) noexcept nogil:
    """Restore a binary heap, earliest first, in which only `heap[at]` has changed."""
    cdef runner_t *moved = heap[at]
    cdef Py_ssize_t child
    while at > 0 and runs_ahead(moved, heap[(at - 1) // 2]):
        heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and runs_ahead(heap[child + 1], heap[child]):
            child += 1
        if not runs_ahead(heap[child], moved):
            break
        heap[at], at = heap[child], child
    heap[at] = moved


cdef inline bint is_earlier(const ranked_t *a, const ranked_t *b) noexcept nogil:
    return precedes(a.key, a.tie, b.key, b.tie)


cdef inline void sink(waiting_t *waiting, Py_ssize_t at) noexcept nogil:
    cdef ranked_t *rows = waiting.rows
    cdef ranked_t moved = rows[at]
    cdef Py_ssize_t child
    while 2 * at + 1 < waiting.count:
        child = 2 * at + 1
        child += child + 1 < waiting.count and is_earlier(rows + child + 1, rows + child)
        if not is_earlier(rows + child, &moved):
            break
        rows[at] = rows[child]
        at = child
    rows[at] = moved


cdef void line_up(waiting_t *waiting, const rows_t *pool) noexcept nogil:
    cdef Py_ssize_t i, row
    for i in range(pool.count):
        row = row_of(pool, i)
        if pool.due[row] < INFINITY:
            waiting.rows[waiting.count] = ranked_t(pool.due[row], pool.budgets[row], i)
            waiting.count += 1
    for i in range(waiting.count // 2 - 1, -1, -1):
        sink(waiting, i)


cdef Py_ssize_t call_next(waiting_t *waiting) noexcept nogil:
    cdef Py_ssize_t position = waiting.rows[0].position
    waiting.count -= 1
    waiting.rows[0] = waiting.rows[waiting.count]
    sink(waiting, 0)
    return position


cdef void remove_lane(tile_t *tile, int lane, const source_t *source) noexcept nogil:
    """The last lane takes this one's place, so that no entry of a pivot's row is read again."""
    cdef const rpc_table *ops = source.ops
    cdef Py_ssize_t j
    cdef int last = tile.count - 1
    tile.count = last
    tile.positions[lane], tile.points[lane] = tile.positions[last], tile.points[last]
    tile.budget[lane], tile.residual[lane] = tile.budget[last], tile.residual[last]
    tile.due[lane] = tile.due[last]
    for j in range(tile.done * source.parts):
        put(ops, tile.values, j * ops.width + lane, get(ops, tile.values, j * ops.width + last))
    for j in range(source.kernel.depth):
        put(ops, tile.packed, j * ops.width + lane, get(ops, tile.packed, j * ops.width + last))


cdef inline double wait_of(const tile_t *tile, int lane) noexcept nogil:
    return max(tile.budget[lane], 0.0) / tile.residual[lane]


cdef void crown(basis_t *basis, rows_t *pool, runner_t *runner) noexcept nogil:
    """Make an up-to-date tile's earliest row the next pivot."""
    cdef tile_t *tile = &runner.tile
    cdef int lane = runner.lane
    if not basis.greedy:
        basis.delta[basis.rank * basis.source.parts] = wait_of(tile, lane)
    basis.times[basis.rank + 1] = runner.due
    append_lower(basis, tile.values + lane * basis.source.ops.size, lane_layout(&basis.source),
                 sqrt(tile.residual[lane]))
    append_landmark(basis, pool, tile.positions[lane])
    pool.due[row_of(pool, tile.positions[lane])] = INFINITY
    remove_lane(tile, lane, &basis.source)


cdef Status enter(runner_t *runner, const basis_t *basis, rows_t *pool, waiting_t *waiting,
                  Py_ssize_t goal) noexcept nogil:
    """Open a tile on the earliest rows that have not yet run."""
    cdef tile_t *tile = &runner.tile
    cdef int lane
    if tile_allocate(tile, &basis.source, goal) != OK:
        return NO_MEMORY
    tile.count = <int>min(waiting.count, basis.source.ops.width)
    for lane in range(tile.count):
        tile.positions[lane] = call_next(waiting)
    tile_open(tile, basis, pool, goal)
    drain(tile, basis, 0)
    return tile_report(tile, basis, pool)


cdef Status catch_up(tile_t *tile, const basis_t *basis, rows_t *pool) noexcept nogil:
    cdef Py_ssize_t first = tile.done
    cdef Status status = advance(tile, 1, basis, pool)
    if status != OK:
        return status
    drain(tile, basis, first)
    return tile_report(tile, basis, pool)


cdef Status race_rows(basis_t *basis, rows_t *pool, double horizon, double tie, Py_ssize_t goal,
                      Py_ssize_t *winners) noexcept nogil:
    """Add pivots until there are `goal`, or the next is not due before (`horizon`, `tie`).
    `winners` receives their positions in the pool."""
    cdef Py_ssize_t i, place, opened = 0, work = 0, width = basis.source.ops.width
    cdef Py_ssize_t start = basis.rank
    cdef runner_t *leader
    cdef double due, budget
    goal = min(goal, start + pool.count)
    cdef Status status = reserve(basis, goal)
    cdef waiting_t waiting = waiting_t(<ranked_t *>malloc((pool.count + 1) * sizeof(ranked_t)), 0)
    cdef runner_t *runners = <runner_t *>malloc((pool.count // width + 1) * sizeof(runner_t))
    cdef runner_t **heap = <runner_t **>malloc((pool.count // width + 1) * sizeof(runner_t *))
    if waiting.rows == NULL or runners == NULL or heap == NULL:
        status = NO_MEMORY
    if status == OK:
        choose_centre(basis, pool)
        line_up(&waiting, pool)

    while status == OK and basis.rank < goal:
        leader = NULL
        due = budget = INFINITY
        if waiting.count > 0:
            due = waiting.rows[0].key
            budget = waiting.rows[0].tie
        if opened > 0 and precedes(heap[0].due, heap[0].tie, due, budget):
            leader = heap[0]
            due = leader.due
            budget = leader.tie
        if due == INFINITY or not precedes(due, budget, horizon, tie):
            break
        place = 0
        if leader == NULL:
            place = opened
            leader = heap[place] = runners + opened
            status = enter(leader, basis, pool, &waiting, goal)
            opened += 1
        elif leader.tile.done < basis.rank:
            work += (basis.rank - leader.tile.done) * (basis.rank + basis.source.kernel.depth) * 4
            status = catch_up(&leader.tile, basis, pool)
        else:
            winners[basis.rank - start] = leader.tile.positions[leader.lane]
            crown(basis, pool, leader)
        if status == OK:
            find_leader(leader, pool)
            settle(heap, opened, place)
            if work > WORK_BETWEEN_SIGNALS and pool.owner != NULL:
                status = check_signals(pool)
                work = 0

    for i in range(opened):
        free_aligned(runners[i].tile.values)
    free(heap)
    free(runners)
    free(waiting.rows)
    return status


cdef Status replay_race(basis_t *basis, const rows_t *pivots, Py_ssize_t untimed) noexcept nogil:
    """Find again when each pivot of the basis fired, from its starting budget and its row of L.
    No time passed before the first `untimed`. The arithmetic is that of the race, to the bit."""
    cdef tile_t tile
    cdef Py_ssize_t drained, pivot, first = untimed
    cdef int lane
    if tile_allocate(&tile, &basis.source, basis.rank) != OK:
        return NO_MEMORY
    while first < basis.rank:
        tile.count = <int>min(basis.rank - first, basis.source.ops.width)
        for lane in range(tile.count):
            tile.positions[lane] = first + lane
        tile_open(&tile, basis, pivots, first + tile.count)
        drained = 0
        for lane in range(tile.count):
            pivot = tile.done = first + lane
            drain(&tile, basis, drained)
            drained = pivot
            if not tile.residual[lane] > 0:  # L is that of a matrix that rounds in another way
                basis.times[pivot + 1] = basis.times[pivot]
            elif basis.greedy:
                basis.times[pivot + 1] = 1 / (weight_of(pivots, pivot) * tile.residual[lane])
            else:
                basis.delta[pivot * basis.source.parts] = wait_of(&tile, lane)
                basis.times[pivot + 1] = basis.times[pivot] + wait_of(&tile, lane)
        first += tile.count
    free_aligned(tile.values)
    return OK

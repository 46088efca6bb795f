# A guess at the plain loop's next greedy pivots: the winners of a race among a few good rows.
#
# In few dimensions the rows with the best merits are neighbours, which all fall with the first of
# them. A race sees that, where a ranking cannot.

from libc.math cimport INFINITY, nextafter
from libc.stdlib cimport free, malloc

from rpcfast._core.data cimport ARRAY, BUILTIN, basis_t, factor_of, rows_t
from rpcfast._core.numbers cimport get, put
from rpcfast._core.race cimport race_rows
from rpcfast._core.simd cimport rpc_layout, rpc_survey, rpc_table

cdef enum:
    MOST_RUNNERS = 384
    ROWS_PER_RUNNER = 128  # gathering a row of F costs as much as streaming some dozens


cdef bint can_rehearse(const basis_t *basis, const rows_t *rows) noexcept nogil:
    """A user's code is not asked for entries on a guess."""
    if not basis.greedy or rows.points == NULL or rows.count < 8 * ROWS_PER_RUNNER:
        return False
    return basis.source.kind == BUILTIN or basis.source.kind == ARRAY


cdef Py_ssize_t best_between(const rpc_table *ops, const double *merits, Py_ssize_t row,
                             Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t best = row
    while row < stop:
        best = row
        row = ops.first_at_least(merits, row + 1, stop, nextafter(merits[row], INFINITY))
    return best


cdef void rehearse(const basis_t *basis, const rows_t *rows, const rpc_survey *survey,
                   double *due, Py_ssize_t *pivots, Py_ssize_t count) noexcept nogil:
    """`pivots[0]` is the next pivot, and the rest of the `count` receive guesses, as far as there
    are any. F is real. This spoils `due`, which has room for each row, and the basis's room beyond
    its rank."""
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t index[MOST_RUNNERS]
    cdef Py_ssize_t winners[MOST_RUNNERS]
    cdef int progress[MOST_RUNNERS]
    cdef Py_ssize_t i, j, start, stop, goal = min(basis.rank + count, basis.capacity)
    cdef const char *column
    cdef double allowance = INFINITY
    cdef basis_t trial = basis[0]
    cdef rows_t pool = rows[0]
    pool.count = min(rows.count // ROWS_PER_RUNNER, <Py_ssize_t>MOST_RUNNERS)
    pool.index = index
    pool.budgets = survey.budgets
    pool.due = due
    pool.residual = NULL
    pool.factor = <char *>malloc(pool.count * goal * ops.size)
    pool.factor_stride = goal * ops.size
    pool.layout = rpc_layout(1, 1)
    pool.progress = progress
    pool.factor_by_position = True
    pool.owner = NULL

    if pool.factor != NULL:
        for i in range(pool.count):
            start = i * rows.count // pool.count
            stop = (i + 1) * rows.count // pool.count
            if start <= pivots[0] < stop:
                index[i] = pivots[0]
            else:
                index[i] = best_between(ops, survey.merits, start, stop)
            pool.due[index[i]] = 1 / survey.merits[index[i]]
            progress[i] = <int>basis.rank
        for j in range(basis.rank):
            column = rows.factor + j * rows.layout.stride * ops.size
            for i in range(pool.count):
                put(ops, factor_of(&pool, i), j, get(ops, column, index[i]))
        # A fault only ends the guess. The loop will meet it too, if it matters.
        race_rows(&trial, &pool, INFINITY, INFINITY, goal, &allowance, winners)
        for i in range(1, trial.rank - basis.rank):
            pivots[i] = index[winners[i]]
    free(pool.factor)

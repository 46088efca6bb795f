# The plain loop's correction, with one reading of F shared among several pivots.
#
# A correction is bound by memory, so the sums F x of a few rows cost little more than those of one.
# The next pivots are mostly among the rows with the best merits now, and each then needs only the
# columns that have come since. The sums run in the same order either way, so a wrong guess changes
# nothing but the time.

from libc.math cimport INFINITY, nextafter
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from rpcfast._core.data cimport NO_MEMORY, OK, Status, basis_t, factor_of, rows_t
from rpcfast._core.numbers cimport get, put
from rpcfast._core.rehearsal cimport can_rehearse, rehearse
from rpcfast._core.simd cimport RPC_AHEAD, RPC_MAX_WIDTH, rpc_survey, rpc_table

cdef enum:
    # Sharing pays for finding the rows and storing their sums from this rank on; and from the
    # lesser one, once F has outgrown the nearer caches.
    LEAST_RANK = 24
    LEAST_RANK_IF_LARGE = 8
    LARGE_BYTES = 4_000_000


cdef inline bint is_large(const rpc_table *ops, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    return count * rank * ops.size > LARGE_BYTES


cdef bint is_worthwhile(const rpc_table *ops, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    if count < 4 * RPC_MAX_WIDTH:
        return False
    if is_large(ops, count, rank):
        return rank >= LEAST_RANK_IF_LARGE
    return rank >= LEAST_RANK


cdef Status lookahead_open(lookahead_t *ahead, const basis_t *basis, const rows_t *rows,
                           Py_ssize_t goal) noexcept nogil:
    """For ranks below `goal`. The caller then calls `lookahead_close`."""
    cdef const rpc_table *ops = basis.source.ops
    memset(ahead, 0, sizeof(lookahead_t))
    if not is_worthwhile(ops, rows.count, goal - RPC_AHEAD):
        return OK
    ahead.sums = <char *>malloc(RPC_AHEAD * (rows.count + goal) * ops.size)
    if ahead.sums == NULL:
        return NO_MEMORY
    ahead.coefficients = ahead.sums + RPC_AHEAD * rows.count * ops.size
    if is_large(ops, rows.count, goal) and can_rehearse(basis, rows):
        ahead.due = <double *>malloc(rows.count * sizeof(double))
        if ahead.due == NULL:
            return NO_MEMORY
    return OK


cdef void lookahead_close(lookahead_t *ahead) noexcept nogil:
    free(ahead.sums)
    free(ahead.due)


cdef void find_likely(lookahead_t *ahead, const rpc_table *ops, const double *merits,
                      Py_ssize_t count, Py_ssize_t pivot) noexcept nogil:
    """`ahead.rows` comes filled with the pivot. After the first, they receive the other rows with
    the best merits."""
    cdef double best[RPC_AHEAD]
    cdef double bound = -INFINITY
    cdef Py_ssize_t place, row = 0
    for place in range(RPC_AHEAD):
        best[place] = -INFINITY
    while row < count:
        if row != pivot:
            place = RPC_AHEAD - 1
            while place > 1 and best[place - 1] < merits[row]:
                best[place] = best[place - 1]
                ahead.rows[place] = ahead.rows[place - 1]
                place -= 1
            best[place] = merits[row]
            ahead.rows[place] = row
            bound = nextafter(best[RPC_AHEAD - 1], INFINITY)
        row = ops.first_at_least(merits, row + 1, count, bound)


cdef void look(lookahead_t *ahead, const basis_t *basis, const rows_t *rows,
               const rpc_survey *survey, Py_ssize_t pivot) noexcept nogil:
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t j, place
    cdef const char *f
    for place in range(RPC_AHEAD):
        ahead.rows[place] = pivot
    if ahead.due != NULL and is_large(ops, rows.count, basis.rank):
        rehearse(basis, rows, survey, ahead.due, ahead.rows, RPC_AHEAD)
    else:
        find_likely(ahead, ops, survey.merits, rows.count, pivot)
    for place in range(RPC_AHEAD):
        f = factor_of(rows, ahead.rows[place])
        for j in range(basis.rank):
            put(ops, ahead.coefficients, j * RPC_AHEAD + place, get(ops, f, j * rows.layout.stride))
    ops.sum_ahead(
        ahead.sums, rows.count, rows.factor, rows.layout.stride, basis.rank, ahead.coefficients)
    ahead.rank = basis.rank
    ahead.paid = False


cdef void correct_ahead(lookahead_t *ahead, const basis_t *basis, const rows_t *rows,
                        const rpc_survey *survey, Py_ssize_t pivot, const char *entries,
                        const char *x, char *column) noexcept nogil:
    """column = entries - F[:, :rank] x, for a real F with contiguous columns, whose row `pivot`
    is x."""
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t place = 0, leading = rows.layout.stride
    cdef const char *known = NULL
    while place < RPC_AHEAD and ahead.rows[place] != pivot:
        place += 1
    if ahead.rank > 0 and place < RPC_AHEAD:
        ahead.paid = True
        ahead.pause = 0
    elif ahead.rank > 0 and not ahead.paid:
        # For greedy in few dimensions, the best rows are neighbours, and fall together.
        ahead.rank = 0
        ahead.pause = 2 * ahead.pause + 1
        ahead.resume = basis.rank + ahead.pause
    elif (ahead.sums != NULL and basis.rank >= ahead.resume
          and is_worthwhile(ops, rows.count, basis.rank)):
        look(ahead, basis, rows, survey, pivot)
        place = 0
    if ahead.rank > 0:
        known = ahead.sums + place * rows.count * ops.size
    ops.correct(column, entries, known, rows.count, rows.factor + ahead.rank * leading * ops.size,
                leading, basis.rank - ahead.rank, x + ahead.rank * ops.size)

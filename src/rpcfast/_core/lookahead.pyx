# The plain loop's correction, with one reading of F shared among several pivots.
#
# A correction is bound by memory, so the sums F x of a few rows cost little more than those of one.
# The next pivots are mostly among the rows with the best merits now, and each then needs only the
# columns that have come since. The sums run in the same order either way, so a wrong guess changes
# nothing but the time.

from libc.math cimport INFINITY, nextafter

from rpcfast._core.data cimport basis_t, factor_of, rows_t
from rpcfast._core.numbers cimport get, put
from rpcfast._core.simd cimport RPC_AHEAD, RPC_MAX_WIDTH, rpc_table

cdef enum:
    # Sharing pays for finding the rows and storing their sums from this rank on; and from the
    # lesser one, once F has outgrown the nearer caches.
    LEAST_RANK = 24
    LEAST_RANK_IF_LARGE = 8
    LARGE_BYTES = 4_000_000


cdef bint is_worthwhile(const rpc_table *ops, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    if count < 4 * RPC_MAX_WIDTH:
        return False
    if count * rank * ops.size > LARGE_BYTES:
        return rank >= LEAST_RANK_IF_LARGE
    return rank >= LEAST_RANK


cdef Py_ssize_t lookahead_bytes(const basis_t *basis, const rows_t *rows,
                                Py_ssize_t goal) noexcept nogil:
    """The memory that `ahead.sums` needs for ranks below `goal`."""
    cdef const rpc_table *ops = basis.source.ops
    if not is_worthwhile(ops, rows.count, goal - RPC_AHEAD):
        return 0
    return RPC_AHEAD * (rows.count + goal) * ops.size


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


cdef void look(lookahead_t *ahead, const basis_t *basis, const rows_t *rows, const double *merits,
               Py_ssize_t pivot) noexcept nogil:
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t j, place
    cdef const char *f
    for place in range(RPC_AHEAD):
        ahead.rows[place] = pivot
    find_likely(ahead, ops, merits, rows.count, pivot)
    ahead.coefficients = ahead.sums + RPC_AHEAD * rows.count * ops.size
    for place in range(RPC_AHEAD):
        f = factor_of(rows, ahead.rows[place])
        for j in range(basis.rank):
            put(ops, ahead.coefficients, j * RPC_AHEAD + place, get(ops, f, j * rows.layout.stride))
    ahead.rank = basis.rank
    ahead.place = 0
    ahead.paid = False


cdef void look_ahead(lookahead_t *ahead, const basis_t *basis, const rows_t *rows,
                     const double *merits, Py_ssize_t pivot) noexcept nogil:
    """Before a step: find the sums that serve this pivot, or decide whether to make new ones."""
    ahead.place = 0
    while ahead.place < RPC_AHEAD and ahead.rows[ahead.place] != pivot:
        ahead.place += 1
    if ahead.rank > 0 and ahead.place < RPC_AHEAD:
        ahead.paid = True
        ahead.pause = 0
    elif ahead.rank > 0 and not ahead.paid:
        # For greedy in few dimensions, the best rows are neighbours, and fall together.
        ahead.rank = 0
        ahead.pause = 2 * ahead.pause + 1
        ahead.resume = basis.rank + ahead.pause
    elif (ahead.sums != NULL and basis.rank >= ahead.resume
          and is_worthwhile(basis.source.ops, rows.count, basis.rank)):
        look(ahead, basis, rows, merits, pivot)


cdef void correct_ahead(const lookahead_t *ahead, const basis_t *basis, const rows_t *strip,
                        Py_ssize_t first, const char *entries, const char *x,
                        char *column) noexcept nogil:
    """column = entries - F[:, :rank] x, on the strip that starts at row `first`. F is real, with
    contiguous columns."""
    cdef const rpc_table *ops = basis.source.ops
    cdef Py_ssize_t leading = strip.layout.stride
    cdef char *known = NULL
    if ahead.rank > 0:
        known = ahead.sums + RPC_AHEAD * first * ops.size
        if ahead.rank == basis.rank:
            ops.sum_ahead(known, strip.count, strip.factor, leading, basis.rank, ahead.coefficients)
        known += ahead.place * strip.count * ops.size
    ops.correct(column, entries, known, strip.count, strip.factor + ahead.rank * leading * ops.size,
                leading, basis.rank - ahead.rank, x + ahead.rank * ops.size)

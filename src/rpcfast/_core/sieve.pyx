# The sieve: which rows are still due before the horizon, once they are up to date?

from libc.stdlib cimport free

from rpcfast._core.data cimport NO_MEMORY, OK, Status, basis_t, row_of, rows_t
from rpcfast._core.numbers cimport round_up
from rpcfast._core.sweep cimport (
    batch_allocate, batch_free, batch_t, bring_up_to_date, order_by_progress, ranked_t,
)

cdef enum:
    FIRST_LEVEL = 16


cdef Status sieve_rows(const basis_t *basis, rows_t *rows, double horizon) noexcept nogil:
    """Renew the rows' due times, each at least until it passes the horizon. They start with no
    progress, and go through the pivots by levels."""
    cdef basis_t level = basis[0]
    cdef batch_t batch
    cdef Py_ssize_t i, kept, alive = rows.count
    cdef Status status = batch_allocate(&batch, basis, alive)
    cdef ranked_t *order = order_by_progress(rows)
    if order == NULL:
        status = NO_MEMORY

    level.rank = 0
    while status == OK and alive > 0 and level.rank < basis.rank:
        level.rank = round_up(level.rank + level.rank // 4 + 1, FIRST_LEVEL)
        if level.rank + level.rank // 16 > basis.rank:
            level.rank = basis.rank
        status = bring_up_to_date(&batch, &level, rows, order, alive, NULL)
        kept = 0
        for i in range(alive):
            if rows.due[row_of(rows, order[i].position)] <= horizon:
                order[kept] = order[i]
                kept += 1
        alive = kept

    free(order)
    batch_free(&batch)
    return status

# The sieve: which rows are still due before the horizon, once they are up to date?

from libc.stdlib cimport calloc, free, malloc

from rpcfast._core.data cimport NO_MEMORY, OK, Status, basis_t, row_of, rows_t
from rpcfast._core.numbers cimport round_up
from rpcfast._core.simd cimport rpc_layout
from rpcfast._core.sweep cimport (
    batch_allocate, batch_free, batch_t, bring_up_to_date, order_by_progress, ranked_t, sweep_rows,
)

cdef enum:
    FIRST_LEVEL = 16


cdef Status sieve_rows(const basis_t *basis, rows_t *rows, double horizon) noexcept nogil:
    """Renew the rows' due times, each at least until it passes the horizon."""
    if rows.factor != NULL:
        # The sweep would need these entries anyway, so there is nothing to save by stopping early.
        return sweep_rows(basis, rows, NULL, NULL)

    cdef rows_t scratch = rows[0]
    cdef basis_t level = basis[0]
    cdef batch_t batch
    cdef Py_ssize_t i, kept, alive = rows.count, parts = basis.source.parts
    cdef Status status = batch_allocate(&batch, basis, alive)
    cdef ranked_t *order = order_by_progress(rows)
    scratch.factor_by_position = True
    scratch.layout = rpc_layout(parts, <int>parts)
    scratch.factor_stride = basis.rank * parts * basis.source.ops.size
    scratch.factor = <char *>malloc(alive * scratch.factor_stride + 1)
    scratch.progress = <int *>calloc(alive + 1, sizeof(int))
    if order == NULL or scratch.factor == NULL or scratch.progress == NULL:
        status = NO_MEMORY

    level.rank = 0
    while status == OK and alive > 0 and level.rank < basis.rank:
        level.rank = round_up(level.rank + level.rank // 2 + 1, FIRST_LEVEL)
        if level.rank + level.rank // 8 > basis.rank:
            level.rank = basis.rank
        status = bring_up_to_date(&batch, &level, &scratch, order, alive, NULL)
        kept = 0
        for i in range(alive):
            if rows.due[row_of(rows, order[i].position)] <= horizon:
                order[kept] = order[i]
                kept += 1
        alive = kept

    rows.evaluated = scratch.evaluated
    rows.fault_row, rows.fault_value = scratch.fault_row, scratch.fault_value
    rows.fault_noise, rows.fault_diagonal = scratch.fault_noise, scratch.fault_diagonal
    free(scratch.progress)
    free(scratch.factor)
    free(order)
    batch_free(&batch)
    return status

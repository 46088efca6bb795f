# Drawing an index with probability proportional to its weight.
# Weights are finite and nonnegative, and at least one is positive.

from libc.stdlib cimport free, malloc

from rpcfast._core.data cimport NO_MEMORY, OK, Status
from rpcfast._core.views cimport doubles, indices, view_of

cdef enum:
    RUN = 64


cdef double total_of(const double *weights, Py_ssize_t count) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0  # four chains, so that additions overlap
    cdef Py_ssize_t i, whole = count - count % 4
    for i in range(0, whole, 4):
        a += weights[i]
        b += weights[i + 1]
        c += weights[i + 2]
        d += weights[i + 3]
    for i in range(whole, count):
        a += weights[i]
    return (a + b) + (c + d)


cdef Py_ssize_t draw_cumulative(const double *weights, Py_ssize_t count,
                                double uniform) noexcept nogil:
    """The first index at which the running sum passes `uniform` times the total."""
    cdef double run, remaining = uniform * total_of(weights, count)
    cdef Py_ssize_t i = 0
    while i + RUN < count:
        run = total_of(weights + i, RUN)
        if run > remaining:
            break
        remaining -= run
        i += RUN
    while i < count - 1 and weights[i] <= remaining:
        remaining -= weights[i]
        i += 1
    while i > 0 and weights[i] == 0:  # rounding carried the sum past the last positive weight
        i -= 1
    return i


cdef Status build_alias(const double *weights, Py_ssize_t count, double *threshold,
                        Py_ssize_t *alias) noexcept nogil:
    """Walker's table: cell i gives i with probability threshold[i], and otherwise alias[i]."""
    # One array holds two stacks: underfull cells from the front, and full ones from the back.
    cdef Py_ssize_t *cells = <Py_ssize_t *>malloc(count * sizeof(Py_ssize_t))
    cdef Py_ssize_t i, donor, heaviest = 0, short = 0, full = count
    cdef double total = total_of(weights, count)
    if cells == NULL:
        return NO_MEMORY
    for i in range(count):
        threshold[i] = weights[i] / total * count
        if weights[i] > weights[heaviest]:
            heaviest = i
        if threshold[i] < 1:
            cells[short] = i
            short += 1
        else:
            full -= 1
            cells[full] = i
    for i in range(count):
        alias[i] = heaviest  # for cells that rounding leaves over: never an index of weight 0
    while short > 0 and full < count:
        short -= 1
        i, donor = cells[short], cells[full]
        alias[i] = donor
        threshold[donor] = (threshold[donor] + threshold[i]) - 1
        if threshold[donor] < 1:
            full += 1
            cells[short] = donor
            short += 1
    free(cells)
    return OK


cdef Py_ssize_t draw_alias(const double *threshold, const Py_ssize_t *alias, Py_ssize_t count,
                           double first, double second) noexcept nogil:
    cdef Py_ssize_t cell = min(<Py_ssize_t>(first * count), count - 1)
    return cell if second < threshold[cell] else alias[cell]


def sample_cumulative(weights, double uniform):
    return draw_cumulative(doubles(weights), len(weights), uniform)


def sample_alias(weights, uniforms, out):
    """One draw into `out` for each pair of uniforms."""
    cdef Py_ssize_t i, count = len(weights), draws = len(out)
    cdef const double *w = doubles(weights)
    cdef const double *u = <double *>view_of(uniforms).data
    cdef Py_ssize_t *drawn = indices(out)
    cdef double *threshold = <double *>malloc(count * sizeof(double))
    cdef Py_ssize_t *alias = <Py_ssize_t *>malloc(count * sizeof(Py_ssize_t))
    try:
        if threshold == NULL or alias == NULL:
            raise MemoryError
        with nogil:
            if build_alias(w, count, threshold, alias) != OK:
                raise MemoryError
            for i in range(draws):
                drawn[i] = draw_alias(threshold, alias, count, u[2 * i], u[2 * i + 1])
    finally:
        free(threshold)
        free(alias)

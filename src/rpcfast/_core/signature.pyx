# One number that tells arrays apart, and that rounding in their entries hardly moves.

from cython cimport floating
from libc.math cimport cos

from rpcfast._core.views cimport aligned, view_of, view_t

cdef enum:
    PERIOD = 512

cdef double PATTERN[PERIOD]
for place in range(PERIOD):
    PATTERN[place] = cos(place * place)


cdef double dot(const floating *values, const double *pattern, Py_ssize_t count) noexcept nogil:
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]  # several chains, so that additions overlap
    cdef Py_ssize_t i, lane, whole = count - count % 8
    cdef double total = 0
    for i in range(0, whole, 8):
        for lane in range(8):
            sums[lane] += values[i + lane] * pattern[i + lane]
    for i in range(whole, count):
        total += values[i] * pattern[i]
    for lane in range(8):
        total += sums[lane]
    return total


def signature(values, Py_ssize_t first):
    """The sum of a real, contiguous vector's entries, each times a fixed, erratic number. They are
    those from number `first` on of a longer vector, so the signatures of its parts add up."""
    values = aligned(values)
    cdef view_t view = view_of(values)
    cdef Py_ssize_t at, count, done = 0
    cdef double part, total = 0
    with nogil:
        while done < view.rows:
            at = (first + done) % PERIOD
            count = min(PERIOD - at, view.rows - done)
            if view.item == 4:
                part = dot(<const float *>view.data + done, &PATTERN[at], count)
            else:
                part = dot(<const double *>view.data + done, &PATTERN[at], count)
            total += part * (2 + cos((first + done) // PERIOD))
            done += count
    return total

# A hash of an array's bits that adds up over its parts, and to which a 0 adds nothing.

from libc.stdint cimport uint32_t, uint64_t

from rpcfast._core.numbers cimport scramble
from rpcfast._core.views cimport aligned, doubles, indices, view_of, view_t

cdef enum:
    PERIOD = 1024

cdef uint32_t PATTERN[PERIOD]
for place in range(PERIOD):
    PATTERN[place] = <uint32_t>scramble(place + 1) | 1


cdef uint64_t hash_words(const uint32_t *words, Py_ssize_t count, uint64_t first) noexcept nogil:
    """The sum of each word times a fixed, erratic number that belongs to its place."""
    cdef Py_ssize_t i, at, run
    cdef uint64_t part, total = 0
    while count > 0:
        at = first % PERIOD
        run = min(PERIOD - at, count)
        part = 0
        for i in range(run):
            part += <uint64_t>words[i] * PATTERN[at + i]
        total += part * (scramble(first // PERIOD + 1) | 1)
        words += run
        first += run
        count -= run
    return total


def signature(values, uint64_t first, places=None):
    """Of a contiguous vector, whose entries are those from number `first` on of a longer one, or
    those at `first + places`. The signatures of a vector's parts add up, modulo 2**64."""
    values = aligned(values)
    cdef view_t view = view_of(values)
    cdef const uint32_t *words = <const uint32_t *>view.data
    cdef const Py_ssize_t *numbers = indices(places)
    cdef Py_ssize_t i, width = view.item // 4
    cdef uint64_t total = 0
    with nogil:
        if numbers == NULL:
            total = hash_words(words, view.rows * width, first * width)
        else:
            for i in range(view.rows):
                total += hash_words(words + i * width, width, (first + numbers[i]) * width)
    return total


def rough_signature(values):
    """Of a contiguous vector of doubles, each rounded to 24 bits."""
    cdef const uint64_t *bits = <const uint64_t *>doubles(values)
    cdef Py_ssize_t i, count = len(values)
    cdef uint64_t total = 0
    for i in range(count):
        total += scramble(((bits[i] + (1ULL << 27)) >> 28) + (<uint64_t>i << 36))
    return total

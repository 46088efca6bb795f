# Starting the clocks: the bits behind the budgets, and the first due times.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from rpcfast._core.data cimport diagonal_of, rows_t, weight_of
from rpcfast._core.rows cimport Rows
from rpcfast._core.views cimport address_of, aligned, doubles


cdef extern from "pcg.h" nogil:
    ctypedef struct pcg:
        pass
    void pcg_seed(pcg *, const uint64_t *, int)
    uint64_t pcg_next(pcg *)
    void pcg_advance(pcg *, uint64_t)


def fill_key(uint64_t seed, out):
    """numpy.random.PCG64(seed).random_raw(2)"""
    cdef uint64_t *key = <uint64_t *>address_of(out, sizeof(uint64_t))
    cdef pcg generator
    pcg_seed(&generator, &seed, 1)
    key[0] = pcg_next(&generator)
    key[1] = pcg_next(&generator)


def fill_uniforms(key, uint64_t first, double scale, out):
    """scale * (numpy.random.PCG64(key).random_raw() >> 11), from number `first` on."""
    cdef double *values = doubles(out)
    cdef Py_ssize_t i, count = len(out)
    cdef pcg generator
    key = aligned(key)
    pcg_seed(&generator, <uint64_t *>address_of(key, sizeof(uint64_t)), 2)
    with nogil:
        pcg_advance(&generator, first)
        for i in range(count):
            values[i] = scale * <double><int64_t>(pcg_next(&generator) >> 11)


def start_clocks(Rows rows, bint greedy):
    """Divide the budgets by the weights, unless they only break ties; and fill any due times."""
    cdef rows_t *r = &rows.native
    cdef double *budgets = <double *>r.budgets
    cdef double weight, due
    cdef Py_ssize_t i
    with nogil:
        if r.weights != NULL and not greedy:
            for i in range(r.count):
                weight = weight_of(r, i)
                budgets[i] = budgets[i] / weight if weight > 0 else INFINITY
        if r.due != NULL:
            for i in range(r.count):
                if greedy:
                    due = 1 / (weight_of(r, i) * diagonal_of(r, i))
                else:
                    due = budgets[i] / diagonal_of(r, i)
                r.due[i] = due if 0 <= due else INFINITY  # 0 / 0 is never due

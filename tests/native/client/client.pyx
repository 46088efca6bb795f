# cython: language_level=3, boundscheck=False
"""A separate package that calls rpcfast through its Cython API."""

from libc.math cimport exp, fabs
from libc.stdint cimport intptr_t

from rpcfast cimport cython_api as rpc

import numpy as np

ctypedef fused real:
    float
    double


cdef rpc.kernel_t kernel_of(int family, double[::1] bandwidth):
    return rpc.kernel_t(family, &bandwidth[0], bandwidth.shape[0] > 1, 3, 0.5)


def entries(int family, double[::1] bandwidth, real[:, :] x, real[:, :] y, real[:, :] block,
            real[::1] column):
    cdef rpc.kernel_t kernel = kernel_of(family, bandwidth)
    cdef Py_ssize_t m = x.shape[0], n = y.shape[0], d = x.shape[1], size = sizeof(real)
    cdef Py_ssize_t ldx = x.strides[0] // size, ldy = y.strides[0] // size
    cdef Py_ssize_t down = block.strides[0] // size, across = block.strides[1] // size
    cdef int first, second
    with nogil:
        if real is float:
            first = rpc.skernel_block(&kernel, &m, &n, &d, &x[0, 0], &ldx, &y[0, 0], &ldy,
                                      &block[0, 0], &down, &across)
            second = rpc.skernel_column(&kernel, &m, &d, &x[0, 0], &ldx, &y[0, 0], &column[0])
        else:
            first = rpc.dkernel_block(&kernel, &m, &n, &d, &x[0, 0], &ldx, &y[0, 0], &ldy,
                                      &block[0, 0], &down, &across)
            second = rpc.dkernel_column(&kernel, &m, &d, &x[0, 0], &ldx, &y[0, 0], &column[0])
    return first, second


ctypedef struct table_t:
    const char *values
    Py_ssize_t size
    Py_ssize_t allowed  # entries that may still be read


cdef int look_up(const Py_ssize_t *rows, Py_ssize_t count, Py_ssize_t column, real *out,
                 void *data) noexcept nogil:
    cdef table_t *table = <table_t *>data
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = (<const real *>table.values)[rows[i] * table.size + column]
    table.allowed -= count
    return table.allowed < 0


def factor(int family, double[::1] bandwidth, real[:, ::1] x, real[:, :] f,
           unsigned long long seed, Py_ssize_t allowed=0):
    """From the points x or, if entries are `allowed`, by a callback from the matrix x."""
    cdef rpc.kernel_t kernel = kernel_of(family, bandwidth)
    cdef Py_ssize_t n = x.shape[0], d = x.shape[1], rank = f.shape[1], size = sizeof(real)
    cdef Py_ssize_t down = f.strides[0] // size, across = f.strides[1] // size
    cdef double[::1] budgets = np.empty(n), diagonal = np.diagonal(x).astype(float)
    cdef Py_ssize_t[::1] pivots = np.empty(rank, np.intp)
    cdef table_t table = table_t(<char *>&x[0, 0], n, allowed)
    cdef double error = -1
    cdef int code
    with nogil:
        rpc.draw_budgets(&n, &seed, &budgets[0])
        if real is float:
            if allowed:
                code = rpc.srpcholesky_callback(
                    look_up[float], &table, &n, &diagonal[0], &budgets[0], &rank, &pivots[0],
                    &f[0, 0], &down, &across, &error)
            else:
                code = rpc.srpcholesky(&kernel, &n, &d, &x[0, 0], &d, &budgets[0], &rank,
                                       &pivots[0], &f[0, 0], &down, &across, &error)
        elif allowed:
            code = rpc.drpcholesky_callback(
                look_up[double], &table, &n, &diagonal[0], &budgets[0], &rank, &pivots[0],
                &f[0, 0], &down, &across, &error)
        else:
            code = rpc.drpcholesky(&kernel, &n, &d, &x[0, 0], &d, &budgets[0], &rank, &pivots[0],
                                   &f[0, 0], &down, &across, &error)
    return code, np.asarray(pivots)[:rank], error


def sample(double[::1] weights, double[:, ::1] uniforms):
    cdef Py_ssize_t i, n = weights.shape[0]
    cdef double[::1] thresholds = np.empty(n)
    cdef Py_ssize_t[::1] aliases = np.empty(n, np.intp)
    cdef Py_ssize_t[:, ::1] drawn = np.zeros((uniforms.shape[0], 2), np.intp)
    cdef int code = rpc.alias_table(&n, &weights[0], &thresholds[0], &aliases[0])
    for i in range(uniforms.shape[0]):
        code = code or rpc.sample_cumulative(&n, &weights[0], &uniforms[i, 0], &drawn[i, 0])
        code = code or rpc.sample_alias(&n, &thresholds[0], &aliases[0], &uniforms[i, 0],
                                        &drawn[i, 1])
    return code, np.asarray(drawn)


cdef api double laplace(const double *x, const double *y, intptr_t d, void *data) noexcept nogil:
    cdef double total = 0
    cdef intptr_t i
    for i in range(d):
        total += fabs(x[i] - y[i])
    return exp(-total / (1 if data == NULL else (<double *>data)[0]))

# A sparse sign matrix, whose column for each row of the data comes from a hash of its number.

from libc.stdint cimport uint64_t

from rpcfast._core.numbers cimport scramble
from rpcfast._core.views cimport doubles, view_of, view_t

cdef enum:
    NONZEROS = 4


def sketch(block, row_scales, uint64_t first_row, uint64_t seed, out):
    """out += the sign matrix @ (scales * block), in double, for consecutive rows of the data.

    A column has one entry of 1/2 or -1/2 in each quarter of its height.
    """
    cdef view_t a = view_of(block), target = view_of(out)
    cdef const double *scales = doubles(row_scales)
    cdef Py_ssize_t i, j, n, height = target.rows // NONZEROS
    cdef const double *row
    cdef double *line
    cdef double scale
    cdef uint64_t bits
    with nogil:
        for i in range(a.rows):
            row = <const double *>(a.data + i * a.row_stride)
            for n in range(NONZEROS):
                bits = scramble(seed + (first_row + i) * NONZEROS + n)
                scale = scales[i] * (<double>(bits & 1) - 0.5)
                j = n * height + <Py_ssize_t>((bits >> 32) * <uint64_t>height >> 32)
                line = <double *>(target.data + j * target.row_stride)
                for j in range(a.columns):
                    line[j] += scale * row[j]

# A Hermitian matrix in double precision that is held as the lower triangle of an array with
# contiguous rows. To BLAS, that is an upper triangle. Only `cholesky_step` takes a complex one.

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsm, zgemm, zherk, ztrsm
from scipy.linalg.cython_lapack cimport dpotrf, zpotrf

from rpcfast._core.simd cimport rpc_prefetch
from rpcfast._core.views cimport doubles, indices, view_of, view_t

cdef enum:
    SQUARE = 64  # the side of a piece that is read across as well as along
    AHEAD = 4  # how many scattered rows before its turn a row is asked for
    # OpenBLAS's threaded syrk, which its potrf calls, packs each thread's columns into a buffer of
    # fixed size, and overruns it from about 18,000 columns (NumPy's issue 19685). gemm is safe.
    TILE = 4096

BLAS_TILE = <int>TILE


cdef inline double *at(view_t view, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return <double *>(view.data + row * view.row_stride + column * view.column_stride)


cdef bint copy_square(view_t a, view_t target, Py_ssize_t top, Py_ssize_t bottom, Py_ssize_t left,
                      const double *scales, double share, double slack) noexcept nogil:
    """The mirror image is read first, along its rows, as memory is quickest to give it."""
    cdef double mirror[SQUARE][SQUARE + 1]
    cdef Py_ssize_t i, j, width = min(<Py_ssize_t>SQUARE, bottom - left)
    cdef double value, tolerance
    cdef bint mirrored = True
    for j in range(width):
        for i in range(top, bottom):
            mirror[j][i - top] = at(a, left + j, i)[0]
    for i in range(top, bottom):
        tolerance = share * scales[i]
        for j in range(min(width, i + 1 - left)):
            value = at(a, i, left + j)[0]
            at(target, i, left + j)[0] = value
            mirrored &= fabs(value - mirror[j][i - top]) <= tolerance * scales[left + j] + slack
    return mirrored


def copy_lower(array, out, Py_ssize_t first, Py_ssize_t last, roots, double share, double slack):
    """Copy those rows of the triangle. Returns whether each entry is finite, and within
    share * roots[i] * roots[j] + slack of its mirror image."""
    cdef view_t a = view_of(array), target = view_of(out)
    cdef const double *scales = doubles(roots)
    cdef Py_ssize_t left, bottom, top = first
    cdef bint mirrored = True
    with nogil:
        while top < last:
            bottom = min(top + <Py_ssize_t>SQUARE, last)
            left = 0
            while left < bottom:
                mirrored &= copy_square(a, target, top, bottom, left, scales, share, slack)
                left += SQUARE
            top = bottom
    return mirrored


def scatter_rows(panel, rows, out):
    """out[rows, :width] = panel, for a panel with contiguous columns."""
    cdef view_t p = view_of(panel), target = view_of(out)
    cdef const Py_ssize_t *numbers = indices(rows)
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(p.rows):
            if i + AHEAD < p.rows and target.column_stride == sizeof(double):
                rpc_prefetch(<char *>at(target, numbers[i + AHEAD], 0), p.columns * sizeof(double))
            for j in range(p.columns):
                at(target, numbers[i], j)[0] = at(p, i, j)[0]


cdef void update(view_t s, int skipped, double sign, char *panel, int width, int height,
                 bint by_columns) noexcept nogil:
    """Add sign * P @ Pᴴ to all but the first rows and columns of `s`, a tile at a time. P has
    `width` columns. Its rows, or its columns, lie `height` entries apart."""
    cdef int count, top = 0, rest = <int>(s.rows - skipped), leading = <int>(s.row_stride // s.item)
    cdef double[2] scale = [sign, 0], one = [1, 0]
    cdef char *first = b"N" if by_columns else b"C"
    cdef char *second = b"C" if by_columns else b"N"
    cdef char *rows
    cdef double *beside
    cdef double *square
    while top < rest:
        count = min(<int>TILE, rest - top)
        rows = panel + <Py_ssize_t>top * s.item * (1 if by_columns else height)
        beside = at(s, skipped + top, skipped)
        square = at(s, skipped + top, skipped + top)
        if s.item == 16:
            zherk(b"U", first, &count, &width, scale, <double complex *>rows, &height, one,
                  <double complex *>square, &leading)
            zgemm(first, second, &top, &count, &width, <double complex *>scale,
                  <double complex *>panel, &height, <double complex *>rows, &height,
                  <double complex *>one, <double complex *>beside, &leading)
        else:
            dsyrk(b"U", first, &count, &width, scale, <double *>rows, &height, one, square,
                  &leading)
            dgemm(first, second, &top, &count, &width, scale, <double *>panel, &height,
                  <double *>rows, &height, one, beside, &leading)
        top += count


def fold(triangle, panel, movers, vacated, double negligible):
    """Subtract panel @ panel.T from all but the first rows and columns, as many as the panel has
    columns. Before that, the rows `movers`, which are among those, take the places `vacated`,
    and the panel's entries below `negligible` become 0."""
    cdef view_t s = view_of(triangle), p = view_of(panel)
    cdef const Py_ssize_t *source = indices(movers)
    cdef const Py_ssize_t *place = indices(vacated)
    cdef Py_ssize_t a, b, j, count = len(movers)
    cdef int width = <int>panel.shape[1]
    cdef double *entries = <double *>p.data
    with nogil:
        for j in range(p.rows * width):
            entries[j] = 0 if fabs(entries[j]) < negligible else entries[j]
        for j in range(width, s.rows):
            for a in range(count):
                at(s, max(j, place[a]), min(j, place[a]))[0] = at(s, j, source[a])[0]
        for a in range(count):
            for b in range(count):
                if place[b] <= place[a]:
                    at(s, place[a], place[b])[0] = at(
                        s, max(source[a], source[b]), min(source[a], source[b]))[0]
        update(s, width, -1, <char *>(entries + width), width, <int>p.rows, True)


def cholesky_step(triangle, int width):
    """Turn the first `width` columns into those of L, and the rest into their Schur complement.
    Returns whether they are positive definite."""
    cdef view_t s = view_of(triangle)
    cdef int info, rest = <int>(s.rows - width), leading = <int>(s.row_stride // s.item)
    cdef bint is_complex = s.item == 16
    cdef double[2] one = [1, 0]
    cdef double *corner = at(s, 0, 0)
    with nogil:
        if is_complex:
            zpotrf(b"U", &width, <double complex *>corner, &leading, &info)
        else:
            dpotrf(b"U", &width, corner, &leading, &info)
        if info == 0 and rest > 0:
            if is_complex:
                ztrsm(b"L", b"U", b"C", b"N", &width, &rest, <double complex *>one,
                      <double complex *>corner, &leading, <double complex *>at(s, width, 0),
                      &leading)
            else:
                dtrsm(b"L", b"U", b"T", b"N", &width, &rest, one, corner, &leading,
                      at(s, width, 0), &leading)
            update(s, width, -1, <char *>at(s, width, 0), width, leading, False)
    return info == 0

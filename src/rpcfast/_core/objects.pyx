# The Python face of a basis, and of the loops on it.

from rpcfast._core.basis cimport (
    adopt_landmarks, basis_free, basis_init, choose_centre, copy_lower_row, write_pivot_row,
)
from rpcfast._core.data cimport OK, Status, point_of
from rpcfast._core.entries cimport pair_entry
from rpcfast._core.race cimport race_rows, replay_race
from rpcfast._core.rows cimport Rows, Source
from rpcfast._core.sieve cimport sieve_rows
from rpcfast._core.sweep cimport sweep_rows
from rpcfast._core.views cimport doubles, indices, view_of, view_t


cdef class Basis:
    """The pivots so far. Any number of threads may sieve and sweep, while none races."""

    def __init__(self, Source source, *, bint factored=True, bint greedy=False, bint flush=False):
        self.keep = [source]
        if basis_init(&self.native, &source.native, factored) != OK:
            raise MemoryError
        self.native.greedy, self.native.flush = greedy, flush

    def __dealloc__(self):
        basis_free(&self.native)

    @property
    def rank(self):
        return self.native.rank

    def time(self, Py_ssize_t rank):
        """When the first `rank` pivots had fired."""
        return self.native.times[rank]

    def gaps(self):
        """The time that passed before each pivot."""
        return [self.native.delta[i * self.native.source.parts] for i in range(self.native.rank)]

    def centre_on(self, Rows rows):
        """Before the first pivot; otherwise the first pool does."""
        choose_centre(&self.native, &rows.native)

    def adopt(self, Rows landmarks, gaps=()):
        """Fill an empty basis with landmarks whose factor is L."""
        cdef Status status
        cdef Py_ssize_t i
        self.keep.append(landmarks.points)
        with nogil:
            status = adopt_landmarks(&self.native, &landmarks.native)
        landmarks.finish(status)
        for i, gap in enumerate(gaps):
            self.native.delta[i * self.native.source.parts] = gap
            self.native.times[i + 1] = self.native.times[i] + gap

    def write_cholesky(self, out, Py_ssize_t first):
        """Give a C-ordered array the rows of L from number `first` on, up to the diagonal."""
        cdef view_t view = view_of(out)
        cdef Py_ssize_t i
        with nogil:
            for i in range(view.rows):
                copy_lower_row(&self.native, first + i, view.data + i * view.row_stride)

    def write_pivot_rows(self, Rows rows, pivots, traces=None, peaks=None):
        """Give the row at position i the row of L that belongs to pivot number `pivots[i]`."""
        cdef double *sums = doubles(traces)
        cdef double *maxima = doubles(peaks)
        cdef const Py_ssize_t *numbers = indices(pivots)
        cdef Py_ssize_t i
        with nogil:
            for i in range(rows.native.count):
                write_pivot_row(&self.native, numbers[i], &rows.native, i, sums, maxima)

    def sieve(self, Rows rows, double horizon):
        cdef Status status
        with nogil:
            status = sieve_rows(&self.native, &rows.native, horizon)
        rows.finish(status)

    def race(self, Rows pool, double horizon, double tie, Py_ssize_t goal, winners):
        cdef Py_ssize_t *positions = indices(winners)
        cdef Status status
        self.keep.append(pool.points)
        with nogil:
            status = race_rows(&self.native, &pool.native, horizon, tie, goal, positions)
        pool.finish(status)

    def replay(self, Rows pivots, Py_ssize_t untimed):
        pivots.finish(replay_race(&self.native, &pivots.native, untimed))

    def sweep(self, Rows rows, traces=None, peaks=None):
        cdef double *sums = doubles(traces)
        cdef double *maxima = doubles(peaks)
        cdef Status status
        with nogil:
            status = sweep_rows(&self.native, &rows.native, sums, maxima)
        rows.finish(status)


def pair_diagonal(Source source, Rows rows, out):
    """k(x, x) for each point, from a C function of two points."""
    cdef double *values = doubles(out)
    cdef const char *point
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.native.count):
            point = point_of(&rows.native, i)
            values[i] = pair_entry(&source.native, point, point)

# The plain loop, the paper's first algorithm: choose a pivot, and eliminate it from every row.

from cpython.bytearray cimport PyByteArray_AsString, PyByteArray_FromStringAndSize
from libc.math cimport INFINITY, pow, sqrt
from libc.string cimport memset

from rpcfast._core.basis cimport append_lower, choose_centre, reserve
from rpcfast._core.columns cimport columns_bytes, pack_pivot
from rpcfast._core.data cimport (
    ARRAY, BUILTIN, CALLBACK_FAILED, OK, Status, basis_t, factor_of, floor_share, point_of, rows_t,
)
from rpcfast._core.dispatch cimport current_table
from rpcfast._core.lookahead cimport look_ahead, lookahead_bytes
from rpcfast._core.numbers cimport get, put
from rpcfast._core.objects cimport Basis
from rpcfast._core.rows cimport Rows, WORK_BETWEEN_SIGNALS, check_signals
from rpcfast._core.sampling cimport draw_cumulative
from rpcfast._core.simd cimport (
    RPC_ALIGNMENT, RPC_BY_CLOCKS, RPC_BY_DRAWS, RPC_GREEDY, rpc_column_offset, rpc_survey,
    rpc_table,
)
from rpcfast._core.strips cimport strip_check, strip_cut, strip_eliminate, strip_open, strip_t
from rpcfast._core.sweep cimport precedes
from rpcfast._core.views cimport doubles, indices, view_of, view_t

from numpy import empty

cdef enum:
    LARGE_BLOCK = 4_000_000
    STRIP_ROWS = 4608  # whole tiles on every instruction set; the last strip takes the rest too


cdef class PlainLoop:
    """Adds pivots, drawn in proportion to residual ** beta, up to the rank `goal`.

    `variates` is a uniform for each pivot or, with `clocks`, a budget for each row; for a greedy
    basis those only break ties. F has one contiguous axis, and `rows.residual` is current. Where
    `rows` has no points, its callback takes a pivot and returns that column of A. The basis
    receives L, but no landmarks.
    """

    def __init__(self, Basis basis, Rows rows, variates, pivots, Py_ssize_t goal, bint clocks,
                 double beta=1):
        cdef basis_t *b = &basis.native
        cdef rows_t *r = &rows.native
        cdef Py_ssize_t i, item = b.source.parts * b.source.ops.size
        cdef bint by_rows = r.factor_stride != item
        self.keep = [basis, variates, pivots]
        self.rows = rows
        self.basis = b
        self.goal = goal
        self.beta = beta
        self.clocks = clocks
        self.horizon = INFINITY
        self.tie = INFINITY
        self.pivots = indices(pivots)
        self.step.basis = b
        self.step.pivots = self.pivots
        # A race must round as its tiles would, which BLAS does not.
        self.step.by_blas = not clocks or b.source.parts == 2 or by_rows
        # With beta < 1, tiny pivots spoil the residuals; the caller factors the set afresh.
        self.step.checked = beta >= 1

        cdef Py_ssize_t count = 1
        if not self.step.by_blas and r.points != NULL and b.source.kind in (BUILTIN, ARRAY):
            count = max(1, r.count // STRIP_ROWS)
        self.merits = <double *>self.room(r.count * sizeof(double))
        self.step.x = self.room((goal + r.count * by_rows) * item)
        if by_rows:
            self.step.column = self.step.x + goal * item
        cdef Py_ssize_t size = 0 if self.step.by_blas else lookahead_bytes(b, r, goal)
        if size:
            self.step.ahead.sums = self.room(size)
        if reserve(b, goal) != OK:
            raise MemoryError("out of memory for the work space of a factorization")
        self.strips = <strip_t *>self.room(count * sizeof(strip_t))
        memset(self.strips, 0, count * sizeof(strip_t))
        self.count = count
        self.begin(doubles(variates))

        size = 0
        for i in range(count):
            size += columns_bytes(b, &self.strips[i].rows, clocks)
        cdef char *space = self.room(size)
        for i in range(count):
            self.strips[i].columns.space = space
            space += columns_bytes(b, &self.strips[i].rows, clocks)

    cdef char *room(self, Py_ssize_t size) except NULL:
        """Aligned memory that lasts as long as the loop. For a large block NumPy asks the system
        for large pages, which are far quicker to get and to give back."""
        cdef char *start
        if size < LARGE_BLOCK:
            block = PyByteArray_FromStringAndSize(NULL, size + RPC_ALIGNMENT)
            start = PyByteArray_AsString(block)
        else:
            block = empty(size + RPC_ALIGNMENT, "B")
            start = view_of(block).data
        self.keep.append(block)
        return start + (RPC_ALIGNMENT - <size_t>start % RPC_ALIGNMENT) % RPC_ALIGNMENT

    cdef void begin(self, double *variates) noexcept nogil:
        """Ready the strips for the rows as they now are."""
        cdef basis_t *basis = self.basis
        cdef rows_t *rows = &self.rows.native
        cdef Py_ssize_t i, first
        cdef rpc_survey survey
        memset(&survey, 0, sizeof(survey))
        survey.rule = RPC_BY_DRAWS
        if self.clocks:
            survey.rule = RPC_GREEDY if basis.greedy else RPC_BY_CLOCKS
            choose_centre(basis, rows)
        survey.parts = basis.source.parts
        survey.floor_share = floor_share(&basis.source)
        survey.least_floor = basis.source.absolute_noise
        survey.budgets = variates
        survey.merits = self.merits
        for i in range(self.count):
            first = i * STRIP_ROWS
            strip_cut(self.strips + i, rows, &survey, first,
                      <Py_ssize_t>STRIP_ROWS if i + 1 < self.count else rows.count - first)
            self.strips[i].status = OK
        self.variates = variates
        self.opened = False
        self.step.ahead.rank = 0
        self.step.ahead.pause = 0
        self.step.ahead.resume = 0

    def stop_at(self, double horizon, double tie):
        """With clocks: after the first pivot, take only those that are due before the horizon. That
        is a time, and a budget that breaks ties."""
        self.horizon = horizon
        self.tie = tie

    def run(self, curves, double trace_goal=-INFINITY, double peak_goal=-INFINITY, deal=None):
        """Go on until a goal is met or no row is left, and return the rank.

        `curves[:, i]` receives the residual's weighted sum and its maximum after i pivots.
        `deal(work)` may call `work(i, n)` for each i below some n, on any threads.
        """
        cdef view_t both = view_of(curves)
        cdef double *traces = <double *>both.data
        cdef double *peaks = <double *>(both.data + both.row_stride)
        cdef Status status
        self.deal = deal if self.count > 1 else None
        with nogil:
            status = self.advance(traces, peaks, trace_goal, peak_goal)
        self.rows.finish(status)
        return self.basis.rank

    cdef Status advance(self, double *traces, double *peaks, double trace_goal,
                        double peak_goal) noexcept nogil:
        cdef basis_t *basis = self.basis
        cdef rows_t *rows = &self.rows.native
        cdef Py_ssize_t work = 0
        cdef Status status
        while True:
            if self.deal is None:
                self.visit(0, self.count)
            elif self.share_step() != OK:
                return CALLBACK_FAILED
            status = self.end_step(traces, peaks)
            work += rows.count * (basis.rank + basis.source.kernel.depth + 8)
            if status == OK and work > WORK_BETWEEN_SIGNALS:
                status = check_signals(rows)
                work = 0
            if status != OK or basis.rank == self.goal:
                return status
            if traces[basis.rank] <= trace_goal or peaks[basis.rank] <= peak_goal:
                return OK
            if not self.begin_step():
                return OK

    cdef Status share_step(self) noexcept with gil:
        try:
            self.deal(self.work)
        except BaseException as error:
            self.rows.error = error
            return CALLBACK_FAILED
        return OK

    def work(self, Py_ssize_t part, Py_ssize_t parts):
        with nogil:
            self.visit(part * self.count // parts, (part + 1) * self.count // parts)

    cdef void visit(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t i
        cdef strip_t *strip
        for i in range(last - first):
            # Every other step goes backwards, and so starts on the rows that are still in cache.
            strip = self.strips + (last - 1 - i if self.basis.rank % 2 else first + i)
            if self.opened:
                strip.status = strip_eliminate(strip, &self.step)
            else:
                strip_open(strip, &self.step)

    cdef bint is_in_time(self, Py_ssize_t pivot) noexcept nogil:
        """Note when this pivot is due, and return whether that is before the horizon."""
        cdef basis_t *basis = self.basis
        cdef double due = basis.times[basis.rank] + self.step.wait
        if basis.greedy:
            due = 1 / self.merits[pivot]
        basis.times[basis.rank + 1] = due
        if basis.rank == 0 or self.horizon == INFINITY:
            return True
        return precedes(due, self.variates[pivot], self.horizon, self.tie)

    cdef bint begin_step(self) noexcept nogil:
        """Returns whether there is a pivot."""
        cdef basis_t *basis = self.basis
        cdef const rows_t *rows = &self.rows.native
        cdef const rpc_table *ops = basis.source.ops
        cdef Py_ssize_t i, parts = basis.source.parts, pivot = self.choose()
        cdef double value
        if pivot < 0 or (self.clocks and not self.is_in_time(pivot)):
            return False
        self.pivots[basis.rank] = pivot
        self.step.root = sqrt(rows.residual[pivot])
        for i in range(basis.rank * parts):
            value = get(ops, factor_of(rows, pivot), rpc_column_offset(rows.layout, i))
            put(ops, self.step.x, i, -value if i & (parts - 1) else value)
        if rows.points != NULL:
            self.step.landmark = point_of(rows, pivot)
            pack_pivot(&self.strips.columns, basis, self.step.landmark)
        look_ahead(&self.step.ahead, basis, rows, self.merits, pivot)
        return True

    cdef Status end_step(self, double *traces, double *peaks) noexcept nogil:
        cdef basis_t *basis = self.basis
        cdef rows_t *rows = &self.rows.native
        cdef strip_t *strip
        cdef Py_ssize_t i
        for i in range(self.count):
            if self.strips[i].status != OK:
                return blame(rows, self.strips + i)
        if self.opened:
            append_lower(basis, factor_of(rows, self.pivots[basis.rank]), rows.layout,
                         self.step.root)
            basis.rank += 1
            rows.evaluated += rows.count
        self.opened = True
        traces[basis.rank] = 0
        peaks[basis.rank] = 0
        for i in range(self.count):
            strip = self.strips + i
            traces[basis.rank] += strip.survey.trace
            peaks[basis.rank] = max(peaks[basis.rank], strip.survey.peak)
            strip.status = strip_check(strip, &self.step)
            if strip.status != OK:
                return blame(rows, strip)
        return OK

    cdef Py_ssize_t choose(self) noexcept nogil:
        """The next pivot; -1 if there is none."""
        cdef const strip_t *best = self.strips
        cdef Py_ssize_t i
        if best.survey.rule == RPC_GREEDY:
            return greedy_pivot(self.strips, self.count)
        if best.survey.rule == RPC_BY_DRAWS:
            return drawn_pivot(&best.survey, self.beta, best.survey.budgets[self.basis.rank])
        for i in range(self.count):
            if self.strips[i].survey.best > best.survey.best:
                best = self.strips + i
        self.step.wait = -best.survey.best
        if self.step.wait == INFINITY:
            return -1
        return best.first + self.basis.source.ops.first_at_least(
            best.survey.merits, 0, best.survey.count, best.survey.best)


cdef Py_ssize_t greedy_pivot(const strip_t *strips, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, pivot = -1
    cdef double due = INFINITY, budget = INFINITY
    cdef const strip_t *strip
    for i in range(count):
        strip = strips + i
        if strip.leader >= 0 and precedes(
            1 / strip.survey.best, strip.survey.budgets[strip.leader], due, budget
        ):
            due = 1 / strip.survey.best
            budget = strip.survey.budgets[strip.leader]
            pivot = strip.first + strip.leader
    return pivot


cdef Py_ssize_t drawn_pivot(const rpc_survey *survey, double beta, double uniform) noexcept nogil:
    cdef Py_ssize_t i
    if survey.best == 0:
        return -1
    for i in range(survey.count if beta != 1 else 0):
        survey.merits[i] = pow(survey.merits[i] / survey.best, beta)  # at most 1: no overflow
    return draw_cumulative(survey.merits, survey.count, uniform)


cdef Status blame(rows_t *rows, const strip_t *strip) noexcept nogil:
    """Make a strip's fault that of all the rows."""
    rows.fault_row = strip.first + strip.rows.fault_row
    rows.fault_value = strip.rows.fault_value
    rows.fault_relative = strip.rows.fault_relative
    rows.fault_absolute = strip.rows.fault_absolute
    rows.fault_diagonal = strip.rows.fault_diagonal
    return strip.status


def eliminate(column, double scale, residual, diagonal, merits):
    """The plain loop's diagonal update and survey alone, on a real column. Returns the trace."""
    cdef view_t view = view_of(column)
    cdef rpc_survey survey
    memset(&survey, 0, sizeof(survey))
    survey.rule = RPC_BY_DRAWS
    survey.parts = 1
    survey.column = view.data
    survey.scale = scale
    survey.count = view.rows
    survey.diagonal = doubles(diagonal)
    survey.diagonal_step = 1
    survey.residual = doubles(residual)
    survey.merits = doubles(merits)
    current_table(view.item == 4).survey(&survey)
    return survey.trace

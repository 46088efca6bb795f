"""Arrays and built-in kernels in host memory, which the native core factors where they lie."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.call import Call
from .._base.memory import allocate
from .._base.threads import with_one_crew
from .._base.typing import Array
from ..cholesky._provenance import History
from ..cholesky._request import Request
from ..cholesky._stopping import Stopping
from ..cholesky.lazy._driver import factor_by_race, plan_for
from ..cholesky.lazy._plan import Plan
from ..cholesky.lazy._race import Race
from ..matrices._explicit import ArrayKernel
from ..matrices._kernel_matrix import Converted, KernelMatrix, as_matrix
from ..matrices._noise import retry_on_noise
from ..matrices._weights import with_shift, with_weights
from ._factor import Factor, Options, padded
from ._small_members import Members, factor_small_members
from ._stack import Layout, Template, member_error
from .frameworks._base import NUMPY


class Task(NamedTuple):
    layout: Layout
    options: Options
    #: The ``finfo`` of entries that came in half precision.
    rounded: Any
    #: Whether a bad member gets NaN, and -1 for its rank and its pivots, in place of an error.
    forgives: bool


@with_one_crew
def factor_on_host(
    task: Task, key: Array, data: Array, weights: Any, shift: Any, *parameters: Array
) -> Factor:
    """Each array may have the further leading axes of a ``vmap``. Each stack along those has the
    key that goes with it."""
    others = [array for array in (weights, shift, *parameters) if array is not None]
    shape = data.shape[:-2]
    if shape:
        outer = key.shape[:-1] + (1,) * len(task.layout.batch)
        shape = np.broadcast_shapes(shape, outer, *(array.shape[:-1] for array in others))
        key = np.broadcast_to(key, (*shape[: key.ndim - 1], 4))

    def flat(array: Any, axes: int = 1) -> Any:
        if array is None or not shape:
            return array if array is None else array[None]
        tail = array.shape[array.ndim - axes :]
        return np.broadcast_to(array, shape + tail).reshape(math.prod(shape), *tail)

    is_shared = all(math.prod(array.shape[:-1]) == 1 for array in parameters)
    members = Members(
        flat(data, 2),
        flat(weights),
        flat(shift),
        tuple(map(flat, parameters)),
        np.ascontiguousarray(key).reshape(-1, 4),
        task.layout.count,
    )
    found = _Work(task, members).finished(is_shared)
    return Factor(*(None if a is None else a.reshape(shape + a.shape[1:]) for a in found))


class _Work:
    """The results for a stack, as its members fill them."""

    def __init__(self, task: Task, members: Members) -> None:
        self._task = task
        self._members = members
        count = len(members.data)
        layout = task.layout
        self._dtype = np.dtype(layout.dtype)
        self._pivots = np.zeros((count, task.options.rank), np.intp)
        self._ranks = np.full(count, -1, np.intp)
        self._errors = np.zeros(count)
        self._residuals = np.empty((count, layout.size), self._dtype) if task.options.keep else None
        self._factors: Array | None = None
        #: That of the first member that was fit. All have one shape, and so one plan.
        self._plan: Plan | None = None

    def finished(self, has_one_kernel: bool) -> Factor:
        task = self._task
        options = task.options
        count = len(self._ranks)
        call = Call(options.n_threads)
        done = 0
        while self._plan is None and done < count:
            self._factor(done, options.n_threads)
            done += 1
        left: Any = range(done, count)
        is_small = self._plan is not None and self._plan.way == "plain" and self._plan.threads == 1
        if left and is_small and has_one_kernel and task.rounded is None:
            out = Factor(self._factors, self._pivots, self._ranks, self._residuals, self._errors)
            kernel = as_matrix(self._matrix(done - 1)).kernel
            factor_small_members(self._members, done, kernel, options, call, out)
            left = (done + np.flatnonzero(self._ranks[done:] < 0)).tolist()
        if left and len(left) >= 2 * call.n_threads:
            call.each(lambda member: self._factor(member, 1), left)
        else:
            for member in left:
                self._factor(member, options.n_threads)
        return self._result()

    def _result(self) -> Factor:
        options = self._task.options
        pivots = self._pivots
        factors = self._space(False) if options.keep else None
        if (least := self._ranks.min()) < options.rank:
            pivots = padded(NUMPY, pivots, np.maximum(self._ranks, 0))
        if least < 0:
            is_bad = self._ranks < 0
            pivots[is_bad] = -1
            for part in (factors, self._residuals, self._errors):
                if part is not None:
                    part[is_bad] = np.nan
        errors = self._errors.astype(self._dtype) if options.keep else None
        return Factor(factors, pivots, self._ranks, self._residuals, errors)

    def _space(self, by_columns: bool) -> Array:
        """Every member's F. The first way to ask for it chooses the layout that suits it."""
        if self._factors is None:
            shape = (len(self._ranks), self._task.layout.size, self._task.options.rank)
            remedy = "select_pivots gives the same pivots without F."
            self._factors = allocate(shape, self._dtype, "The factor F", remedy)
            if by_columns:
                self._factors = self._factors.reshape(shape[0], shape[2], shape[1]).swapaxes(1, 2)
        return self._factors

    def _matrix(self, member: int) -> Any:
        """As the main functions take it."""
        data = self._members.data[member]
        kernel = self._task.layout.kernel
        if isinstance(kernel, Template):
            if kernel.name is not None:
                bandwidth = getattr(kernel.formula, "bandwidth", "median")
                return KernelMatrix(data, kernel.name, bandwidth=bandwidth)
            return KernelMatrix(data, kernel.filled([p[member] for p in self._members.parameters]))
        if self._task.rounded is None:
            return data
        coarse = ArrayKernel(data)
        coarse.note_coarseness(self._task.rounded)
        return Converted(coarse, None)

    def _factor(self, member: int, n_threads: int | None) -> None:
        try:
            _factor_member(
                self._matrix(member), self, member, n_threads, rtol=self._task.options.rtol
            )
        except (TypeError, ValueError) as error:
            if not self._task.forgives:
                batch = self._task.layout.batch
                raise member_error(error, member % self._task.layout.count, batch) from None

    def fill(self, A: Any, member: int, n_threads: int | None) -> None:
        members = self._members
        options = self._task.options
        size = self._task.layout.size
        matrix = with_shift(as_matrix(A, n_threads), _own(members.shift, member))
        matrix = with_weights(matrix, _own(members.weights, member))
        request = Request(matrix, Stopping(size, options.rank, options.rtol), options.keep)
        stack, place = divmod(member, members.per_key)
        history = History(options.rule, members.keys[stack : stack + 1].view(np.uint64), 0)
        race = Race(history, first_budget=place * size)
        plan = plan_for(request, race)
        if self._residuals is None:
            chosen = factor_by_race(request, race, plan).selection()
        else:
            request = request._replace(out=self._space(plan.way == "plain")[member])
            chosen = approx = factor_by_race(request, race, plan).approximation()
            self._residuals[member] = approx.residual_diagonal
            self._errors[member] = approx.trace_error
        self._pivots[member, : chosen.rank] = chosen.pivots
        self._ranks[member] = chosen.rank
        self._plan = self._plan or plan


@retry_on_noise
def _factor_member(A: Any, work: _Work, member: int, n_threads: int | None, *, rtol: Any) -> None:
    """``rtol`` is for the retries, which try a floor that still meets it."""
    work.fill(A, member, n_threads)


def _own(values: Array | None, member: int) -> Array | float | None:
    if values is None:
        return None
    return values[member] if values.shape[1] > 1 else values.item(member, 0)

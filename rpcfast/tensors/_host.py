"""Arrays and built-in kernels in host memory, which the native core factors where they lie."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.call import Call
from .._base.log import logger
from .._base.memory import allocate
from .._base.native import core
from .._base.threads import with_one_crew
from .._base.typing import Array
from ..cholesky._provenance import History
from ..cholesky._request import Request
from ..cholesky._selection import Selection
from ..cholesky._stopping import Stopping
from ..cholesky.lazy._driver import factor_by_race, plan_for
from ..cholesky.lazy._plan import Plan, Shape
from ..cholesky.lazy._race import Race
from ..kernels.evaluate._kernel import Kernel
from ..matrices._explicit import ArrayKernel
from ..matrices._kernel_matrix import Converted, KernelMatrix, as_matrix
from ..matrices._noise import retry_on_noise
from ..matrices._weights import with_shift, with_weights
from ._factor import Factor, Options, padded
from ._small_members import Members, factor_small_members
from ._stack import Layout, Template, are_shared, member_error
from .frameworks._base import NUMPY

_ALIGNMENT = 64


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
    if not data.flags.aligned or (task.layout.kernel and data.strides[-1] != data.itemsize):
        data = data.copy()
    if data.ndim == 2:
        weights, shift = (None if array is None else array[None] for array in (weights, shift))
        members = Members(
            data[None], weights, shift, tuple(array[None] for array in parameters), key[None], 1
        )
        found = _Work(task, members).finished(True)
        return Factor(*[None if part is None else part[0, ...] for part in found])

    others = [array.shape[:-1] for array in (weights, shift, *parameters) if array is not None]
    outer = key.shape[:-1] + (1,) * len(task.layout.batch)
    shape = np.broadcast_shapes(data.shape[:-2], outer, *others)

    def flat(array: Any, axes: int = 1) -> Any:
        tail = array.shape[array.ndim - axes :]
        return np.broadcast_to(array, shape + tail).reshape(math.prod(shape), *tail)

    members = Members(
        flat(data, 2),
        None if weights is None else flat(weights),
        None if shift is None else flat(shift),
        tuple(map(flat, parameters)),
        np.array(np.broadcast_to(key, (*shape[: key.ndim - 1], 4)), order="C").reshape(-1, 4),
        task.layout.members,
    )
    found = _Work(task, members).finished(are_shared(parameters))
    return Factor(*(None if a is None else a.reshape(shape + a.shape[1:]) for a in found))


class _Work:
    """The results for a stack, as its members fill them. They have one shape, and so one plan."""

    def __init__(self, task: Task, members: Members) -> None:
        options = task.options
        count, size, width = members.data.shape
        dtype = members.data.dtype
        is_array = task.layout.kernel is None
        self._task = task
        self._members = members
        self._call = Call(options.n_threads)
        self._stopping = Stopping(size, options.rank, options.rtol)
        shape = Shape(
            size,
            dtype.itemsize,
            0 if is_array else width * dtype.itemsize,
            foldable=is_array and dtype.char == "d",
            is_weighted=members.weights is not None,
            keep=options.keep,
        )
        self._plan = plan_for(shape, options.rule, self._stopping, self._call)
        self._out = Factor(
            _space(count, size, options.rank, dtype, self._plan) if options.keep else None,
            np.zeros((count, options.rank), np.intp),
            np.full(count, -1, np.intp),
            np.empty((count, size), dtype) if options.keep else None,
            np.zeros(count),
        )

    def finished(self, has_one_kernel: bool) -> Factor:
        task = self._task
        call = self._call
        out = self._out
        left: Any = range(len(out.rank))
        is_small = self._plan.way == "plain" and self._plan.threads == 1 and task.options.rank
        if is_small and has_one_kernel and task.rounded is None and (kernel := self._kernel()):
            logger.debug("%d members take the plain loop with no Python between them", len(left))
            factor_small_members(self._members, kernel, task.options, call, out)
            left = (out.rank < 0).nonzero()[0].tolist()
        if len(left) > 2 and len(left) >= 2 * call.n_threads:
            call.each(lambda member: self._factor(member, 1), left)
        else:
            for member in left:
                self._factor(member, task.options.n_threads)

        if (least := out.rank.min()) < task.options.rank:
            pivots = padded(NUMPY, out.pivots, np.maximum(out.rank, 0), self._members.weights)
            out = out._replace(pivots=pivots)
        if least < 0:
            out.pivots[out.rank < 0] = -1
            for part in (out.factor, out.residual_diagonal, out.trace_error):
                if part is not None:
                    part[out.rank < 0] = np.nan
        errors = out.trace_error.astype(task.layout.dtype) if task.options.keep else None
        return Factor(*out[:-1], errors)

    def _kernel(self) -> Kernel | None:
        """That of all members; None if it is out of range, which the main functions will say."""
        data = self._members.data
        template = self._task.layout.kernel
        if not isinstance(template, Template):
            return ArrayKernel(data[0])
        try:
            return template.bound(
                [p[0] for p in self._members.parameters], data.shape[2], data.dtype
            )
        except ValueError:
            return None

    def _matrix(self, member: int) -> Any:
        """As the main functions take it."""
        data = self._members.data[member]
        template = self._task.layout.kernel
        if isinstance(template, Template):
            return KernelMatrix(
                data, template.filled([p[member] for p in self._members.parameters])
            )
        if self._task.rounded is None:
            return data
        coarse = ArrayKernel(data)
        coarse.note_coarseness(self._task.rounded)
        return Converted(coarse, None)

    def _factor(self, member: int, n_threads: int | None) -> None:
        task = self._task
        try:
            _factor_member(self._matrix(member), self, member, n_threads, rtol=task.options.rtol)
        except (TypeError, ValueError) as error:
            if not task.forgives:
                raise member_error(error, member % task.layout.members, task.layout.batch) from None

    def fill(self, A: Any, member: int, n_threads: int | None) -> None:
        members = self._members
        options = self._task.options
        out = self._out
        matrix = with_shift(as_matrix(A, n_threads), _own(members.shift, member))
        matrix = with_weights(matrix, _own(members.weights, member))
        request = Request(
            matrix, self._stopping, options.keep, out.factor[member] if options.keep else None
        )
        stack, place = divmod(member, members.per_key)
        history = History(options.rule, members.keys[stack : stack + 1].view(np.uint64), 0)
        made = factor_by_race(request, Race(history, None, place * matrix.size), self._plan)
        if options.keep:
            chosen: Selection = (approx := made.approximation())
            out.residual_diagonal[member] = approx.residual_diagonal
            out.trace_error[member] = approx.trace_error
        else:
            chosen = made.selection()
        out.pivots[member, : chosen.rank] = chosen.pivots
        out.rank[member] = chosen.rank


def _space(count: int, size: int, rank: int, dtype: np.dtype[Any], plan: Plan) -> Array:
    """Every member's F, in the order that the way wants. It is aligned so that a framework can
    take it over."""
    entries = count * size * rank
    remedy = "select_pivots gives the same pivots without F."
    space = allocate((entries + _ALIGNMENT,), dtype, "The factor F", remedy)
    first = -core.address_of_column(space) % _ALIGNMENT // dtype.itemsize
    space = space[first : first + entries]
    if plan.way == "plain":
        return space.reshape(count, rank, size).swapaxes(1, 2)
    return space.reshape(count, size, rank)


@retry_on_noise
def _factor_member(A: Any, work: _Work, member: int, n_threads: int | None, *, rtol: Any) -> None:
    """``rtol`` is for the retries, which try a floor that still meets it."""
    work.fill(A, member, n_threads)


def _own(values: Array | None, member: int) -> Array | float | None:
    if values is None:
        return None
    return values[member] if values.shape[1] > 1 else values.item(member, 0)

"""Entries of a stack in whole-array operations. The batch is one axis here, of length B."""

from typing import Any

from ..matrices._passes import runs
from ._formula import ArrayFormula
from ._stack import Stack, Template, in_type, is_half
from .frameworks._base import Tensor

#: The rows of a block that is evaluated for its diagonal alone.
_DIAGONAL_BLOCK = 64
#: Beside the largest weight. A row of less would be due at a time that overflows.
_LEAST_WEIGHTS = {"float32": 1e-25, "float64": 1e-280}


class Entries:
    """A stack that is given by its entries. With ``frozen``, no gradient passes."""

    #: Whether every member is positive semidefinite by its construction.
    surely_psd = False
    #: How many numbers an entry may take while it is computed.
    depth = 1.0

    def __init__(self, stack: Stack, frozen: bool) -> None:
        framework = self.framework = stack.framework
        operands = stack.operands
        self.stack = stack
        self.xp = framework.xp
        self.count = stack.layout.members
        self.size = stack.layout.size
        self.dtype = getattr(self.xp, stack.layout.dtype)
        self._frozen = frozen
        self.data = stack.flat(self._held(operands.data), 2)
        #: In their own types, whose range may be wider; each of shape (B, N), or None.
        self.weights = self._per_row(operands.weights)
        self.shift = self._per_row(operands.shift)
        self.parameters = [stack.flat(self._held(values)) for values in operands.parameters]
        given = operands.data if stack.probe is None else stack.probe
        #: The machine epsilon of entries that come in half precision.
        self.coarseness = float(self.xp.finfo(given.dtype).eps) if is_half(framework, given) else 0

    def _held(self, array: Tensor) -> Tensor:
        return self.framework.detached(array) if self._frozen else array

    def _per_row(self, values: Tensor) -> Tensor:
        if values is None:
            return None
        return self.xp.broadcast_to(self.stack.flat(self._held(values)), (self.count, self.size))

    def working(self, array: Tensor) -> Tensor:
        return in_type(self.framework, array, self.stack.layout.dtype)

    def diagonal(self) -> Tensor:
        """(B, N), without the shift. So are all other entries."""
        return self.working(self.xp.linalg.diagonal(self.data))

    def rows(self, rows: Tensor, some: slice) -> Tensor:
        """(B, m, n), for rows of shape (B, m) and a run of n columns."""
        return self.working(self.framework.take(self.data[:, :, some], rows[:, :, None], 1))

    def among(self, rows: Tensor) -> Tensor:
        """(B, m, m)."""
        members = self.framework.arange(self.count)[:, None, None]
        return self.working(self.data[members, rows[:, :, None], rows[:, None, :]])

    def mirrored_rows(self, rows: Tensor) -> Tensor:
        """Whole rows, of which half is read from the columns, so that gradients are symmetric."""
        xp = self.xp
        members = self.framework.arange(self.count)[:, None, None, None]
        own, others = xp.broadcast_arrays(rows[:, :, None], self.framework.arange(self.size))
        both = self.data[members, xp.stack([own, others], axis=1), xp.stack([others, own], axis=1)]
        return xp.mean(self.working(both), axis=1)

    def scaled_weights(self) -> Tensor:
        """A power of two changes neither pivots nor relative errors, and keeps budgets in range."""
        xp = self.xp
        if self.weights is None:
            return None
        most = self.framework.detached(xp.max(self.weights, axis=1, keepdims=True))
        half = 2.0 ** -xp.floor(xp.log2(xp.where(most > 0, most, 1.0)) / 2)
        weights = self.weights * half * half
        least = _LEAST_WEIGHTS[self.stack.layout.dtype]
        return self.working(xp.where((self.weights > 0) & (weights < least), least, weights))

    def step(self, rows: int, factor_entries: float) -> int:
        """How many columns to evaluate at a time, in that many rows of each member."""
        most = self.framework.most_entries(factor_entries) / (self.depth * self.count * rows)
        return int(min(self.size, max(most, 64)))


class _OfPoints(Entries):
    def between(self, P: Tensor, Q: Tensor) -> Tensor:
        raise NotImplementedError

    def _points(self, rows: Tensor) -> Tensor:
        return self.framework.take(self.data, rows[:, :, None], 1)

    def rows(self, rows: Tensor, some: slice) -> Tensor:
        return self.between(self._points(rows), self.data[:, some, :])

    def among(self, rows: Tensor) -> Tensor:
        points = self._points(rows)
        chunks = runs(0, rows.shape[1], self.step(rows.shape[1], 0))
        parts = [self.between(points, points[:, some, :]) for some in chunks]
        return parts[0] if len(parts) == 1 else self.xp.concat(parts, axis=2)

    def mirrored_rows(self, rows: Tensor) -> Tensor:
        return self.between(self._points(rows), self.data)


class _OfFormula(_OfPoints):
    surely_psd = True

    def __init__(self, stack: Stack, frozen: bool, template: Template) -> None:
        super().__init__(stack, frozen)
        self._formula = ArrayFormula(self.framework, template, self.parameters, self.data)

    def between(self, P: Tensor, Q: Tensor) -> Tensor:
        return self._formula.between(P, Q)

    def diagonal(self) -> Tensor:
        zeros = self.framework.full((self.count, 1, self.size), 0, self.dtype)
        return (zeros + self._formula.diagonal(self.data))[:, 0, :]

    def step(self, rows: int, factor_entries: float) -> int:
        return super().step(rows + self.data.shape[2], factor_entries)  # points are scaled too


class _OfFunction(_OfPoints):
    def __init__(self, stack: Stack, frozen: bool, kernel: Any) -> None:
        super().__init__(stack, frozen)
        self._kernel = kernel
        self.depth = max(1, self.data.shape[2] / 16)  # it may form every difference

    def _in_batch(self, points: Tensor) -> Tensor:
        return self.xp.reshape(points, (*self.stack.layout.batch, *points.shape[1:]))

    def between(self, P: Tensor, Q: Tensor) -> Tensor:
        block = self.framework.asarray(self._kernel(self._in_batch(P), self._in_batch(Q)))
        shape = (*self.stack.layout.batch, P.shape[1], Q.shape[1])
        if tuple(block.shape) != shape:
            raise ValueError(
                f"kernel(X1, X2) returned shape {tuple(block.shape)}, but must return the whole "
                f"block, of shape {shape}."
            )
        return self.working(self.xp.reshape(self._held(block), (self.count, *shape[-2:])))

    def diagonal(self) -> Tensor:
        """One that was given is trusted for its value, but not to have the right gradient."""
        xp = self.xp
        given = self.stack.operands.diagonal
        if given is not None and self._frozen:
            return self.working(self._per_row(given))
        found = self.framework.at_each_point(self._kernel, self._in_batch(self.data))
        if found is not None:
            return self.working(xp.reshape(self._held(found), (self.count, self.size)))

        parts = (self.data[:, some, :] for some in runs(0, self.size, _DIAGONAL_BLOCK))
        return xp.concat([xp.linalg.diagonal(self.between(P, P)) for P in parts], axis=1)


def entries_of(stack: Stack, frozen: bool) -> Entries:
    kernel = stack.layout.kernel
    if kernel is None:
        return Entries(stack, frozen)
    if isinstance(kernel, Template):
        return _OfFormula(stack, frozen, kernel)
    return _OfFunction(stack, frozen, kernel)

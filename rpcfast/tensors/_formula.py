"""The built-in kernels in whole-array operations, with derivatives of any order.

To add one, write its profile here, as in src/simd/profile.h.
"""

import copy
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..kernels._formula import Constant
from ..kernels.evaluate._records import INNER, SQUARED, Profile
from ..matrices._passes import runs
from ._stack import Template
from .frameworks._base import Framework, Tensor

#: Up to this many columns, differences cost no more than an expansion into inner products.
_FEW_COLUMNS = 3
#: An expansion is off by the points' squared distance from their centre, in rounding errors. It is
#: used while that stays well below the floor at which a row retires.
_MOST_REACH = 128
#: A backward pass may keep this many differences; more are computed again, that many at a time.
_KEPT_DIFFERENCES = 2**24


def _masked_root(xp: Any, s: Tensor) -> Tensor:
    """1 where s is 0, at which a root has no derivative."""
    return xp.sqrt(xp.where(s > 0, s, 1.0))


def _matern(xp: Any, s: Tensor, linear: float, square: float, slope: float) -> Tensor:
    r = _masked_root(xp, xp.where(s > 1e6, 1e6, s))  # an infinite distance must not give inf * 0
    value = xp.exp(-r)
    if linear:
        value = value * (1 + r * (linear + square * r))
    return xp.where(s > 0, value, 1 - slope * s)


# In these two, a squared norm that overflows gives NaN, which is reported, and not a quiet 0. The
# derivative of a quotient squares its divisor, so that is first brought near 1 by a constant.


def _cosine(framework: Framework, s: Tensor, xx: Tensor, yy: Tensor) -> Tensor:
    def inverse_length(squares: Tensor) -> Tensor:
        scale = framework.detached(1 / _masked_root(framework.xp, squares) + 0 * squares)
        return scale / _masked_root(framework.xp, squares * scale * scale)

    return s * inverse_length(xx) * inverse_length(yy)


def _tanimoto(framework: Framework, s: Tensor, xx: Tensor, yy: Tensor) -> Tensor:
    xp = framework.xp
    either = xx + yy - s
    divisor = xp.where(either > 0, either, 1.0)
    scale = framework.detached(1 / divisor)
    return xp.where(either > 0, s * scale / (divisor * scale), 1.0) + 0 * either


#: Each takes the framework, s, the two points' own values of s, and the profile's record.
_PROFILES: dict[str, Callable[[Framework, Tensor, Tensor, Tensor, Profile], Tensor]] = {
    "exponential": lambda f, s, xx, yy, p: f.xp.exp(-s),
    "matern12": lambda f, s, xx, yy, p: _matern(f.xp, s, 0, 0, 0),
    "matern32": lambda f, s, xx, yy, p: _matern(f.xp, s, 1, 0, 1 / 2),
    "matern52": lambda f, s, xx, yy, p: _matern(f.xp, s, 1, 1 / 3, 1 / 6),
    "rational": lambda f, s, xx, yy, p: f.xp.exp(-p.first * f.xp.log1p(s / p.first)),
    "polynomial": lambda f, s, xx, yy, p: (s + p.second) ** int(p.first),
    "cosine": lambda f, s, xx, yy, p: _cosine(f, s, xx, yy),
    "tanimoto": lambda f, s, xx, yy, p: _tanimoto(f, s, xx, yy),
}


def _chi2(xp: Any, x: Tensor, y: Tensor, weights: Tensor) -> Tensor:
    total = x + y
    # Where both are 0, the term grows as either does.
    return weights * xp.where(total > 0, (x - y) ** 2 / xp.where(total > 0, total, 1.0), total)


#: One coordinate's term of each distance. Periodic coordinates come as angles.
_TERMS: dict[str, Callable[[Any, Tensor, Tensor, Tensor], Tensor]] = {
    "squared": lambda xp, x, y, weights: xp.square((x - y) * weights),
    "manhattan": lambda xp, x, y, weights: xp.abs(x - y) * weights,
    "periodic": lambda xp, x, y, weights: xp.square(xp.sin(x - y) * weights),
    "chi2": _chi2,
}


@functools.lru_cache(32)
def _summer(xp: Any, name: str, step: int) -> Callable[[Tensor, Tensor, Tensor], Tensor]:
    """A function of points (B, m, c) and (B, n, c) and weights (B, 1, c), which sums ``step``
    columns at a time. It is cached, so that a compiler knows it again."""

    def summed(P: Tensor, Q: Tensor, weights: Tensor) -> Tensor:
        count = P.shape[-1]
        turn = xp.matrix_transpose
        parts = (turn(P)[..., None], turn(Q)[:, :, None, :], turn(weights)[..., None])
        total = None
        for first in range(0, count, step):
            terms = _TERMS[name](xp, *(p[:, first : min(first + step, count), ...] for p in parts))
            share = terms[:, 0, ...] if terms.shape[1] == 1 else xp.sum(terms, axis=1)
            total = share if total is None else total + share
        return total

    return summed


class Atom:
    """An elementary kernel on a stack X of shape (B, N, d). ``arrays`` stand in for some of its
    fields, each of shape (B, 1, 1) or with a number for each column."""

    def __init__(
        self, framework: Framework, atom: Any, arrays: dict[str, Tensor], X: Tensor
    ) -> None:
        xp = framework.xp
        self._framework = framework
        self.distance = atom._distance
        read = atom._read(X.shape[-1])
        self._columns = None if atom.columns is None else framework.asarray(read)
        self._dtype = X.dtype

        def field(name: str, dtype: Any) -> Tensor:
            if name in arrays:
                return xp.astype(arrays[name], dtype)
            value = getattr(atom, name, 1.0)
            return (
                None if value is None else framework.asarray(np.reshape(value, (1, 1, -1)), dtype)
            )

        if others := arrays.keys() - {"bandwidth", "period"}:
            atom = copy.copy(atom)
            atom._set(**{name: field(name, X.dtype) for name in others})
        self._profile = atom._profile()
        weights = self._profile.stretch ** (1 / self.distance.degree) / field("bandwidth", X.dtype)
        self._weights = xp.broadcast_to(weights, (X.shape[0], 1, len(read)))
        self._periods = field("period", framework.widest) if hasattr(atom, "period") else None
        self._origin = field("origin", X.dtype) if hasattr(atom, "origin") else None
        #: The type in which squared distances are expanded into inner products, if they are.
        self._expanded = None
        is_smooth = self.distance == SQUARED and not self._profile.steep
        if is_smooth and len(read) > _FEW_COLUMNS and not framework.fixed_shapes and X.shape[1]:
            self._choose_expansion(framework.detached(self._read(X)))

    def _choose_expansion(self, points: Tensor) -> None:
        framework = self._framework
        xp = framework.xp
        self._centre = xp.mean(points, axis=1, keepdims=True)
        weights = framework.detached(self._weights)
        step = int(framework.most_entries(0) // (points.shape[0] * points.shape[2])) + 1
        squares = [
            xp.max(xp.sum(xp.square((points[:, some, :] - self._centre) * weights), axis=-1))
            for some in runs(0, points.shape[1], step)
        ]
        reach = framework.number(xp.max(xp.stack(squares)))
        for dtype in (self._dtype, framework.widest):
            if reach * xp.finfo(dtype).eps <= _MOST_REACH * xp.finfo(self._dtype).eps:
                self._expanded = dtype
                return

    def _read(self, points: Tensor) -> Tensor:
        xp = self._framework.xp
        return points if self._columns is None else xp.take(points, self._columns, axis=-1)

    def _coordinates(self, points: Tensor) -> Tensor:
        xp = self._framework.xp
        points = self._read(points)
        if self._periods is not None:
            turns = xp.remainder(xp.astype(points, self._periods.dtype), self._periods)
            return xp.astype(turns * (math.pi / self._periods), self._dtype)
        if self._expanded is not None:
            parts = (points, self._centre, self._weights)
            points, centre, weights = (xp.astype(p, self._expanded, copy=False) for p in parts)
            return (points - centre) * weights
        if self.distance == INNER:
            return (points if self._origin is None else points - self._origin) * self._weights
        return points

    def distances(self, P: Tensor, Q: Tensor) -> Tensor:
        """s, for a metric."""
        framework = self._framework
        xp = framework.xp
        P = self._coordinates(P)
        Q = self._coordinates(Q)
        if self._expanded is not None:
            own = xp.sum(P * P, axis=-1)[:, :, None]
            s = (-2 * P) @ xp.matrix_transpose(Q) + own + xp.sum(Q * Q, axis=-1)[:, None, :]
            return xp.astype(s, self._dtype, copy=False)
        entries = P.shape[0] * P.shape[1] * Q.shape[1]
        step = int(min(P.shape[-1], max(1, framework.most_entries(0) / (entries or 1))))
        summed = _summer(xp, self.distance.name, step)
        if entries * P.shape[-1] <= _KEPT_DIFFERENCES:
            return summed(P, Q, self._weights)
        groups = runs(0, P.shape[-1], max(step, _KEPT_DIFFERENCES // entries))
        parts = ([array[:, :, some] for array in (P, Q, self._weights)] for some in groups)
        return functools.reduce(operator.add, (framework.lean(summed, *part) for part in parts))

    def _squares(self, P: Tensor) -> Tensor:
        """Each point's inner product with itself; NaN for a divisor that underflow has spoilt."""
        xp = self._framework.xp
        squares = xp.sum(P * P, axis=-1)
        if not self._profile.normed:
            return squares
        limits = xp.finfo(P.dtype)
        is_lost = (squares < limits.smallest_normal / limits.eps) & xp.any(P != 0, axis=-1)
        return xp.where(is_lost, math.nan, squares)

    def between(self, P: Tensor, Q: Tensor) -> Tensor:
        xp = self._framework.xp
        profile = _PROFILES[self._profile.name]
        if self.distance.is_metric:
            return profile(self._framework, self.distances(P, Q), None, None, self._profile)
        P = self._coordinates(P)
        Q = self._coordinates(Q)
        xx = yy = None
        if self._profile.normed:
            xx = self._squares(P)[:, :, None]
            yy = self._squares(Q)[:, None, :]
        return profile(self._framework, P @ xp.matrix_transpose(Q), xx, yy, self._profile)

    def diagonal(self, X: Tensor) -> Tensor | float:
        """Of shape (B, 1, N), unless it is 1."""
        if self.distance.is_metric:
            return 1.0
        xp = self._framework.xp
        step = int(min(X.shape[1], self._framework.most_entries(0) / (X.shape[0] * X.shape[2]))) + 1
        parts = (self._coordinates(X[:, some, :]) for some in runs(0, X.shape[1], step))
        s = xp.concat([self._squares(P) for P in parts], axis=1)[:, None, :]
        return _PROFILES[self._profile.name](self._framework, s, s, s, self._profile)


class ArrayFormula:
    """A template with its arrays, each of shape (B, c), on a stack X of shape (B, N, d)."""

    def __init__(
        self, framework: Framework, template: Template, parameters: Sequence[Tensor], X: Tensor
    ) -> None:
        self._terms = template.formula._terms()
        self._parts: list[Any] = []
        pairs = list(zip(template.fields, parameters, strict=True))
        for number, atom in enumerate(template.formula._atoms()):
            arrays = {name: values[:, None, :] for (at, name), values in pairs if at == number}
            if not isinstance(atom, Constant):
                self._parts.append(Atom(framework, atom, arrays, X))
            elif arrays:
                self._parts.append(framework.xp.astype(arrays["value"], X.dtype))
            else:
                self._parts.append(atom.value)

    def _joined(self, evaluate: Callable[[Atom], Any]) -> Any:
        values = [evaluate(part) if isinstance(part, Atom) else part for part in self._parts]
        products = (functools.reduce(operator.mul, (values[n] for n in t)) for t in self._terms)
        return functools.reduce(operator.add, products)

    def between(self, P: Tensor, Q: Tensor) -> Tensor:
        return self._joined(lambda atom: atom.between(P, Q))

    def diagonal(self, X: Tensor) -> Tensor | float:
        """It broadcasts to shape (B, 1, N)."""
        return self._joined(lambda atom: atom.diagonal(X))

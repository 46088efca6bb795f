"""The median distance between each member's points, as the main functions define it."""

import functools
import math
from typing import Any

import numpy as np

from .._base.typing import Array
from ..kernels import _bandwidth
from ..kernels._common import Laplace, Matern
from ..kernels._elementary import Elementary
from ..matrices._passes import runs
from ._formula import Atom
from .frameworks._base import Framework, Tensor

#: Up to this many points, whole-array operations on a stack beat a native call for each member.
_FEW_POINTS = 64


def median_distance(framework: Framework, atom: Elementary, X: Tensor) -> Tensor:
    """Of shape (..., 1). It has the derivative of the distance between the middle pair."""
    xp = framework.xp
    batch = tuple(X.shape[:-2])
    if X.shape[-2] < 2 or not math.prod(batch):
        return framework.full((*batch, 1), 1.0, X.dtype)
    sample = X
    if X.shape[-2] > _bandwidth.MEDIAN_SAMPLE:
        sample = xp.take(X, framework.asarray(_bandwidth.median_sample(X.shape[-2])), axis=-2)
    if not framework.is_host or sample.shape[-2] <= _FEW_POINTS:
        with framework.precisely():
            return _in_arrays(framework, atom, sample)
    results = [((*batch, 1), np.float64)]
    (value,) = framework.on_host(functools.partial(_natively, atom), results, sample, stacks=True)
    if not framework.may_differentiate(sample):
        return value

    def moved(value: Tensor, sample: Tensor) -> Tensor:
        found = _in_arrays(framework, atom, sample)
        return value + (found - framework.detached(found))

    with framework.precisely():
        return framework.with_derivatives(moved, value, sample)


def _natively(atom: Elementary, sample: Array) -> list[Array]:
    """Points that the kernel cannot take get any bandwidth. The factorization will name them."""
    found = np.ones((*sample.shape[:-2], 1))
    for index in np.ndindex(sample.shape[:-2]):
        points = sample[index]
        if np.isfinite(points).all():
            found[index] = _bandwidth.median_distance(atom, points)
    return [found]


def _in_arrays(framework: Framework, atom: Any, sample: Tensor) -> Tensor:
    xp = framework.xp
    *batch, size, dim = sample.shape
    sample = xp.astype(xp.reshape(sample, (-1, size, dim)), framework.widest)
    if not atom._distance.is_metric or atom._distance.name == "squared":
        atom = Matern(1.0, nu=0.5, columns=atom.columns)  # it sums differences, unstretched
    elif isinstance(atom, Laplace):
        atom = Laplace(1.0, columns=atom.columns)
    most = min(max(framework.most_entries(0), 2**22), 2**24)  # no compiler can fuse a sort away
    step = int(most) // size**2 + 1
    parts = [
        _of_members(framework, atom, sample[some, ...]) for some in runs(0, sample.shape[0], step)
    ]
    return xp.reshape(xp.concat(parts), (*batch, 1))


def _of_members(framework: Framework, atom: Any, sample: Tensor) -> Tensor:
    xp = framework.xp
    count, size, _ = sample.shape
    unit = framework.full(
        (count, 1, 1), atom._profile().stretch ** (1 / atom._distance.degree), sample.dtype
    )
    metric = Atom(framework, atom, {"bandwidth": unit}, sample)
    frozen = framework.detached(sample)
    first, second = np.tril_indices(size, -1)
    lengths = xp.reshape(metric.distances(frozen, frozen), (count, -1))
    lengths = xp.take(lengths, framework.asarray(first * size + second), axis=1)
    differs = lengths > 0
    unequal = xp.sum(xp.astype(differs, framework.arange(0).dtype), axis=1, keepdims=True)
    order = xp.argsort(xp.where(differs, lengths, math.inf), axis=1, stable=False)
    middle = xp.concat([xp.where(unequal > 0, unequal - 1, 0) // 2, unequal // 2], axis=1)
    pairs = xp.reshape(framework.take(order, xp.where(middle < unequal, middle, 0), 1), (-1,))

    def ends(rows: Array) -> Tensor:
        index = xp.reshape(xp.take(framework.asarray(rows), pairs), (count, 2, 1))
        return framework.take(sample, index, 1)

    s = xp.linalg.diagonal(metric.distances(ends(first), ends(second)))
    is_usable = (s > 0) & (s < math.inf)
    return xp.mean(xp.where(is_usable, s, 1.0) ** (1 / atom._distance.degree), axis=1)

"""One evidence for each output, where they share their landmarks but not their rows' noise."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.typing import Array
from ...kernels._parameters import Derivatives
from .._problem import Problem
from ._interface import Evidence, HeldOut, Likelihood, ModelParts


class ForEachOutput(Evidence):
    """It stands in for a ``Titsias``, which weighs the rows alike in all its outputs."""

    def __init__(self, problem: Problem, make: Callable[[Problem], Any]) -> None:
        super().__init__(problem)
        self._each = [make(problem.output(at)) for at in range(problem.outputs)]
        self.fit = self._each[0].fit
        self.shifts = np.ones(problem.outputs)

    def again(self, problem: Problem) -> Any:
        return self._each[0].again(problem)

    @property
    def low_rank(self) -> "ForEachOutput":
        return self

    @property
    def left_out(self) -> float:
        return float(max(one.left_out for one in self._each))

    @property
    def likelihood(self) -> Likelihood:
        values, misfits, sizes = zip(*(one.likelihood for one in self._each), strict=True)
        return Likelihood(sum(values), sum(misfits), sum(sizes))

    def gradient(self, derivatives: Derivatives | None) -> tuple[Array, Array]:
        by_kernel, by_noise = zip(*(one.gradient(derivatives) for one in self._each), strict=True)
        return np.sum(by_kernel, axis=0), np.concatenate(by_noise)

    def held_out(self, sample: Problem, rows: Array) -> HeldOut:
        found = (one.held_out(sample.output(at), rows) for at, one in enumerate(self._each))
        return HeldOut(*map(np.hstack, zip(*found, strict=True)))

    def coef_without(self, sample: Problem, rows: Array) -> Array:
        pairs = enumerate(self._each)
        return np.hstack([one.coef_without(sample.output(at), rows) for at, one in pairs])

    def parts(self) -> ModelParts:
        fields, coefs, posteriors = zip(*(one.parts() for one in self._each), strict=True)
        grams = np.stack([posterior._gram for posterior in posteriors], axis=2)
        posterior = dataclasses.replace(posteriors[0], _shifts=self.shifts, _gram=grams)
        return ModelParts(fields[0], np.hstack(coefs), posterior)

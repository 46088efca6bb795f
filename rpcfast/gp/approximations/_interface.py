"""What the search and the model ask of an approximation."""

import abc
import dataclasses
import math
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from ..._base.result import Result
from ..._base.typing import Array, Tile
from ...kernels._parameters import Derivatives
from ...kernels.evaluate._kernel import Kernel
from .._noise import by_value
from .._problem import Problem
from .._schedule import Margin

#: In the logarithm of an amplitude, for a slope by differences.
_STEP = 1e-5


class Slopes(NamedTuple):
    """A log evidence, and its derivatives by the logarithms of an amplitude and of the noise."""

    value: float
    by_amplitude: float
    by_noise: Array


class Curve(abc.ABC):
    """The evidence of amplitude · kernel, for any amplitude and learned noise."""

    is_cheap = False

    @abc.abstractmethod
    def __call__(self, amplitude: float, variances: Array) -> Slopes: ...


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result, abc.ABC):
    """What a model needs beyond the landmarks' coefficients. It speaks of the kernel as it is, with
    no amplitude, and of normalised targets."""

    _kernel: Annotated[Kernel, "kernel"]
    #: Each output's noise; 1 if each row has its own.
    _shifts: Annotated[Array, "real o"]

    @property
    def neighbors(self) -> int:
        """The training rows in a prediction. With none, the coefficients give the mean."""
        return 0

    @property
    def is_apart(self) -> bool:
        """Whether each output has its own noise in each row."""
        return False

    def groups(self) -> list[tuple[float, slice]]:
        """Each shift, and the outputs that share it and so their covariance."""
        return by_value(self._shifts, self.is_apart)

    @abc.abstractmethod
    def flops(self) -> float:
        """The rough cost of a point. This also readies whatever threads are to share."""

    @abc.abstractmethod
    def moments(self, tile: Tile, diagonal: Array) -> tuple[Any, Array]:
        """What to add to the mean at these points, and the variances; a column an output."""

    @abc.abstractmethod
    def covariance(self, tile: Tile, output: int) -> Array:
        """Among these points, for the group of that number."""


class ModelParts(NamedTuple):
    #: Those of every model: the pivots, the kernel, and so on.
    fields: dict[str, Any]
    coef: Array
    posterior: Posterior


class HeldOut(NamedTuple):
    """For rows that are each predicted without their own target: the errors, and the variances that
    the model expects of them."""

    errors: Array
    variances: Array

    def is_better(self, old: "HeldOut", margin: Margin, least: float = 0) -> bool:
        """Whether the mean squared error is lower by that margin, and by ``least``."""
        squares = np.square(old.errors).mean(axis=1)
        gains = squares - np.square(self.errors).mean(axis=1)
        chance = gains.std() / len(gains) ** 0.5
        needed = max(margin.standard_errors * chance, margin.share * squares.mean(), least)
        return bool(gains.mean() > needed)


class Likelihood(NamedTuple):
    value: float
    #: yᵀC⁻¹y, for the covariance C of the targets.
    misfit: float
    #: The number of targets that these two sum over.
    size: int

    def scaled(self, factor: float) -> float:
        """The value, were the kernel and the noise both multiplied by ``factor``."""
        return self.value + (self.misfit * (1 - 1 / factor) - self.size * math.log(factor)) / 2


class Evidence(abc.ABC):
    """The log marginal likelihood of a problem, or a stand-in for it.
    Nothing is computed until it is asked for."""

    #: After ``gradient``, if the evidence is a sum of many terms: columns s like the gradient, for
    #: which Σ s·sᵀ estimates Fisher's information.
    term_slopes: Array | None = None

    #: Whether ``again`` is as good as a fresh start when all bandwidths change by one factor.
    serves_any_size = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abc.abstractmethod
    def again(self, problem: Problem) -> Self:
        """For another kernel or another noise, on the same landmarks or neighbours."""

    @property
    @abc.abstractmethod
    def likelihood(self) -> Likelihood: ...

    @abc.abstractmethod
    def gradient(self, derivatives: Derivatives | None) -> tuple[Array, Array]:
        """By the logarithms of the kernel's parameters, if any, and of the learned noise."""

    @abc.abstractmethod
    def parts(self) -> ModelParts: ...

    @abc.abstractmethod
    def held_out(self, sample: Problem, rows: Array) -> HeldOut:
        """``sample`` is the problem, or some of its rows; ``rows`` are numbers within it."""

    @property
    def kernel_share(self) -> float:
        """Of the targets, the share that can say anything of the kernel."""
        return 1.0

    @property
    def low_rank(self) -> Any:
        """The ``Titsias`` that gives the landmarks' coefficients, if there is one."""
        return None

    def curve(self) -> Curve:
        return _Reevaluated(self)


@dataclasses.dataclass
class _Reevaluated(Curve):
    evidence: Evidence

    def _at(self, amplitude: float, variances: Array) -> Evidence:
        # Dividing y by the root of the amplitude does what multiplying the kernel would.
        problem = self.evidence.problem
        noise = problem.noise.at(variances).over(amplitude)
        scale = problem.scale * amplitude**0.5
        return self.evidence.again(dataclasses.replace(problem, scale=scale, noise=noise))

    def __call__(self, amplitude: float, variances: Array) -> Slopes:
        found = self._at(amplitude, variances)
        by_noise = found.gradient(None)[1]
        value, misfit, size = found.likelihood
        by_amplitude = (misfit - size) / 2 - float(np.sum(by_noise))
        if np.any(found.problem.noise.known):  # whose own slope no evidence gives
            further = self._at(amplitude * math.exp(_STEP), variances).likelihood.value
            by_amplitude = (further - value) / _STEP - size / 2
        return Slopes(value - size * math.log(amplitude) / 2, by_amplitude, by_noise)
